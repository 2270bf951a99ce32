"""What a session description costs to read, and the excerpt that stands for one that costs too much."""

import re
from itertools import islice

from keypulse.sip.budget import WORK

SDP_WORK = WORK // 8
MOST_STREAMS = 64

_MOST_LINES = 40
"""Of each stream in an excerpt."""
_MOST_WORDS = 160
"""At each end of a media line. There are 128 payload types."""
_STREAM = re.compile(rb"\n[ \t]*+m=")
_HEEDED = re.compile(
    rb"\n[ \t]*+((?:c=|a=(?:rtpmap:\d++ (?i:pcm[ua]|g7221?|opus|amr(?:-wb)?|ilbc|speex"
    rb"|telephone-event|t140|red|rtploopback|encaprtp)/|crypto:|rtcp:|mid:|send|recv|inactive|loopback|cps"
    rb"|fmtp:\d++ (?:cps|mode|octet|annexb|bitrate)|hlang-|keypulse-|accept-|setup:))[^\n]{0,200}"
    rb"|a=path:[^\n]{0,1000}+(?![^\n]))"
)
_PAYLOAD_TYPES = frozenset(b"%d" % number for number in range(128))
_LINE_ENDS = bytes.maketrans(b"\r", b"\n")


def cost(sdp: bytes) -> int:
    lines = max(sdp.count(b"\n"), sdp.count(b"\r"))
    return 50 + 2 * lines + 40 * sdp.count(b"m=") + sdp.count(b" ") + len(sdp) // 8


def excerpt(sdp: bytes) -> bytes:
    """The first streams, with only the lines that the gateway heeds."""
    session, *streams = _STREAM.split(b"\n" + sdp.translate(_LINE_ENDS), MOST_STREAMS + 1)
    lines = [b"v=0", *_heeded(session)]
    for stream in streams[:MOST_STREAMS]:
        lines += [_media_line(stream.partition(b"\n")[0]), *_heeded(stream)]
    return b"\r\n".join([*lines, b""])


def _heeded(section: bytes) -> list[bytes]:
    return [line[1] for line in islice(_HEEDED.finditer(section), _MOST_LINES)]


def _media_line(line: bytes) -> bytes:
    words = line.split(None, _MOST_WORDS)
    words += words.pop().rsplit(None, _MOST_WORDS) if words else []
    formats = dict.fromkeys(filter(_PAYLOAD_TYPES.__contains__, words[4:]))
    return b"m=" + b" ".join([*(word[:32] for word in words[:4]), *formats])
