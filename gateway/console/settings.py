"""The `[http]` section."""

import ssl
from typing import Self

from pydantic import model_validator

from keypulse.gateway.esinet.settings import TlsSettings
from keypulse.gateway.secret import SecretField
from keypulse.gateway.settings import Address, AddressField, Section


class HttpSettings(Section):
    listen: AddressField = Address("127.0.0.1", 8911)
    token: SecretField | None = None
    """Asked for by every route under /api."""
    tls: TlsSettings = TlsSettings()
    allow_plain: bool = False
    """Serve HTTP without TLS beyond loopback, as behind a proxy that adds it."""

    def tls_context(self) -> ssl.SSLContext | None:
        return self.tls.contexts("http.tls")[0] if self.tls.certificate else None

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if not self.listen.is_loopback and not self.token:
            raise ValueError('listen is beyond loopback; add token = "file:PATH" or "env:NAME"')
        if not self.listen.is_loopback and not (self.tls.certificate or self.allow_plain):
            fix = 'add [http.tls] certificate = "cert.pem", or set allow_plain = true'
            raise ValueError(f"listen is beyond loopback, where the token would travel in the clear; {fix}")
        return self
