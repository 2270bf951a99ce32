"""Telephone numbers in their many spellings, and what a call was made to."""

import re
from functools import lru_cache
from urllib.parse import unquote

from keypulse.sip.caller import Caller
from keypulse.sip.content.identifiers import read_identifiers
from keypulse.sip.content.text import clean
from keypulse.sip.frozen import replace
from keypulse.sip.headers import NameAddr, Uri, read_params
from keypulse.sip.message import Message

# No area code has 9 in the middle or ends in 11. 911 marks a phone with no service, and any digits follow it.
_NANP = re.compile(r"(?:\+?1)?((?![2-9]11)[2-9][0-8][0-9](?!911)[2-9][0-9]{6}|911[0-9]{7})")
# NENA 03-002 section 2.1.1: the exchange 911 and an office's code, or all zeros.
_FAILURE = re.compile(r"(?:\+?1)?(?:(?:(?!911)[0-9]{3})?911[0-9]{4}|0{10})")
_SEPARATORS = re.compile(r"[\s().\u2010-\u2015-]")
_DIALLED = re.compile(r"\+?[0-9-]+")
_NUMBER = re.compile(r"\+?[0-9*#]+")
# A PBX that writes every number in E.164 does it to this one too.
_911 = re.compile(r"\+?1?911")
_SOS = re.compile(r"urn:(emergency:|nena:)?service:sos(\.[a-z0-9-]+)*")
# RFC 6881 has `test.sos`. The Texas A&M conformance tests send `test:sos`, which can mean nothing else.
_TEST = re.compile(r"urn:(service:test[.:]sos|(emergency|nena):service:test)(\.[a-z0-9-]+)*")


def nanp(text: str) -> str | None:
    """The ten digits of a North American number, given bare, as a URI or as a header's value."""
    return nanp_of(read_address(text).uri)


def nanp_of(uri: Uri) -> str | None:
    match = _NANP.fullmatch(user_of(uri))
    return match[1] if match else None


def is_failure_number(number: str | None) -> bool:
    """Whether it is what a switch sends in place of a number that it has lost, such as NPA-911-0TTT."""
    return bool(number and _FAILURE.fullmatch(number) and not _NANP.fullmatch(number))


def without_failure_numbers(caller: Caller) -> Caller:
    """Every caller of an office shares its failure number, so it is nobody's callback or key."""
    if lost := next(filter(is_failure_number, (caller.callback, caller.other_number)), None):
        warnings = (*caller.warnings, f"no callback number: {lost} reports an ANI failure")
        caller = replace(caller, callback=None, other_number=None, ani_failure=True, warnings=warnings)
    if is_failure_number(caller.key):
        warnings = (*caller.warnings, f"no key: {caller.key} reports a pANI failure")
        caller = replace(caller, key=None, key_failure=True, warnings=warnings)
    return caller


def read_address(text: str) -> NameAddr:
    """Without brackets a phone-context is strictly the header's, but it can only be about the number."""
    address = NameAddr.parse(text)
    if "phone-context" in address.params:
        address.uri.params.setdefault("phone-context", address.params.pop("phone-context"))
    return address


def is_number(user: str) -> bool:
    return _NUMBER.fullmatch(user) is not None


def user_of(uri: Uri) -> str:
    """Who a URI names. A number loses its punctuation, and gains the prefix that its phone-context gives."""
    user, params = read_params(uri.user)
    # `sip:911` has a host and no user, but means a number. An IPv4 address does not.
    user = clean(unquote(user or (uri.host if _DIALLED.fullmatch(uri.host) else "")))
    if not is_number(number := _SEPARATORS.sub("", user)):
        return user
    context = _SEPARATORS.sub("", unquote((uri.params | params).get("phone-context") or ""))
    if number == "911" or number.startswith(("+", "0")) or not re.fullmatch(r"\+[0-9]{1,14}", context):
        return number
    return context + number if not context.startswith("+1") or _NANP.fullmatch(context + number) else number


def called_user(invite: Message) -> list[str]:
    """From the Request-URI and then To: ten digits, another number, a name or a whole URN.

    In an emergency call the top Route goes first, since a routing proxy names there the queue that it chose
    (RFC 6881 section 9.2).
    """
    routes = invite.values("Route") if is_emergency(invite) else []
    queue = [_called(NameAddr.parse(route).uri) for route in routes[:1]]
    return list(dict.fromkeys(filter(None, [*queue, *_addressed(invite)])))


def service_under_test(invite: Message) -> str | None:
    """The URN of a test call (RFC 6881 section 15). The first service URN decides, whatever else is named."""
    urn = next(filter(_is_service, _addressed(invite)), "")
    return urn if _TEST.fullmatch(urn) else None


def is_emergency(invite: Message) -> bool:
    if service_under_test(invite):
        return False
    called = _addressed(invite)
    if any(user == "911" or _SOS.fullmatch(user) for user in called):
        return True
    # A bridge calls the URI in a transfer's Refer-To, which names the service that is wanted.
    wanted = unquote(Uri.parse(invite.uri).params.get("serviceurn") or "").lower()
    if _SOS.fullmatch(wanted) or wanted.startswith("urn:emergency:service:responder."):
        return True
    if any(is_number(user) or user.startswith("urn:service:") for user in called):
        return False
    # Inside an ESInet a call may be addressed to an element by name, and only its markings show what it is.
    marked = any(value.lower().startswith("esnet.") for value in invite.values("Resource-Priority"))
    return marked and read_identifiers(invite)[0] is not None


def _is_service(user: str) -> bool:
    return user.startswith("urn:service:") or bool(_SOS.fullmatch(user) or _TEST.fullmatch(user))


def _addressed(invite: Message) -> tuple[str, ...]:
    return _called_users(invite.uri, invite.get("To"))


@lru_cache(maxsize=1)
def _called_users(request_uri: str, to: str) -> tuple[str, ...]:
    """An INVITE is asked this five times on its way to a trunk."""
    users = (_called(uri) for uri in (Uri.parse(request_uri), NameAddr.parse(to).uri))
    return tuple(dict.fromkeys(user for user in users if user))


def _called(uri: Uri) -> str:
    if uri.scheme == "urn":
        return clean(f"urn:{uri.user}").lower()
    user = user_of(uri) if uri.scheme in ("sip", "sips", "tel") else ""
    return match[1] if (match := _NANP.fullmatch(user)) else "911" if _911.fullmatch(user) else user
