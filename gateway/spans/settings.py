"""The `[spans.NAME]` sections."""

from typing import Annotated, Literal

from pydantic import Field

from keypulse.gateway.lab.settings import PsapSettings
from keypulse.gateway.settings import AddressField, Section


class Impairments(Section):
    """What a real line does to a signal, for a software span to imitate."""

    robbed_bits: bool = False
    loss: float = Field(default=0.0, ge=0, le=60)
    """dB."""
    noise: float | None = Field(default=None, ge=-90, le=0)
    """dBm0."""
    slips: float = Field(default=0.0, ge=0, le=100)
    """Frame slips in a second."""
    bounce: float = Field(default=0.0, ge=0, le=1)
    """Seconds for which a hook change chatters."""
    seed: int = 0


class _Span(Section):
    psap: PsapSettings = PsapSettings()
    """The simulated PSAP on the far end: built into a `loop` span, and run by `keypulse psap` on others."""


class LoopSpan(_Span):
    """A span with a simulated PSAP on its far end."""

    type: Literal["loop"]
    impairments: Impairments = Impairments()


class UdpSpan(_Span):
    """A T1 in datagrams."""

    type: Literal["udp"]
    listen: AddressField
    peer: AddressField
    clock: bool = True
    """False answers the peer's frames in place of sending our own, for the far one of two gateways."""
    impairments: Impairments = Impairments()
    """Applied to what each end receives."""


SpanSettings = Annotated[LoopSpan | UdpSpan, Field(discriminator="type")]
