"""A running gateway's HTTP routes, as a command sees them."""

import hashlib
import ipaddress
import re
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import aiohttp
from yarl import URL

from keypulse.gateway.base.files import read_text
from keypulse.gateway.base.settings import Address, UserError
from keypulse.gateway.base.tomlfile import validate
from keypulse.gateway.service.config import load_config
from keypulse.gateway.watch.console.settings import HttpSettings
from keypulse.sip.tls import system_context

DEFAULT_CONFIG = Path("keypulse.toml")
# A test call may wait a minute for its trunk, and another for its tone.
READ_TIMEOUT = aiohttp.ClientTimeout(total=10)
WORK_TIMEOUT = aiohttp.ClientTimeout(total=180, connect=10)


class Remote:
    def __init__(self, session: aiohttp.ClientSession, url: URL) -> None:
        self._session = session
        self._url = url

    async def get(self, path: str) -> Any:
        return await self._request("GET", path, READ_TIMEOUT)

    async def post(self, path: str) -> Any:
        return await self._request("POST", path, WORK_TIMEOUT)

    async def _request(self, method: str, path: str, timeout: aiohttp.ClientTimeout) -> Any:
        url = self._url / path.lstrip("/")
        try:
            async with self._session.request(method, url, timeout=timeout, allow_redirects=False) as response:
                if response.status == 401:
                    raise UserError(f"{self._url}: the token is missing or wrong; give --token or --config")
                if response.status != 200:
                    raise UserError(f"{url}: answered {response.status} {response.reason}; check the address")
                return await response.json()
        except (aiohttp.ClientSSLError, aiohttp.ServerFingerprintMismatch):
            fix = "give its own --config, or name its authority in SSL_CERT_FILE"
            raise UserError(f"{self._url}: its certificate is not trusted; {fix}") from None
        except (aiohttp.ContentTypeError, ValueError):
            raise UserError(f"{self._url}: is not a Keypulse gateway; check the address") from None
        except (aiohttp.ClientError, OSError):
            raise UserError(f"{self._url}: no gateway answers; start it, or give --url or --config") from None


@asynccontextmanager
async def connect(config: Path | None, url: str | None, token: str | None) -> AsyncIterator[Remote]:
    """`url` and `token` each take the place of what the configuration says."""
    settings = _settings(config, url)
    if token and token.startswith(("file:", "env:")):
        secret, token = validate(HttpSettings, {"token": token}, "--token", Path()).token, None
    else:
        secret = settings.token
    token = token or (secret.value if secret else None)
    if token and not token.isprintable():
        raise UserError("the token has more than one line; keep only the token")
    own = None if url else settings.tls.certificate
    base = _base(url) if url else URL(f"{'https' if own else 'http'}://{_reachable(settings.listen)}")
    trust = _fingerprint(own) if own else system_context() if base.scheme == "https" else True
    async with aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(ssl=trust),
        headers={"Authorization": f"Bearer {token}"} if token else None,
    ) as session:
        yield Remote(session, base)


def _fingerprint(certificate: Path) -> aiohttp.Fingerprint:
    """The gateway must show exactly this one, which seldom names the address that it listens on."""
    if not (pem := re.search(r"(?s)-+BEGIN CERTIFICATE-+.*?-+END CERTIFICATE-+", read_text(certificate))):
        raise UserError(f"http.tls.certificate: {certificate} is not a PEM certificate")
    return aiohttp.Fingerprint(hashlib.sha256(ssl.PEM_cert_to_DER_cert(pem[0])).digest())


def _settings(config: Path | None, url: str | None) -> HttpSettings:
    if config or (not url and DEFAULT_CONFIG.exists()):
        return load_config(config or DEFAULT_CONFIG).http
    return HttpSettings()


def _base(text: str) -> URL:
    try:
        url = URL(text if "://" in text else f"http://{text}")
    except ValueError:
        url = URL()
    if url.scheme not in ("http", "https") or not url.host or url.user is not None:
        raise UserError(f"--url: {text!r} is not an address such as http://127.0.0.1:8911")
    return url


def _reachable(listen: Address) -> Address:
    host = ipaddress.ip_address(listen.host)
    loopback = "::1" if host.version == 6 else "127.0.0.1"
    return Address(loopback, listen.port) if host.is_unspecified else listen
