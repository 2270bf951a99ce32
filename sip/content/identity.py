"""Who is calling, from an INVITE's headers."""

import re
from collections.abc import Sequence
from itertools import chain
from urllib.parse import unquote

from keypulse.sip.caller import Caller, Origin, Service
from keypulse.sip.content.methods import origin_of
from keypulse.sip.content.numbers import (
    is_failure_number,
    is_number,
    nanp,
    nanp_of,
    read_address,
    user_of,
    without_failure_numbers,
)
from keypulse.sip.content.ranking import parts
from keypulse.sip.content.text import clean
from keypulse.sip.frozen import replace
from keypulse.sip.headers import NameAddr, Uri, read_params
from keypulse.sip.message import Message

MAX_IDENTITIES = 8

_WITHHELD = {"anonymous", "restricted", "private", "withheld", "blocked"}
_UNKNOWN = {"", "unavailable", "unknown"}
_ELIN = re.compile(r"(?:ELIN[ :=]*|tel:)?([+(0-9][0-9 ().-]{9,20})", re.IGNORECASE | re.ASCII)
_NO_CALLBACK = "no callback number"
_WIRELESS_OLI = {"61", "62", "63"}


def read_identity(
    invite: Message, callback_headers: Sequence[str], key_headers: Sequence[str], trusted: bool
) -> Caller:
    warnings = []
    marked = ["From", "P-Asserted-Identity"]
    if not trusted:
        named = dict.fromkeys([*callback_headers, *key_headers])
        if ignored := [name for name in named if name.lower() != "from" and invite.get(name)]:
            warnings.append(f"the sender is not trusted, so {' and '.join(ignored)} was ignored")
        callback_headers, key_headers, marked = ["From"], [], ["From"]
    read = {name: _identities(invite, name) for name in {*callback_headers, *marked}}
    caller = _choose([read[name] for name in callback_headers])
    if not (caller.callback or is_failure_number(caller.other_number)):
        warnings.append(_why_no_callback(caller))
    taken = {name.lower() for name in callback_headers}
    keys = [i for name in key_headers if name.lower() not in taken for i in _identities(invite, name)]
    wireless = any(_is_wireless(identity) for name in marked for identity in read[name])
    service = Service.WIRELESS if wireless else None
    return without_failure_numbers(
        replace(caller, key=_key(keys, caller), service=service, warnings=tuple(warnings))
    )


def identified_by(addresses: Sequence[str]) -> Caller:
    """The caller that these identities name, as if one header listed them."""
    identities = [read_address(each[:500]) for each in addresses[:MAX_IDENTITIES]]
    service = Service.WIRELESS if any(map(_is_wireless, identities)) else None
    return without_failure_numbers(replace(_choose([identities]), service=service))


def is_from_focus(invite: Message) -> bool:
    return NameAddr.parse(invite.get("Contact")).is_focus


def with_elin(caller: Caller) -> Caller:
    """A PBX user with no number is called back on the site's, which border controllers find in NAM."""
    foreign = (caller.other_number or "").startswith("+")
    place = next((each for each in parts(caller.location) if "NAM" in each.civic), None)
    if caller.callback or foreign or not place or origin_of(place) in (Origin.DEFAULT, Origin.ROUTING):
        return caller
    if not (elin := next(filter(None, elins_in(place.civic["NAM"])), None)):
        return caller
    kept = (warning for warning in caller.warnings if not warning.startswith(_NO_CALLBACK))
    warnings = (*kept, f"the caller has no number, so the callback is the ELIN of its address, {elin}")
    return replace(caller, callback=elin, anonymous=False, ani_failure=False, warnings=warnings)


def elins_in(name: str) -> list[str | None]:
    """For each item of a NAM, the number that it is."""
    named = (_ELIN.fullmatch(each.strip()) for each in re.split("[;,]", name))
    return [nanp(f"tel:{each[1]}") if each else None for each in named]


def _key(identities: list[NameAddr], caller: Caller) -> str | None:
    """The first number that is not the caller's own, or else the failure number that stands for one."""
    numbers = (number for identity in identities if (number := nanp_of(identity.uri)))
    failures = filter(is_failure_number, (user_of(identity.uri) for identity in identities))
    return next((key for key in chain(numbers, failures) if key != caller.callback), None)


def _identities(invite: Message, name: str) -> list[NameAddr]:
    # From is no list, so a comma in it is part of an unquoted name.
    values = invite.get_all(name) if name.lower() == "from" else invite.values(name)
    return [read_address(value) for value in values[:MAX_IDENTITIES]]


def _choose(headers: list[list[NameAddr]]) -> Caller:
    """The first header with a full number decides. Failing that, the first identity says what there is."""
    identities = [identity for header in headers for identity in header]
    name = next(filter(None, map(_name, identities)), None)
    foreign = [
        user for identity in identities if re.fullmatch(r"\+[2-9][0-9]+", user := user_of(identity.uri))
    ]
    for header in headers:
        for identity in header:
            # Ten digits that end a foreign number are that number, in its national form or without its plus.
            user = user_of(identity.uri)
            if (number := nanp_of(identity.uri)) and not any(other.endswith(user) for other in foreign):
                return Caller(callback=number, name=name)
        if abroad := next((user for i in header if (user := user_of(i.uri)) in foreign), None):
            return Caller(other_number=abroad, name=name)
    numbers = (user for identity in identities if is_number(user := user_of(identity.uri)))
    if number := next(numbers, None):
        return Caller(other_number=number, name=name)
    return replace(_without_number(identities[0].uri if identities else Uri()), name=name)


def _without_number(uri: Uri) -> Caller:
    user = user_of(uri)
    if user.lower() in _UNKNOWN and uri.host.lower() != "anonymous.invalid":
        return Caller()
    if user.lower() in _WITHHELD or uri.host.lower() == "anonymous.invalid":
        return Caller(anonymous=True)
    return Caller(other_number=clean(f"{user}@{uri.host}" if uri.host else user))


def _name(identity: NameAddr) -> str | None:
    name = clean(identity.name)
    return name if name.lower() not in _WITHHELD | _UNKNOWN and any(map(str.isalpha, name)) else None


def _is_wireless(identity: NameAddr) -> bool:
    """Originating line information may be a parameter of the user, of the URI or of the header."""
    params = read_params(unquote(identity.uri.user))[1] | identity.uri.params | identity.params
    return any((params.get(name) or "").strip('"') in _WIRELESS_OLI for name in ("oli", "isup-oli"))


def _why_no_callback(caller: Caller) -> str:
    if caller.other_number:
        return f"{_NO_CALLBACK}: {caller.other_number} is not a North American number"
    return f"{_NO_CALLBACK}: the caller is anonymous" if caller.anonymous else _NO_CALLBACK
