"""The `[logging_service]` section. `url` is the whole address of the service's `/LogEvents`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from keypulse.gateway.base.settings import PathField, Section, UserError
from keypulse.gateway.watch.alarms.settings import OutboxSettings
from keypulse.gateway.watch.logging_service.jws import Signer

EventType = Literal[
    "CallStartLogEvent",
    "CallEndLogEvent",
    "CallStateChangeLogEvent",
    "CallTransferLogEvent",
    "CallSignalingMessageLogEvent",
    "MediaStartLogEvent",
    "MediaEndLogEvent",
    "MessageLogEvent",
    "NonRtpMediaMessageLogEvent",
    "GatewayCallLogEvent",
    "LegacyDigitsLogEvent",
    "HookflashLogEvent",
    "AliLocationQueryLogEvent",
    "AliLocationResponseLogEvent",
    "LocationQueryLogEvent",
    "LocationResponseLogEvent",
    "AdditionalDataQueryLogEvent",
    "AdditionalDataResponseLogEvent",
    "LostQueryLogEvent",
    "LostResponseLogEvent",
    "EidoLogEvent",
    "ElementStateChangeLogEvent",
    "ServiceStateChangeLogEvent",
    "QueueStateChangeLogEvent",
    "RecCallStartLogEvent",
    "RecCallEndLogEvent",
    "RecMediaStartLogEvent",
    "RecMediaEndLogEvent",
    "SipRecMetadataLogEvent",
]
DisputedMember = Literal["localUse", "mediaLabal"]
"""NENA's schema allows the first and requires the second, and a service may refuse either."""


class SigningSettings(Section):
    certificate: PathField
    """PEM: ours, then those of its intermediate authorities."""
    key: PathField | None = None
    """Ed448. Left out, it is read from the certificate's file."""
    url: Annotated[str, Field(pattern=r"^https://[!-~]+$")] | None = None
    """Where the certificates are published. With it, events refer to them instead of holding them."""

    def signer(self) -> Signer:
        return Signer(self.certificate, self.key or self.certificate, self.url)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        try:
            self.signer()
        except UserError as error:
            raise ValueError(str(error)) from None
        return self


class LoggingServiceSettings(OutboxSettings):
    agency: str = Field(pattern=r"^[A-Za-z0-9.-]+$")
    """The `agencyId` of every event: the domain name of whoever runs the gateway."""
    spool: PathField | None = None
    """The folder for events that wait. Left out, it is beside the store."""
    max_bytes: int = Field(default=64 * 2**20, ge=2**20, le=2**30)
    """Of the events that wait for one service."""
    omit: tuple[Literal[EventType, DisputedMember], ...] = ()
    signing: SigningSettings | None = None
    second: OutboxSettings | None = None
    """Another service, which gets every event too."""
