"""The `[spans.NAME.psap]` sections: how a PSAP simulated on the far end behaves. Times are in seconds."""

from typing import Literal

from pydantic import Field

from keypulse.gateway.base.settings import Section


class Receiver(Section):
    """Its MF receiver's margins. They can only narrow those of the pump's detector."""

    weakest: float = Field(default=-40, ge=-40, le=3)
    strongest: float = Field(default=3, ge=-40, le=3)
    """dBm0 of each frequency."""
    twist: float = Field(default=20, ge=0, le=20)
    """dB between the two."""
    offset: float = Field(default=10, ge=0, le=10)
    """Per cent by which a frequency may be off."""
    kp: float = Field(default=0, ge=0, le=1)
    digit: float = Field(default=0, ge=0, le=1)
    gap: float = Field(default=0, ge=0, le=1)
    """The shortest of each."""


class PsapSettings(Section):
    answer: bool = True
    """False leaves calls ringing until someone answers by hand."""
    answer_after: float = Field(default=1.0, ge=0, le=600)
    hang_up_after: float | None = Field(default=None, ge=0, le=86400)
    """Counted from the answer. Unset, the call taker waits for the caller."""
    audio: Literal["echo", "tone", "silence"] = "echo"
    tone: int = Field(default=1004, ge=200, le=3400)
    """Hz, for `audio = "tone"`."""
    tty: bool = True
    """Read Baudot, and so keep it out of the echo."""
    tty_reply: str = Field(default="", max_length=1000)
    """Typed once in a call, when the first Baudot to arrive has ended."""
    call_takers: int | None = Field(default=None, ge=0)
    """Calls beyond this many ring until a call taker is free."""
    bid: Literal["pani", "callback"] = "pani"
    """Which of two numbers goes into the ALI bid. If it is a failure form, the other does."""
    bid_at: Literal["ring", "answer"] = "ring"
    flash_after: float | None = Field(default=None, gt=0, le=86400)
    """Counted from the answer."""
    flash_length: float = Field(default=0.5, gt=0, le=10)
    formats: tuple[Literal["npd8", "npa10", "emf10", "emf20"], ...] = ()
    """The only ones that it reads. Any other spill is an ANI failure."""
    test_call: Literal["tone", "silence", "ring"] = "tone"
    """With `ring`, it does not know the test code, and takes it for an ANI failure."""
    receiver: Receiver = Receiver()

    wink: bool = True
    wink_misses: float = Field(default=0, ge=0, le=1)
    """The share of seizures, chosen at random, that get no wink."""
    wink_delay: float = Field(default=0.1, ge=0, le=60)
    wink_length: float = Field(default=0.25, gt=0, le=10)
    disconnect: float = Field(default=0.15, ge=0, le=60)
    """How long the gateway must stay on-hook before the PSAP sees that a call has ended."""
    recovery: float = Field(default=0.2, ge=0, le=60)
    """A seizure this soon after the gateway went on-hook is missed, and gets no wink."""
    recovery_after_call: float | None = Field(default=None, ge=0, le=60)
    """In its place, once a call has rung."""
    late_wink: bool = False
    """Such a seizure is not missed, and gets its wink when the trunk has recovered."""
    line_hits: float = Field(default=0, ge=0, le=600)
    """How many times a minute, on average, each trunk's hook state is briefly reversed."""
    hit_length: float = Field(default=0.02, gt=0, le=1)
    seed: int = 0
    """For the faults that come at random."""
