"""A simulated logging service. It reads and verifies a JWS apart from the code that writes one."""

import asyncio
import base64
import json
import secrets
from datetime import UTC, datetime, timedelta
from pathlib import Path

from aiohttp import web

from keypulse.gateway.base.events import Json
from keypulse.gateway.lab.changes import Changes

PATH = "/Logging/v1/LogEvents"
_COMMON = {"logEventType", "timestamp", "agencyId", "elementId"}


class LoggingService:
    """It verifies signatures with the `trusted` certificate, and with none takes only unsigned events."""

    def __init__(self, trusted: Path | None = None, path: str = PATH) -> None:
        self.events: list[Json] = []
        """Those that it logged, and could verify if they were signed."""
        self.algorithms = ["EdDSA" if trusted else "none"]
        self.refused: dict[str, int] = {}
        """The status that each of these types gets."""
        self.fault: str | None = None
        self.changes = Changes()
        self._trusted = trusted and trusted.read_bytes()
        self.app = web.Application()
        versions = f"{path.rsplit('/', 2)[0]}/Versions"
        self.app.add_routes([web.post(path, self._post), web.get(versions, self._versions)])

    async def _versions(self, request: web.Request) -> web.Response:
        version = {"major": 1, "minor": 2, "serviceInfo": {"requiredAlgorithms": self.algorithms}}
        return web.json_response({"fingerprint": "Keypulse's lab", "versions": [version]})

    async def _post(self, request: web.Request) -> web.Response:
        body = await request.read()
        if self.fault and request.transport:
            await self._misbehave(request.transport)
            return web.Response(status=503)
        try:
            status = self._log(json.loads(body))
        except (ValueError, LookupError, TypeError):
            status = 460
        self.changes.notify()
        name = f"urn:emergency:uid:logid:{secrets.token_hex(8)}:log.example.org"
        return web.json_response(name if status == 201 else "", status=status)

    async def _misbehave(self, connection: asyncio.Transport) -> None:
        if self.fault == "nonsense":
            connection.write(b"\x00Thank you for your letter.\r\n\r\n")
        await self.changes.until(lambda: self.fault != "slow")
        connection.close()

    def _log(self, jws: Json) -> int:
        header, event = (json.loads(_decoded(jws[part])) for part in ("protected", "payload"))
        if header["alg"] not in self.algorithms:
            return 438
        if not (self._verifies(jws) if header["alg"] == "EdDSA" else jws["signature"] == ""):
            return 434
        if not set(event) >= _COMMON:
            return 460
        if (status := self.refused.get(event["logEventType"], 201)) == 201:
            self.events.append(event)
        return status

    def _verifies(self, jws: Json) -> bool:
        from cryptography import x509
        from cryptography.exceptions import InvalidSignature
        from cryptography.hazmat.primitives.asymmetric.ed448 import Ed448PublicKey

        key = self._trusted and x509.load_pem_x509_certificate(self._trusted).public_key()
        if not isinstance(key, Ed448PublicKey):
            return False
        try:
            key.verify(_decoded(jws["signature"]), f"{jws['protected']}.{jws['payload']}".encode())
        except InvalidSignature:
            return False
        return True


def write_signing_file(path: Path, name: str = "gateway.example.org") -> Path:
    """A new Ed448 key, after a certificate that it has signed itself."""
    from cryptography import x509
    from cryptography.hazmat.primitives.asymmetric.ed448 import Ed448PrivateKey
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key, now = Ed448PrivateKey.generate(), datetime.now(UTC)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    draft = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now, now + timedelta(days=1))
    secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    path.write_bytes(draft.sign(key, None).public_bytes(Encoding.PEM) + secret)
    return path


def _decoded(text: str) -> bytes:
    return base64.urlsafe_b64decode(text + "==")
