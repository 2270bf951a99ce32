"""The line that each program writes above a message, with what it tells of time and addresses."""

import re

from keypulse.gateway.base.settings import Address
from keypulse.gateway.directory.captures.packet import Sighting
from keypulse.sip.addresses import numeric

_END = r"[\w.:\[\]%-]{1,64}[:.]\w{1,5}"
_PEER = r"(?:(?P<transport>[A-Za-z]{2,4})[:/ ])?(?P<peer>[\w.:\[\]%-]{1,64}:\d{1,5})"
_BANNERS = [
    re.compile(pattern)
    for pattern in (
        # Asterisk's PJSIP logger
        rf"<--- (?:Received|Transmitting) SIP \w+ \(\d+ bytes\) (?P<way>from|to) {_PEER}",
        # Asterisk's chan_sip
        rf"(?:SIP read|Transmitting \([\w ]+\)|Retransmitting #\d+ \([\w ]+\)) (?P<way>from|to) {_PEER}",
        # FreeSWITCH
        rf"\b(?:recv|send) \d+ bytes (?P<way>from|to) {_PEER}",
        # pjsua
        rf"\b[RT]X \d+ bytes Re\w+ msg \S+ (?:\(\w+\) )?(?P<way>from|to) {_PEER}",
        # sngrep, ngrep and baresip
        rf"^(?:(?P<transport>[UT]|UDP|TCP|TLS|WSS?) )?(?:[\d/-]+ [\d:.]+ )?"
        rf"(?P<source>{_END}) -> (?P<to>{_END})",
        # tcpdump
        rf"(?:\bIP6? |^)(?P<source>{_END}) > (?P<to>{_END}):",
        # SIPp's message trace, which has the time on the line before
        r"^-{20,} +\d{4}-\d\d-\d\d",
    )
]
_HINT = re.compile(r" -?> | from | to |^-{20}")
_TIME = re.compile(r"(?:\d{4}[-/]\d\d[-/]\d\d[ T\t]|\b[A-Z][a-z]{2} +\d\d? )?\b\d\d:\d\d:\d\d(?:\.\d+)?")
_TRANSPORTS = {"u": "udp", "t": "tcp"}
_LONGEST = 400


def read_banner(line: str) -> Sighting | None:
    """As a sighting with no data yet."""
    line = line[:_LONGEST].strip()
    found = next(filter(None, (each.search(line) for each in _BANNERS)), None) if _HINT.search(line) else None
    if not found:
        return None
    told = found.groupdict("")
    ends = told | {"source" if told.get("way") == "from" else "to": told["peer"]} if "peer" in told else told
    source, destination = (_address(ends.get(name, "")) for name in ("source", "to"))
    transport = told.get("transport", "").lower()
    transport = _TRANSPORTS.get(transport, transport)
    return Sighting(b"", None, stamp_in(line), transport, source, destination, written=True, logged=True)


def stamp_in(line: str) -> str:
    return " ".join(time[0].split()) if (time := _TIME.search(line)) else ""


def _address(written: str) -> str:
    """tcpdump puts a dot before the port, and FreeSWITCH brackets round any host. A fragment has no port."""
    found = re.fullmatch(r"\[?(.+?)\]?[:.](\d+)", written)
    return str(Address(found[1], int(found[2]))) if found and numeric(found[1]) else written
