"""Building the edge's messages, and choosing what crosses between the far end and a worker."""

import re
from collections.abc import Sequence
from functools import lru_cache

from keypulse.sip import sdp
from keypulse.sip.body import SDP, read_parts
from keypulse.sip.codecs import USUAL, families
from keypulse.sip.dialog import Headers, Peer
from keypulse.sip.headers import NameAddr, Via, read_params, split
from keypulse.sip.message import Message

METHODS = (
    *("INVITE", "ACK", "CANCEL", "BYE", "OPTIONS", "PRACK"),
    *("UPDATE", "INFO", "REFER", "NOTIFY", "MESSAGE"),
)
EXTENSIONS = ("100rel", "timer", "replaces")
ALLOW = ("Allow", ", ".join(METHODS))
MOST_HOPS = 256
"""Max-Forwards lets no request pass more (RFC 3261 section 20.22)."""

PHRASES = {
    100: "Trying",
    180: "Ringing",
    183: "Session Progress",
    200: "OK",
    202: "Accepted",
    302: "Moved Temporarily",
    400: "Bad Request",
    401: "Unauthorized",
    403: "Forbidden",
    404: "Not Found",
    405: "Method Not Allowed",
    407: "Proxy Authentication Required",
    408: "Request Timeout",
    413: "Request Entity Too Large",
    415: "Unsupported Media Type",
    480: "Temporarily Unavailable",
    481: "Call/Transaction Does Not Exist",
    482: "Loop Detected",
    484: "Address Incomplete",
    486: "Busy Here",
    487: "Request Terminated",
    488: "Not Acceptable Here",
    489: "Bad Event",
    491: "Request Pending",
    500: "Server Internal Error",
    502: "Bad Gateway",
    503: "Service Unavailable",
    504: "Server Time-out",
    513: "Message Too Large",
    600: "Busy Everywhere",
    603: "Decline",
}

_LISTS = {"Supported": EXTENSIONS, "Require": EXTENSIONS, "Allow": METHODS}
# PJSIP would refuse a session interval under 90 s. The call goes on without a timer instead.
_INTERVAL = r"(9\d|[1-9]\d{2,5})"
_VALUES = {
    "Session-Expires": re.compile(rf"{_INTERVAL}( ?; ?refresher=ua[cs])?\b", re.ASCII | re.IGNORECASE),
    "Min-SE": re.compile(rf"{_INTERVAL}\b", re.ASCII),
    "RSeq": re.compile(r"\d{1,10}\b", re.ASCII),
    "RAck": re.compile(r"\d{1,10} +\d{1,10} +INVITE", re.ASCII),
    "Retry-After": re.compile(r"\d{1,5}\b", re.ASCII),
}
_CSEQ = re.compile(r"(\d{1,10})\s+(\S+)", re.ASCII)


def phrase(status: int) -> str:
    return PHRASES.get(status) or ("Progress", "OK", "Failed")[min(status // 100, 3) - 1]


def cseq(message: Message) -> tuple[int, str]:
    """The number and method, or no method if they cannot be read."""
    match = _CSEQ.fullmatch(message.get("CSeq"))
    return (int(match[1]), match[2].upper()) if match and int(match[1]) < 2**32 else (0, "")


def tag(message: Message, header: str) -> str:
    return _tag(message.get(header))


@lru_cache(maxsize=4)
def _tag(value: str) -> str:
    """A message's two tags are asked for a dozen times."""
    return NameAddr.parse(value).tag


def top_via(message: Message) -> Via:
    via = _first_via(message.get("Via"))
    return Via(via.transport, via.host, via.port, dict(via.params))


@lru_cache(maxsize=2)
def _first_via(line: str) -> Via:
    return Via.parse(next(iter(split(line, ",")), ""))


def reply_port(request: Message, peer: Peer) -> int:
    """RFC 3261 section 18.2.2 and RFC 3581."""
    via = top_via(request)
    return (via.port or 5060) if via.transport == "UDP" and "rport" not in via.params else peer.port


def response(request: Message, peer: Peer, status: int, our_tag: str, headers: Headers = ()) -> Message:
    vias, via = request.values("Via")[:MOST_HOPS], top_via(request)
    if vias and via.host and (via.host != peer.host or "rport" in via.params):
        via.params["received"] = peer.host
        if "rport" in via.params:
            via.params["rport"] = str(peer.port)
        vias[0] = str(via)
    copied = [(name, request.get(name)) for name in ("From", "To", "Call-ID", "CSeq") if request.get(name)]
    message = Message(
        status=status, reason=phrase(status), headers=[*(("Via", each) for each in vias), *copied]
    )
    if status > 100 and request.get("To") and not tag(request, "To"):
        message.set("To", f"{request.get('To')};tag={our_tag}")
    message.headers += headers
    return message


def carried(message: Message) -> list[tuple[str, str]]:
    """The only headers that pass between the far end and a worker, each cut down to a known form."""
    headers = []
    for name, known in _LISTS.items():
        present = {value.lower() for value in message.values(name)}
        if values := [value for value in known if value.lower() in present]:
            headers.append((name, ", ".join(values)))
    found = {name: value[0] for name, form in _VALUES.items() if (value := form.match(message.get(name)))}
    return headers + list(at_least(found, int(found.get("Min-SE", 0))).items())


def at_least(headers: dict[str, str], seconds: int) -> dict[str, str]:
    """With no session interval under this, which a response may never have (RFC 4028 section 9)."""
    return headers | {
        name: re.sub(r"^\d+", lambda number: str(max(int(number[0]), seconds)), headers[name])
        for name in ("Session-Expires", "Min-SE")
        if name in headers
    }


def description(
    message: Message, peer: Peer, codecs: Sequence[str] = USUAL
) -> tuple[bool, sdp.Description | None]:
    """Whether the message has SDP at all, and the first description that we can use."""
    bodies = [part.content for part in read_parts(message)[0] if part.content_type == SDP]
    return bool(bodies), next(filter(None, (sdp.read(body, peer.host, codecs) for body in bodies)), None)


def unacceptable(domain: str, codecs: Sequence[str]) -> tuple[str, str]:
    """The header that tells what to offer, in a 488 (RFC 3261 section 21.4.26)."""
    audio = f"{', '.join(families(codecs))} audio or T.140 text"
    return "Warning", f'305 {domain} "Offer {audio}, over RTP/AVP, or RTP/SAVP with an SDES key; or MSRP"'


def reason(cause: int | None) -> Headers:
    return [] if cause is None else [("Reason", f"Q.850;cause={cause}")]


def cause(message: Message) -> int | None:
    for protocol, params in map(read_params, message.values("Reason")):
        if protocol.upper() == "Q.850" and re.fullmatch(r"[0-9]{1,3}", number := params.get("cause") or ""):
            return int(number) if int(number) < 128 else None
    return None


def bindings(register: Message) -> Headers:
    """The contacts of a REGISTER, granted for as long as it asked."""
    headers = []
    for contact in map(NameAddr.parse, register.values("Contact")[:4]):
        expires = contact.params.get("expires") or register.get("Expires", "3600")
        if contact.uri.host and expires != "0":
            contact.params["expires"] = expires
            headers.append(("Contact", str(contact)))
    return headers
