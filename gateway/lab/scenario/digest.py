"""The side of digest authentication that asks, in its plainest form (RFC 3261 section 22.4, with no qop)."""

import hashlib
import re

from keypulse.gateway.lab.phone import DOMAIN
from keypulse.sip.message import Message


def challenge(nonce: str) -> tuple[str, str]:
    return "Proxy-Authenticate", f'Digest realm="{DOMAIN}", nonce="{nonce}", algorithm=MD5'


def proves(invite: Message, nonce: str, password: str) -> bool:
    """Whether it answers our challenge with this password, under any user name."""
    given = dict(re.findall(r'(\w+)="([^"]*)"', invite.get("Proxy-Authorization")))
    secret = _md5(given.get("username", ""), DOMAIN, password)
    return given.get("response") == _md5(secret, nonce, _md5("INVITE", invite.uri))


def _md5(*pieces: str) -> str:
    return hashlib.md5(":".join(pieces).encode()).hexdigest()
