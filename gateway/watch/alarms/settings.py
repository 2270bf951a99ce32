"""The `[alarms]` section. Times are in seconds, and the defaults are those of ATIS-0100034."""

import ssl
from contextlib import suppress
from typing import Annotated, Self

from pydantic import Field, model_validator
from yarl import URL

from keypulse.gateway.base.secret import SecretField
from keypulse.gateway.base.settings import PathField, Section, written_as_text
from keypulse.sip.tls import client_context

LONGEST_PAUSE = 60.0


def _url(text: str) -> URL:
    with suppress(ValueError):
        url = URL(text)
        if url.scheme in ("http", "https") and url.host and url.host.encode("idna"):
            return url
    raise ValueError("is not a URL; write one such as https://noc.example.org/alarms")


class OutboxSettings(Section):
    url: Annotated[URL, written_as_text(URL, _url)]
    token: SecretField | None = None
    """Sent as a bearer token."""
    ca: PathField | None = None
    """PEM certificates to trust, in place of the system's."""
    certificate: PathField | None = None
    """A PEM file with our own certificate and its private key, for a server that asks for one."""
    queue: int = Field(default=10_000, ge=1, le=1_000_000)
    """Messages that may wait. One more takes the place of the oldest."""
    timeout: float = Field(default=10, gt=0, le=120)
    retry: float = Field(default=1, gt=0, le=LONGEST_PAUSE)
    """The first pause after a failure. Each later one is twice as long."""

    def tls(self) -> ssl.SSLContext:
        return client_context(self.certificate, authorities=self.ca)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.token and self.url.user is not None:
            raise ValueError("url has a user name, and token is set too; keep one of them")
        if self.token and not self.token.value.isprintable():
            raise ValueError("token has more than one line; keep only the token")
        try:
            self.tls()
        except OSError as error:
            files = " or ".join(str(path) for path in (self.ca, self.certificate) if path)
            raise ValueError(f"cannot use {files}: {error.strerror}; name a PEM file") from None
        return self


class AlarmSettings(Section):
    window: float = Field(default=300, ge=1, le=86400)
    """What the three counts below are taken over. A count of 0 turns its alarm off."""
    wink_failures: int = Field(default=10, ge=0)
    treatments: int = Field(default=20, ge=0)
    deliveries: int = Field(default=0, ge=0)
    """The standard gives no figure for this one."""
    reminder: float = Field(default=180, ge=1, le=86400)
    """Between reminders that a group has trunks out of service."""
    webhook: OutboxSettings | None = None
