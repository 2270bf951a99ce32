"""The `[ecrf]` section: the gateway's own LoST server."""

from typing import Self

from pydantic import Field, model_validator

from keypulse.gateway.base.settings import AddressField
from keypulse.gateway.base.tls import ServerTls


class EcrfSettings(ServerTls):
    listen: AddressField
    sip_host: str | None = Field(default=None, pattern=r"^[A-Za-z0-9.:\[\]-]+(;transport=(udp|tcp|tls))?$")
    """The host in the URIs of this gateway's own destinations. By default, that of `sip.listen`."""
    expires: int = Field(default=3600, ge=0, le=366 * 86400)
    """Seconds for which a mapping may be kept. With 0 it is `NO-CACHE`."""

    @model_validator(mode="after")
    def _private(self) -> Self:
        if not (self.certificate or self.listen.is_loopback):
            raise ValueError('listen is beyond loopback, which needs TLS; add certificate = "cert.pem"')
        return self
