"""The `[http]` section."""

import ssl
from typing import Self

from pydantic import field_validator, model_validator

from keypulse.gateway.base.secret import Secret, SecretField
from keypulse.gateway.base.settings import Address, AddressField, Section
from keypulse.gateway.sides.esinet.settings import TlsSettings

_SHORTEST_TOKEN = 16
_MAKE_ONE = "make one with: openssl rand -hex 16"


class HttpSettings(Section):
    listen: AddressField = Address("127.0.0.1", 8911)
    token: SecretField | None = None
    """Asked for by every route under /api."""
    tls: TlsSettings = TlsSettings()
    allow_plain: bool = False
    """Serve HTTP without TLS beyond loopback, as behind a proxy that adds it."""

    def tls_context(self) -> ssl.SSLContext | None:
        return self.tls.contexts("http.tls")[0] if self.tls.certificate else None

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: Secret | None) -> Secret | None:
        if token and not (token.value.isascii() and token.value.isprintable()):
            raise ValueError(f"the token must be one line of ASCII; {_MAKE_ONE}")
        return token

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if self.tls.key and not self.tls.certificate:
            raise ValueError('tls has a key but no certificate; add certificate = "cert.pem"')
        if self.listen.is_loopback:
            return self
        if not self.token:
            raise ValueError('listen is beyond loopback; add token = "file:PATH" or "env:NAME"')
        if len(self.token.value) < _SHORTEST_TOKEN:
            raise ValueError(f"beyond loopback the token needs {_SHORTEST_TOKEN} characters; {_MAKE_ONE}")
        if not (self.tls.certificate or self.allow_plain):
            fix = 'add [http.tls] certificate = "cert.pem", or set allow_plain = true'
            raise ValueError(f"listen is beyond loopback, where the token would travel in the clear; {fix}")
        return self
