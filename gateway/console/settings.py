"""The `[http]` section."""

from typing import Self

from pydantic import model_validator

from keypulse.gateway.secret import SecretField
from keypulse.gateway.settings import Address, AddressField, Section


class HttpSettings(Section):
    listen: AddressField = Address("127.0.0.1", 8911)
    token: SecretField | None = None
    """Asked for by every route under /api."""

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if not self.listen.is_loopback and not self.token:
            raise ValueError('listen is beyond loopback; add token = "file:PATH" or "env:NAME"')
        return self
