"""The `[spans.NAME]` sections."""

from typing import Annotated, Literal

from pydantic import Field

from keypulse.gateway.lab.settings import PsapSettings
from keypulse.gateway.settings import AddressField, Section


class LoopSpan(Section):
    """A span with a simulated PSAP on its far end."""

    type: Literal["loop"]
    psap: PsapSettings = PsapSettings()


class UdpSpan(Section):
    """A T1 in datagrams."""

    type: Literal["udp"]
    listen: AddressField
    peer: AddressField
    clock: bool = True
    """False answers the peer's frames in place of sending our own, for the far one of two gateways."""


SpanSettings = Annotated[LoopSpan | UdpSpan, Field(discriminator="type")]
