"""SRTP for text, by libsrtp, with keys exchanged in SDP (RFC 4568)."""

import base64
import re
import secrets
from dataclasses import dataclass, field

from pylibsrtp import Policy, Session

_SUITES = {
    "AES_CM_128_HMAC_SHA1_80": (Policy.SRTP_PROFILE_AES128_CM_SHA1_80, 30),
    "AES_CM_128_HMAC_SHA1_32": (Policy.SRTP_PROFILE_AES128_CM_SHA1_32, 30),
    "AEAD_AES_128_GCM": (Policy.SRTP_PROFILE_AEAD_AES_128_GCM, 28),
    "AEAD_AES_256_GCM": (Policy.SRTP_PROFILE_AEAD_AES_256_GCM, 44),
}
"""Each with the length of its key and salt."""
# A key with an MKI does not match, nor does a parameter that would weaken the suite.
_ATTRIBUTE = re.compile(
    r"crypto:(\d{1,9}) +(\w+) +inline:((?:[A-Za-z0-9+/]{2}){19,30}[A-Za-z0-9+/]?)={0,2}"
    r"(?:\|(?:2\^)?\d{1,15})?(?: +WSH=\d+)?",
    re.ASCII,
)


@dataclass(frozen=True)
class Key:
    tag: str
    suite: str
    secret: bytes = field(repr=False)

    @classmethod
    def create(cls, tag: str = "1", suite: str = next(iter(_SUITES))) -> "Key":
        return cls(tag, suite, secrets.token_bytes(_SUITES[suite][1]))

    @classmethod
    def read(cls, attribute: str) -> "Key | None":
        """None unless it is a `crypto` attribute that we can use."""
        found = _ATTRIBUTE.fullmatch(attribute)
        if not found or found[2] not in _SUITES or len(found[3]) * 6 // 8 != _SUITES[found[2]][1]:
            return None
        try:
            return cls(found[1], found[2], base64.b64decode(found[3] + "=="))
        except ValueError:
            return None

    def line(self) -> str:
        return f"a=crypto:{self.tag} {self.suite} inline:{base64.b64encode(self.secret).decode()}"

    def same(self, other: "Key | None") -> bool:
        return other is not None and (self.suite, self.secret) == (other.suite, other.secret)

    def session(self, *, inbound: bool) -> Session:
        way = Policy.SSRC_ANY_INBOUND if inbound else Policy.SSRC_ANY_OUTBOUND
        return Session(Policy(self.secret, way, srtp_profile=_SUITES[self.suite][0]))
