"""SRTP for text, by libsrtp, with keys exchanged in SDP (RFC 4568)."""

import base64
import secrets
from dataclasses import dataclass, field

from pylibsrtp import Policy, Session

from keypulse.sip.rtp.crypto import CLEAR_REPORTS, Crypto

_SUITES = {
    "AES_CM_128_HMAC_SHA1_80": (Policy.SRTP_PROFILE_AES128_CM_SHA1_80, 30),
    "AES_CM_128_HMAC_SHA1_32": (Policy.SRTP_PROFILE_AES128_CM_SHA1_32, 30),
    "AEAD_AES_128_GCM": (Policy.SRTP_PROFILE_AEAD_AES_128_GCM, 28),
    "AEAD_AES_256_GCM": (Policy.SRTP_PROFILE_AEAD_AES_256_GCM, 44),
}
"""Each with the length of its key and salt."""


@dataclass(frozen=True)
class Key:
    tag: str
    suite: str
    secret: bytes = field(repr=False)
    mki: int = 0
    clear_reports: bool = False

    @classmethod
    def create(cls, tag: str = "1", suite: str = next(iter(_SUITES))) -> "Key":
        return cls(tag, suite, secrets.token_bytes(_SUITES[suite][1]))

    @classmethod
    def read(cls, attribute: str) -> "Key | None":
        """None unless it is a `crypto` attribute that we can use."""
        found = Crypto.read(attribute)
        if not found or found.suite not in _SUITES or found.size != _SUITES[found.suite][1]:
            return None
        try:
            secret = base64.b64decode(found.secret + "==")
        except ValueError:
            return None
        return cls(found.tag, found.suite, secret, found.mki, found.clear_reports)

    def line(self) -> str:
        parameter = f" {CLEAR_REPORTS}" * self.clear_reports
        return f"a=crypto:{self.tag} {self.suite} inline:{base64.b64encode(self.secret).decode()}{parameter}"

    def same(self, other: "Key | None") -> bool:
        return other is not None and (self.suite, self.secret) == (other.suite, other.secret)

    def session(self, *, inbound: bool) -> Session:
        way = Policy.SSRC_ANY_INBOUND if inbound else Policy.SSRC_ANY_OUTBOUND
        return Session(Policy(self.secret, way, srtp_profile=_SUITES[self.suite][0]))
