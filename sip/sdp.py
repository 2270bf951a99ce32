"""Session descriptions, rebuilt in both directions.

A worker sees one audio stream, written afresh from the few values it needs. The far end sees the worker's
stream in the place its offer gave it, with every other stream declined (RFC 3264 section 6).
"""

import ipaddress
import re
import secrets
from dataclasses import dataclass, field

_MOST_STREAMS = 64
_MOST_KEYS = 4
_STATIC = {"0": "pcmu/8000", "8": "pcma/8000", "9": "g722/8000"}
_EVENTS = "telephone-event/8000"
# G.711 comes first, since the trunk is G.711 and TTY tones survive it.
_RANKS = {"pcmu/8000": 0, "pcma/8000": 0, "g722/8000": 1, _EVENTS: 2}
_PROFILES = ("RTP/AVP", "RTP/AVPF", "RTP/SAVP", "RTP/SAVPF")
_DIRECTIONS = ("sendrecv", "sendonly", "recvonly", "inactive")
_CRYPTO = re.compile(
    r"crypto:(\d{1,9}) +(AES_CM_128_HMAC_SHA1_(?:80|32) +inline:[A-Za-z0-9+/]{40}"
    r"|AES_256_CM_HMAC_SHA1_(?:80|32) +inline:[A-Za-z0-9+/]{62}={0,2})(?:\|(?:2\^)?\d{1,15})?(?: +WSH=\d+)?",
    re.ASCII,
)


@dataclass
class _Section:
    """An `m=` line and what follows it, or all that comes before the first."""

    words: list[str]
    address: str = ""
    attributes: list[str] = field(default_factory=list)

    def values(self, name: str) -> list[str]:
        return [line[len(name) + 1 :].strip() for line in self.attributes if line.startswith(f"{name}:")]

    def mid(self) -> list[str]:
        return [f"a=mid:{mid[:32]}" for mid in self.values("mid")[:1]]

    def declined(self) -> list[str]:
        kind, _, profile, form = (word[:32] for word in self.words[:4])
        return [f"m={kind} 0 {profile} {form}", *self.mid()]


@dataclass(frozen=True)
class Description:
    """The far end's SDP, with the audio stream we can use."""

    streams: list[_Section]
    chosen: int
    address: str
    lines: list[str]

    @property
    def secure(self) -> bool:
        return "SAVP" in self.lines[0]

    @property
    def keyed(self) -> bool:
        return any(line.startswith("a=crypto") for line in self.lines)


def read(sdp: bytes, source: str) -> Description | None:
    """None if no stream is usable. An address that is missing or is a name is taken to be `source`."""
    session, *streams = _sections(sdp)
    for index, stream in enumerate(streams[:_MOST_STREAMS]):
        address = _ipv4(stream.address or session.address, source)
        if address and (lines := _audio(stream, session)):
            return Description(streams[:_MOST_STREAMS], index, address, lines)
    return None


class Session:
    """What one call's descriptions need to remember."""

    def __init__(self) -> None:
        self.remote: Description | None = None
        self._inward = _Origin()
        self._outward = _Origin()

    def inward(self, remote: Description) -> bytes:
        self.remote = remote
        return self._inward.write(remote.address, remote.lines)

    def outward(self, sdp: bytes, address: str) -> bytes:
        kept = re.findall(r"^(?:m=|a=(?!rtcp:|ssrc:|mid:))[^\r\n]*", sdp.decode(), re.MULTILINE)
        if self.remote is None:
            return self._outward.write(address, kept)
        lines: list[str] = []
        for index, stream in enumerate(self.remote.streams):
            lines += kept + stream.mid() if index == self.remote.chosen else stream.declined()
        return self._outward.write(address, lines)


class _Origin:
    """Its version rises when, and only when, the description changes (RFC 3264 section 8)."""

    def __init__(self) -> None:
        self._id = secrets.randbits(30)
        self._version = 0
        self._last: list[str] = []

    def write(self, address: str, streams: list[str]) -> bytes:
        rest = ["s=-", f"c=IN IP4 {address}", "t=0 0", *streams, ""]
        self._version += rest != self._last
        self._last = rest
        return "\r\n".join(["v=0", f"o=- {self._id} {self._version} IN IP4 {address}", *rest]).encode()


def _sections(sdp: bytes) -> list[_Section]:
    sections = [_Section([])]
    for line in re.sub(rb"[^ -~\n]", b" ", sdp).decode().split("\n"):
        kind, _, value = line.strip().partition("=")
        words = value.split()
        if kind == "m" and words:
            sections.append(_Section(words + ["", "0", "RTP/AVP", "0"][len(words) :]))
        elif kind == "c" and words:
            sections[-1].address = words[-1].partition("/")[0]
        elif kind == "a":
            sections[-1].attributes.append(value.strip())
    return sections


def _ipv4(address: str, source: str) -> str | None:
    for candidate in (address, source):
        try:
            found = ipaddress.ip_address(candidate)
        except ValueError:
            continue
        return str(found) if found.version == 4 and not found.is_multicast else None
    return None


def _port(text: str) -> int:
    match = re.match(r"\d{1,5}\b", text)
    return int(match[0]) if match and int(match[0]) < 65536 else 0


def _audio(stream: _Section, session: _Section) -> list[str] | None:
    kind, port, profile = stream.words[0].lower(), _port(stream.words[1]), stream.words[2].upper()
    formats = _formats(stream)
    keys = [f"a=crypto:{key[1]} {key[2]}" for key in map(_CRYPTO.fullmatch, stream.attributes) if key]
    if kind != "audio" or not port or profile not in _PROFILES or not formats.keys() - {_EVENTS}:
        return None
    if "SAVP" in profile and not keys:
        return None
    direction = next((a for a in stream.attributes + session.attributes if a in _DIRECTIONS), "sendrecv")
    return [
        f"m=audio {port} {profile} {' '.join(formats.values())}",
        *(f"a=rtpmap:{n} {name if name == _EVENTS else name.upper()}" for name, n in formats.items()),
        *(f"a=rtcp:{rtcp}" for rtcp in map(_port, stream.values("rtcp")[:1]) if rtcp),
        f"a={direction}",
        *keys[:_MOST_KEYS],
    ]


def _formats(stream: _Section) -> dict[str, str]:
    """The payload type of each encoding we know, best first."""
    maps = (value.lower().partition(" ") for value in stream.values("rtpmap"))
    names = {number: name.strip().removesuffix("/1") for number, _, name in maps} | _STATIC
    formats: dict[str, str] = {}
    for number in dict.fromkeys(stream.words[3:]):
        dynamic = re.fullmatch(r"9[6-9]|1[01]\d|12[0-7]", number)
        if (dynamic or number in _STATIC) and names.get(number) in _RANKS:
            formats.setdefault(names[number], number)
    return dict(sorted(formats.items(), key=lambda item: _RANKS[item[0]]))
