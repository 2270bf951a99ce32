"""Session descriptions, rebuilt in both directions.

A worker sees one audio stream, written afresh from the few values it needs. The far end sees the worker's
stream and our text streams in the places its offer gave them, and every other declined (RFC 3264 section 6).
"""

import functools
import re
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from keypulse.sip.addresses import family, is_unspecified, numeric
from keypulse.sip.budget.session import MOST_STREAMS, SDP_WORK, cost, excerpt
from keypulse.sip.codecs import STATIC, USUAL, encoding, parameters
from keypulse.sip.languages import ASSUMED, RECV, SEND, Languages, read_tags
from keypulse.sip.msrp.streams import PROFILES, Chat, read_path
from keypulse.sip.rtp.crypto import Crypto
from keypulse.sip.text.sender import Formats
from keypulse.sip.text.srtp import Key

_MOST_KEYS = 4
_PRINTABLE = bytes(byte if 32 <= byte < 127 or byte == 10 else 32 for byte in range(256))
_EVENTS = "telephone-event/"
_EVENT_MAP = re.compile(rf"a=rtpmap:(\d+) {_EVENTS}")
_PROFILES = ("RTP/AVP", "RTP/AVPF", "RTP/SAVP", "RTP/SAVPF")
_WORDED = ("audio", "text", "message")
_DIRECTIONS = ("sendrecv", "sendonly", "recvonly", "inactive")
_SUITES = {
    "AES_CM_128_HMAC_SHA1_80": 30,
    "AES_CM_128_HMAC_SHA1_32": 30,
    "AES_256_CM_HMAC_SHA1_80": 46,
    "AES_256_CM_HMAC_SHA1_32": 46,
}
"""Each with the length of its key and salt."""

_Ranks = dict[str, tuple[int, str]]
"""By each encoding's name in lower case: its rank, and the name as it is written."""


