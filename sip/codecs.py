"""Audio codecs, by the names that PJSIP, SDP and a configuration give them."""

import re
from collections.abc import Iterable, Sequence

USUAL = ("PCMU/8000/1", "PCMA/8000/1", "G722/16000/1")
"""As PJSIP names them. G.711 comes first, since the trunk is G.711 and TTY tones survive it."""
STATIC = {"0": "PCMU/8000", "3": "GSM/8000", "8": "PCMA/8000", "9": "G722/8000", "18": "G729/8000"}
"""The payload types that need no `rtpmap` (RFC 3551 section 6)."""

_PARAMETER = re.compile(
    r"mode=[23]0|annexb=(?:yes|no)|(?:octet-align|useinbandfec)=[01]|mode-set=[0-8](?:,[0-8]){0,8}"
    r"|bitrate=(?:24|32|48)000"
)


def encoding(codec: str) -> str:
    """As in `rtpmap`, where G.722 has always gone by the wrong rate (RFC 3551 section 4.5.2)."""
    return codec.removesuffix("/1").replace("G722/16000", "G722/8000")


def choose(names: Iterable[str], present: Sequence[str]) -> list[str]:
    """`speex` stands for each of its rates, and `speex/8000` for one. Raises LookupError(name)."""
    chosen: list[str] = []
    for name in names:
        start = name.strip().lower().replace(".", "") + "/"
        if not (found := [codec for codec in present if _goes_by(codec, start)]):
            raise LookupError(name)
        chosen += found
    return list(dict.fromkeys(chosen))


def families(present: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(codec.partition("/")[0] for codec in present))


def parameters(fmtp: str) -> str:
    """Those that change how a payload is read, if their values are in range."""
    given = (each.strip() for each in fmtp[:200].lower().split(";"))
    return ";".join({each.partition("=")[0]: each for each in given if _PARAMETER.fullmatch(each)}.values())


def _goes_by(codec: str, start: str) -> bool:
    return any(f"{name.lower()}/".startswith(start) for name in (codec, encoding(codec)))
