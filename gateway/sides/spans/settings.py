"""The `[spans.NAME]` sections."""

import re
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Annotated, Literal, Protocol, Self

from pydantic import Field, model_validator

from keypulse.gateway.base.settings import CHANNELS_PER_SPAN, AddressField, Section, written_as_text
from keypulse.gateway.sides.spans.impairments import Impairments as Impairments
from keypulse.gateway.sides.spans.psap import PsapSettings

Signalling = Literal["cas", "clear"]
"""What a channel carries, in DAHDI's words: an MF trunk's hook bits, or an ISUP circuit's audio alone."""


class _Span(Section):
    psap: PsapSettings = PsapSettings()
    """The simulated PSAP on the far end: built into a `loop` span, and run by `keypulse psap` on others."""
    echo_tail: float = Field(default=0.064, ge=0, le=0.128)
    """The longest echo that is cancelled, in seconds. 0 is none."""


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

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if (":" in self.listen.host) != (":" in self.peer.host):
            raise ValueError("listen and peer cannot reach each other; make them both IPv4 or both IPv6")
        if self.listen == self.peer and self.peer.port:
            raise ValueError("listen and peer are the same; give each end its own port")
        return self


def _bits(text: str) -> str:
    if not re.fullmatch(r"[01]{4}", text):
        raise ValueError(f"{text!r} is not the bits A, B, C and D; write four of 0 and 1, such as 1111")
    return text


def _pattern(text: str) -> str:
    if not re.fullmatch(r"[01x]{4}", text.lower()) or text[:2].lower() == "xx":
        raise ValueError(f"{text!r} is not a test of A or B; write four of 0, 1 and x (either), such as 1xxx")
    return text.lower()


Bits = Annotated[str, written_as_text((), _bits)]
BitPattern = Annotated[str, written_as_text((), _pattern)]


class DahdiSpan(_Span):
    """A port of a T1 card."""

    type: Literal["dahdi"]
    span: int = Field(default=1, ge=1, le=128)
    """DAHDI's number for the port."""
    first_channel: int | None = Field(default=None, ge=1, le=1024)
    """DAHDI's number for its first channel, where the spans before it are not all T1s."""
    crossover: int | None = Field(default=None, ge=1, le=128)
    """A spare port, cabled to this one, for `keypulse psap`."""

    framing: Literal["esf", "d4"] = "esf"
    coding: Literal["b8zs", "ami"] = "b8zs"
    timing: int = Field(default=0, ge=0, le=128)
    """0 gives the far end our clock. 1 takes the far end's, 2 does so if the span with 1 fails, and so on."""
    build_out: int = Field(default=0, ge=0, le=7)

    tx_on_hook: Bits = "0000"
    tx_off_hook: Bits = "1111"
    rx_off_hook: BitPattern = "1xxx"
    rx_gain: float = Field(default=0.0, ge=-24, le=12)
    tx_gain: float = Field(default=0.0, ge=-24, le=12)
    echo_canceller: Literal["hwec", "mg2", "kb1", "sec", "sec2", "oslec"] | None = None
    echo_taps: Literal[32, 64, 128, 256, 512, 1024] = 128
    buffer: float = Field(default=0.04, ge=0.02, le=0.3)
    """Seconds of audio written ahead of the card: delay, and the longest stall that leaves no gap."""

    @property
    def numbers(self) -> range:
        """DAHDI's numbers for the channels."""
        first = self.first_channel or (self.span - 1) * CHANNELS_PER_SPAN + 1
        return range(first, first + CHANNELS_PER_SPAN)

    def far_end(self) -> Self:
        """The port that faces this one: it sends the bits that this one expects, and the reverse."""
        span = self.crossover or self.span
        off_hook = self.rx_off_hook.replace("x", "1")
        telling = 0 if self.tx_on_hook[0] != self.tx_off_hook[0] else 1
        return self.model_copy(
            update={
                "span": span,
                "first_channel": self.numbers.start + (span - self.span) * CHANNELS_PER_SPAN,
                "crossover": None,
                "timing": 0,
                "tx_off_hook": off_hook,
                "tx_on_hook": f"{int(off_hook, 2) ^ 0b1111:04b}",
                "rx_off_hook": ("x" * telling + self.tx_off_hook[telling]).ljust(4, "x"),
                "rx_gain": 0.0,
                "tx_gain": 0.0,
                "echo_canceller": None,
            }
        )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.tx_on_hook[:2] == self.tx_off_hook[:2]:
            raise ValueError("tx_on_hook and tx_off_hook look alike; make them differ in A or B")
        if self.framing == "d4" and self.rx_off_hook[2:] != "xx":
            raise ValueError(f'd4 carries no C or D bit; set rx_off_hook = "{self.rx_off_hook[:2]}xx"')
        if self.crossover == self.span:
            raise ValueError("crossover is the span itself; name another port, or remove it")
        if self.far_end().numbers.start < 1:
            raise ValueError("crossover would start before channel 1; name a T1 port of the same card")
        return self


SpanSettings = Annotated[LoopSpan | UdpSpan | DahdiSpan, Field(discriminator="type")]


class SpansConfig(Protocol):
    """What is read of a gateway's configuration to set up its spans."""

    spans: dict[str, SpanSettings]

    def signalling(self) -> dict[str, Signalling]: ...


def card_ports(spans: Mapping[str, SpanSettings]) -> Iterator[tuple[str, str, DahdiSpan]]:
    """Each port that the spans need: the span's name, the setting that claims the port, and the port."""
    for name, span in spans.items():
        if isinstance(span, DahdiSpan):
            yield name, f"spans.{name}.span", span
            if span.crossover:
                yield name, f"spans.{name}.crossover", span.far_end()


def clashes(spans: Mapping[str, SpanSettings]) -> Iterator[str]:
    for (_, setting, port), (name, other_setting, other) in combinations(card_ports(spans), 2):
        if port.span == other.span:
            yield f"{other_setting}: DAHDI span {port.span} is already {setting}; give each a port of its own"
        elif set(port.numbers) & set(other.numbers):
            yield f"spans.{name}.first_channel: its channels overlap those of {setting}; `lsdahdi` lists them"
