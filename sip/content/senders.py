"""Who sent a MESSAGE, and how a reply is addressed. There is no dialog to say either."""

import re
from collections.abc import Hashable
from dataclasses import replace

from keypulse.sip.caller import Caller
from keypulse.sip.content.identity import MAX_IDENTITIES
from keypulse.sip.content.numbers import nanp, read_address, user_of
from keypulse.sip.headers import Uri
from keypulse.sip.message import Message

NOBODY = "sip:anonymous@anonymous.invalid"

_PLAIN_URI = re.compile(r"(sips?|tel|urn):[\w.!~*'()%&=+$,;/:@\[\]-]{1,250}", re.ASCII)
_KEPT_PARAMS = ("user", "phone-context")
"""Others, such as `maddr`, could steer a proxy."""


def sender_of(message: Message, caller: Caller, *, trusted: bool) -> Hashable:
    """Equal for two messages only if they are from one sender.

    Many share the name "anonymous", or a number that stands for none. Only a Call-ID and a tag join theirs.
    """
    address = read_address(message.get("From"))
    if not (caller.callback or caller.other_number) or (caller.callback or "").startswith("911"):
        return message.get("Call-ID"), message.get("From")
    asserted = frozenset(nanp(str(uri)) or _name(uri) for uri in _asserted(message, trusted))
    return _name(address.uri), asserted, caller.callback, caller.other_number


def reply_address(message: Message, *, trusted: bool) -> str:
    """The identity that a trusted network vouches for, before the one that the sender wrote."""
    asserted = sorted(_asserted(message, trusted), key=lambda uri: uri.scheme == "tel")
    uris = (plain(uri) for uri in [*asserted, read_address(message.get("From")).uri] if uri.scheme != "urn")
    return next(filter(None, uris), NOBODY)


def plain(uri: Uri) -> str:
    """As it can stand in a request of ours, or else empty."""
    params = {name: value for name, value in uri.params.items() if name in _KEPT_PARAMS}
    text = str(replace(uri, params=params, headers=""))
    return text if _PLAIN_URI.fullmatch(text) else ""


def _asserted(message: Message, trusted: bool) -> list[Uri]:
    values = message.values("P-Asserted-Identity")[:MAX_IDENTITIES] if trusted else []
    return [read_address(value).uri for value in values]


def _name(uri: Uri) -> str:
    return f"{user_of(uri)}@{uri.host.lower()}"