@dataclass
class _Section:
    """An `m=` line and what follows it, or all that comes before the first."""

    words: list[str]
    address: str = ""
    attributes: list[str] = field(default_factory=list)
    origin: tuple[str, int] = ("", 0)

    def values(self, name: str) -> list[str]:
        return [line[len(name) + 1 :].strip() for line in self.attributes if line.startswith(f"{name}:")]

    def direction(self, session: "_Section") -> str:
        return next((a for a in self.attributes + session.attributes if a in _DIRECTIONS), "sendrecv")

    def mid(self) -> list[str]:
        return [f"a=mid:{mid[:32]}" for mid in self.values("mid")[:1]]

    def languages(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Those that its writer would send, and would receive."""
        return read_tags(self.values(SEND)), read_tags(self.values(RECV))

    def cryptos(self) -> list[Crypto]:
        """Those that a worker can use."""
        read = filter(None, map(Crypto.read, self.attributes))
        return [key for key in read if _SUITES.get(key.suite) == key.size][:_MOST_KEYS]

    @property
    def port(self) -> int:
        return _port(self.words[1])

    def rtcp(self) -> int:
        return next(map(_port, self.values("rtcp")), (self.port + 1) % 65536)

    def declined(self) -> list[str]:
        kind, _, profile, form = (word[:32] for word in self.words[:4])
        return [f"m={kind} 0 {profile} {form}", *self.mid()]


@dataclass(frozen=True)
class Text:
    """A text stream of the far end's that we can use."""

    index: int
    address: str
    port: int
    rtcp: int
    profile: str
    formats: Formats
    sends: bool
    receives: bool
    key: Key | None


@dataclass(frozen=True)
class TextLines:
    """A text or message stream of ours. With no `index` it is a new one, and goes last."""

    index: int | None
    lines: list[str]
    alone: bool = False
    """A first offer leaves the audio out."""


@dataclass(frozen=True)
class Description:
    """The far end's SDP, with the streams we can use. If none is audio, `lines` are a declined one."""

    streams: list[_Section]
    chosen: int | None
    address: str
    lines: list[str]
    texts: list[Text]
    origin: tuple[str, int] = ("", 0)
    """The session's id, and the description's version."""
    chats: Sequence[Chat] = ()

    def has(self, kind: str) -> bool:
        return any(each.words[0].lower() == kind and each.port for each in self.streams)

    @property
    def asks_for_srtp(self) -> bool:
        return _asks_for_srtp(self.streams)

    @property
    def audio(self) -> _Section:
        """The chosen stream as it was written, or an empty one."""
        return _Section([]) if self.chosen is None else self.streams[self.chosen]

    @property
    def secure(self) -> bool:
        return "SAVP" in self.lines[0]

    @property
    def keyed(self) -> bool:
        return any(line.startswith("a=crypto") for line in self.lines)

    def with_one_law(self) -> "Description":
        """Without the second law of G.711, if it lists both."""
        words = self.lines[0].split()
        laws = [each for each in words[3:] if each in ("0", "8")]
        if len(laws) < 2:
            return self
        kept = [each for each in words[3:] if each != laws[1]]
        rest = (line for line in self.lines[1:] if not line.startswith(f"a=rtpmap:{laws[1]} "))
        return replace(self, lines=[" ".join([*words[:3], *kept]), *rest])


@dataclass(frozen=True)
class AudioStream:
    """As someone else described it, whether or not we could use it."""

    address: bytes
    port: int
    secure: bool
    encodings: dict[int, str]
    """By payload type, as its `rtpmap` lines give them."""


def audio_streams(sdp: bytes) -> list[AudioStream]:
    session, *streams = _afforded(sdp)
    found = []
    for stream in streams:
        address = numeric((stream.address or session.address).strip("[]"))
        if address and stream.port and stream.words[0].lower() == "audio":
            maps = (re.match(r"(\d{1,3}) +(\S{1,60})", each) for each in stream.values("rtpmap"))
            encodings = {int(each[1]): each[2] for each in maps if each}
            found.append(
                AudioStream(address.packed, stream.port, "SAVP" in stream.words[2].upper(), encodings)
            )
    return found


def direction_toward(far: Text | Chat) -> str:
    """Ours, in an answer."""
    return _DIRECTIONS[2 * (not far.receives) + (not far.sends)]


def event_types(lines: Sequence[str]) -> list[int]:
    """The payload types of telephone events, in lines that we or a worker wrote."""
    return [int(found[1]) for found in map(_EVENT_MAP.match, lines) if found]


def read(sdp: bytes, source: str, codecs: Sequence[str] = USUAL) -> Description | None:
    """None if no stream is usable. An address that is missing or is a name is taken to be `source`."""
    session, *streams = _afforded(sdp)
    texts = [text for index, each in enumerate(streams) if (text := _text(index, each, session, source))]
    chats = [chat for index, each in enumerate(streams) if (chat := _chat(index, each, session))]
    if _asks_for_srtp(streams):
        texts, chats = [text for text in texts if text.key], [chat for chat in chats if chat.secure]
    addresses = [_address(stream.address or session.address, source) for stream in streams]
    # Of alternatives in the two IP versions, the one that the signalling came by is known to work.
    for index, address in sorted(
        enumerate(addresses), key=lambda each: family(each[1] or "") != family(source)
    ):
        if address and (lines := _audio(streams[index], session, _ranks(tuple(codecs)))):
            return Description(streams, index, address, lines, texts, session.origin, chats)
    if not texts:
        silent = ["m=audio 0 RTP/AVP 0"]
        return Description(streams, None, source, silent, [], session.origin, chats) if chats else None
    lines = [f"m=audio 0 {texts[0].profile} 0", *[Key.create().line()] * bool(texts[0].key)]
    return Description(streams, None, texts[0].address, lines, texts, session.origin, chats)


def asked_languages(offer: bytes) -> tuple[str, ...]:
    """Those that its writer would send, and then those it would only receive. Video's are signed."""
    streams = [each for each in _afforded(offer)[1:] if each.words[0].lower() in _WORDED and each.port]
    asked = [each.languages() for each in streams if ASSUMED not in each.attributes]
    return read_tags([tag for way in (0, 1) for each in asked for tag in each[way]])


class Session:
    """What one call's descriptions need to remember."""

    def __init__(self, languages: Callable[[], Languages] = Languages) -> None:
        self.remote: Description | None = None
        self._languages = languages
        self._inward = _Origin()
        self._outward = _Origin()

    def inward(self, remote: Description) -> bytes:
        self.remote = remote
        # The worker has no sockets, and may not know IPv6. It needs only to tell a hold and a move.
        ipv4 = "0.0.0.0" if is_unspecified(remote.address) else "127.0.0.1"
        return self._inward.write(ipv4 if ":" in remote.address else remote.address, remote.lines)

    def outward(
        self, sdp: bytes, address: str, text: TextLines | None = None, *more: TextLines | None
    ) -> bytes:
        """The worker's audio, with our other streams."""
        kept = re.findall(r"^(?:m=|a=(?!rtcp:|ssrc:|mid:))[^\r\n]*", sdp.decode(), re.MULTILINE)
        others, languages = list(filter(None, [text, *more])), self._languages()
        added = [line for each in others if each.index is None for line in each.lines + languages.offer()]
        if self.remote is None:
            alone = any(each.alone for each in others)
            return self._outward.write(address, added if alone else kept + languages.offer() + added)
        ours = {self.remote.chosen: kept} | {each.index: each.lines for each in others}
        lines: list[str] = []
        for index, stream in enumerate(self.remote.streams):
            # A later offer of ours keeps to the language that was agreed.
            own = [*languages.answer(*stream.languages()), *stream.mid()]
            lines += ours[index] + own if index in ours else stream.declined()
        return self._outward.write(address, lines + added)


class _Origin:
    """Its version rises when, and only when, the description changes (RFC 3264 section 8)."""

    def __init__(self) -> None:
        self._id = secrets.randbits(30)
        self._version = 0
        self._last: list[str] = []

    def write(self, address: str, streams: list[str]) -> bytes:
        address = f"IN IP{6 if ':' in address else 4} {address}"
        rest = ["s=-", f"c={address}", "t=0 0", *streams, ""]
        self._version += rest != self._last
        self._last = rest
        return "\r\n".join(["v=0", f"o=- {self._id} {self._version} {address}", *rest]).encode()


def _afforded(sdp: bytes) -> list[_Section]:
    return _sections(sdp if cost(sdp) <= SDP_WORK else excerpt(sdp))[: MOST_STREAMS + 1]


def _sections(sdp: bytes) -> list[_Section]:
    sections = [_Section([])]
    for line in sdp.translate(_PRINTABLE).decode().split("\n"):
        kind, _, value = line.strip().partition("=")
        words = value.split()
        if kind == "m" and words:
            sections.append(_Section(words + ["", "0", "RTP/AVP", "0"][len(words) :]))
        elif kind == "c" and words:
            sections[-1].address = words[-1].partition("/")[0]
        elif kind == "o" and len(words) > 2 and words[2].isdigit():
            sections[-1].origin = (words[1], int(words[2][:30]))
        elif kind == "a":
            sections[-1].attributes.append(value.strip())
    return sections


def _address(address: str, source: str) -> str | None:
    found = numeric(address.strip("[]")) or numeric(source)
    return str(found) if found and not found.is_multicast else None


def _port(text: str) -> int:
    match = re.match(r"\d{1,5}\b", text)
    return int(match[0]) if match and int(match[0]) < 65536 else 0


def _audio(stream: _Section, session: _Section, ranks: _Ranks) -> list[str] | None:
    kind, port, profile = stream.words[0].lower(), stream.port, stream.words[2].upper()
    formats = _formats(stream, ranks)
    keys = [f"a=crypto:{key.tag} {key.suite} inline:{key.secret}" for key in stream.cryptos()]
    if kind != "audio" or not port or profile not in _PROFILES or all(_EVENTS in name for name in formats):
        return None
    if "SAVP" in profile and not keys:
        return None
    return [
        f"m=audio {port} {profile} {' '.join(formats.values())}",
        *(f"a=rtpmap:{number} {name}" for name, number in formats.items()),
        *_parameters(stream, formats),
        *(f"a=rtcp:{rtcp}" for rtcp in map(_port, stream.values("rtcp")[:1]) if rtcp),
        f"a={stream.direction(session)}",
        *keys,
    ]


def _asks_for_srtp(streams: list[_Section]) -> bool:
    ours = (each for each in streams if each.words[0].lower() in ("audio", "text") and each.port)
    return any("SAVP" in each.words[2].upper() or each.values("crypto") for each in ours)


def _text(index: int, stream: _Section, session: _Section, source: str) -> Text | None:
    kind, port, profile = stream.words[0].lower(), stream.port, stream.words[2].upper()
    if kind != "text" or not port or profile not in _PROFILES:
        return None
    address, formats = _address(stream.address or session.address, source), _text_formats(stream)
    if not address or not formats:
        return None
    direction = stream.direction(session)
    sends = direction in ("sendrecv", "sendonly")
    receives = direction in ("sendrecv", "recvonly") and not is_unspecified(address)
    key = next(filter(None, map(Key.read, stream.attributes)), None)
    return Text(index, address, port, stream.rtcp(), profile, formats, sends, receives, key)


def _chat(index: int, stream: _Section, session: _Section) -> Chat | None:
    kind, profile = stream.words[0].lower(), stream.words[2].upper()
    if kind != "message" or not stream.port or profile not in PROFILES.values():
        return None
    setup = next(iter(stream.values("setup") + session.values("setup")), "").lower()
    if not (path := read_path(" ".join(stream.values("path")[:1]))):
        return None
    types = tuple(" ".join(stream.values("accept-types"))[:1000].lower().split())
    direction = stream.direction(session)
    sends, receives = direction in ("sendrecv", "sendonly"), direction in ("sendrecv", "recvonly")
    return Chat(index, profile == PROFILES[True], path, types, setup, sends, receives)


def _text_formats(stream: _Section) -> Formats | None:
    maps = (value.lower().partition(" ") for value in stream.values("rtpmap"))
    listed = {each for each in stream.words[3:] if re.fullmatch(r"[1-9]\d?|1[01]\d|12[0-7]", each)}
    numbers = {name.strip().removesuffix("/1"): int(number) for number, _, name in maps if number in listed}
    if not (t140 := numbers.get("t140/1000")):
        return None
    # The rate belongs in `fmtp`, but some senders give it an attribute of its own.
    cps = re.search(r"\bcps ?[=:] ?([1-9]\d{0,4})", " ".join(stream.attributes), re.IGNORECASE)
    red = numbers.get("red/1000")
    return Formats(t140, None if red == t140 else red, int(cps[1]) if cps else Formats.cps)


@functools.cache
def _ranks(codecs: tuple[str, ...]) -> _Ranks:
    """The two laws of G.711 rank together, and the far end's order decides between them."""
    names = list(map(encoding, codecs))
    names += dict.fromkeys(_EVENTS + name.split("/")[1] for name in ["PCMU/8000", *names])
    kinds = [name.replace("PCMA", "PCMU") for name in names]
    return {name.lower(): (kinds.index(kind), name) for name, kind in zip(names, kinds, strict=True)}


def _formats(stream: _Section, ranks: _Ranks) -> dict[str, str]:
    """The payload type of each encoding in use, best first."""
    maps = (value.partition(" ") for value in stream.values("rtpmap"))
    names = {number: name.strip().removesuffix("/1") for number, _, name in maps} | STATIC
    formats: dict[tuple[int, str], str] = {}
    for number in dict.fromkeys(stream.words[3:]):
        dynamic = re.fullmatch(r"9[6-9]|1[01]\d|12[0-7]", number)
        if (dynamic or number in STATIC) and (rank := ranks.get(names.get(number, "").lower())):
            formats.setdefault(rank, number)
    return {name: number for (_, name), number in sorted(formats.items(), key=lambda item: item[0][0])}


def _parameters(stream: _Section, formats: dict[str, str]) -> list[str]:
    given = {number: rest for number, _, rest in (each.partition(" ") for each in stream.values("fmtp"))}
    kept = {number: parameters(given[number]) for number in formats.values() if number in given}
    return [f"a=fmtp:{number} {text}" for number, text in kept.items() if text]
