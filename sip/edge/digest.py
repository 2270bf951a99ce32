"""Answering digest challenges (RFC 3261 section 22, RFC 8760)."""

import hashlib
import secrets

from keypulse.sip.dialog import Credentials
from keypulse.sip.headers import quote, split, unquote
from keypulse.sip.message import Message, encode

_HEADERS = {401: ("WWW-Authenticate", "Authorization"), 407: ("Proxy-Authenticate", "Proxy-Authorization")}
_HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}


def authorize(request: Message, refusal: Message, credentials: Credentials) -> bool:
    """Adds the answer to the first challenge we understand. False if none, or if our answer was refused."""
    if refusal.status not in _HEADERS:
        return False
    asking, answering = _HEADERS[refusal.status]
    for line in refusal.get_all(asking):
        scheme, _, rest = line.partition(" ")
        pairs = (item.partition("=") for item in split(rest, ","))
        challenge = {name.strip().lower(): unquote(value.strip()) for name, _, value in pairs}
        if request.get(answering) and challenge.get("stale", "").lower() != "true":
            continue
        if scheme.lower() == "digest" and (answer := _answer(challenge, request, credentials)):
            request.set(answering, answer)
            return True
    return False


def _answer(challenge: dict[str, str], request: Message, credentials: Credentials) -> str | None:
    algorithm, realm, nonce = (
        challenge.get("algorithm", "MD5"),
        challenge.get("realm", ""),
        challenge.get("nonce"),
    )
    protections = split(challenge.get("qop", ""), ",")
    if algorithm.upper() not in _HASHES or not nonce or (protections and "auth" not in protections):
        return None

    def digest(*pieces: str) -> str:
        return hashlib.new(_HASHES[algorithm.upper()], encode(":".join(pieces))).hexdigest()

    cnonce = secrets.token_hex(8)
    proof = digest(
        digest(credentials.username, realm, credentials.password),
        nonce,
        *(("00000001", cnonce, "auth") if protections else ()),
        digest(request.method, request.uri),
    )
    quoted = {"username": credentials.username, "realm": realm, "nonce": nonce, "uri": request.uri}
    quoted |= {"response": proof} | {name: challenge[name] for name in ("opaque",) if name in challenge}
    fields = [f"{name}={quote(value)}" for name, value in quoted.items()] + [f"algorithm={algorithm}"]
    if protections:
        fields += ["qop=auth", "nc=00000001", f'cnonce="{cnonce}"']
    return "Digest " + ", ".join(fields)
