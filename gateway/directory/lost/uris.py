"""Where a mapping's URI leads from this gateway, and the URI by which others reach a destination."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from urllib.parse import quote

from keypulse.gateway.base.destination import Destination, ToSip, parse_destination
from keypulse.gateway.directory.routing.digits import dialled_form
from keypulse.gateway.directory.routing.settings import RoutingSettings
from keypulse.sip.content.numbers import user_of
from keypulse.sip.headers import Uri

IsOwn = Callable[[Uri], bool]
"""Whether a SIP URI's host is this gateway."""

_SCHEMES = ("sips", "sip", "tel")
"""Best first."""


def destinations_of(uris: Iterable[str], routing: RoutingSettings, is_own: IsOwn) -> tuple[Destination, ...]:
    usable = [uri for uri in map(Uri.parse, uris) if uri.scheme in _SCHEMES]
    usable.sort(key=lambda uri: _SCHEMES.index(uri.scheme))
    return tuple(dict.fromkeys(filter(None, (_destination(uri, routing, is_own) for uri in usable))))


def uri_of(destination: Destination, routing: RoutingSettings, host: str) -> str | None:
    """Only an entry in `routing.numbers` takes a SIP call straight to a trunk group or a tandem."""
    if isinstance(destination, ToSip):
        return destination.uri
    listed = (user for user, to in routing.numbers.items() if to == destination)
    return next((f"sip:{quote(user, safe='+')}@{host}" for user in listed), None)


def _destination(uri: Uri, routing: RoutingSettings, is_own: IsOwn) -> Destination | None:
    """A telephone number is one party's at any host, but another county may have a `fire` of its own."""
    user = dialled_form(user_of(uri))
    is_number = re.fullmatch(r"[0-9]{10}", user)
    if uri.scheme == "tel":
        return routing.number(user) if is_number else None
    if is_own(uri) or (is_number and user in routing.numbers):
        return routing.numbers.get(user)
    uri.headers = ""
    with suppress(ValueError):
        return parse_destination(str(uri)) if uri.host else None
    return None
