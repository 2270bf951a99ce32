"""SDP's `crypto` attribute (RFC 4568), as far as libsrtp can honour it."""

import re
from dataclasses import dataclass, field

CLEAR_REPORTS = "UNENCRYPTED_SRTCP"

_ATTRIBUTE = re.compile(
    r"crypto:(?P<tag>\d{1,9}) +(?P<suite>\w{1,40}) +inline:(?P<secret>[A-Za-z0-9+/]{38,62}={0,2})"
    r"(?:\|(?:(?:2\^)?\d{1,15})?)?(?:\|\d{1,40}:(?P<mki>[1-9]\d?|1[01]\d|12[0-8]))?"
    r"(?:;inline:\S{1,400})?(?P<parameters>(?: +\S{1,200}){0,8})",
    re.ASCII,
)
# With a KDR of 20 the keys first change after five hours. A parameter that starts with a dash is optional.
_HARMLESS = re.compile(
    rf"WSH=\d+|KDR=(?:0|2[0-4])|FEC_ORDER=\w+|FEC_KEY=.+|-.*|{CLEAR_REPORTS}", re.IGNORECASE
)


@dataclass(frozen=True)
class Crypto:
    """Its first key. A lifetime is the sender's to keep to."""

    tag: str
    suite: str
    secret: str = field(repr=False)
    """In base 64."""
    mki: int = 0
    """The bytes of key identifier in each packet."""
    clear_reports: bool = False
    """RTCP must not be encrypted, and an answer has to repeat that. We then send none."""

    @classmethod
    def read(cls, attribute: str) -> "Crypto | None":
        """None also if a parameter would leave RTP unencrypted or unauthenticated."""
        found = _ATTRIBUTE.fullmatch(attribute)
        if not found or not all(map(_HARMLESS.fullmatch, parameters := found["parameters"].upper().split())):
            return None
        return cls(
            found["tag"], found["suite"], found["secret"], int(found["mki"] or 0), CLEAR_REPORTS in parameters
        )

    @property
    def size(self) -> int:
        """Of the key and its salt."""
        return len(self.secret.rstrip("=")) * 6 // 8


def tag_bytes(suite: str) -> int:
    """What follows the MKI in a packet. GCM's tag is part of the cipher text, and comes before it."""
    return {"80": 10, "32": 4}.get(suite[-2:], 0)


def without_mki(packet: bytes, mki: int, tag: int) -> bytes:
    end = len(packet) - tag
    return packet[: max(end - mki, 0)] + packet[end:]
