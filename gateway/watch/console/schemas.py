"""What the routes return, as types from which the OpenAPI description is drawn. Tests hold them true."""

from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Literal

from pydantic import BaseModel, ConfigDict

from keypulse.gateway.base.events import Json
from keypulse.gateway.calls.record import CallRecord, Outcome
from keypulse.gateway.sides.spans.psap import PsapSettings
from keypulse.gateway.sides.trunks.formats import FormatName
from keypulse.gateway.watch.evidence.tape import Kind
from keypulse.gateway.watch.evidence.trail import Finding


class Output(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, defer_build=True)


class Event(Output):
    """Other fields follow from `kind`."""

    kind: str
    time: float
    call: str | None = None


@dataclass(kw_only=True)
class Call(CallRecord):
    """Times are Unix seconds. `outcome` is null while the call is up."""

    outcome: Outcome | Literal["interrupted"] | None = None  # type: ignore[assignment]
    events: list[Event] | None = None
    findings: list[Finding] | None = None


class Versions(Output):
    fingerprint: str
    versions: list[dict[str, int]]


class Health(Output):
    ready: bool
    trunks: int
    in_service: int


class Session(Output):
    guarded: bool
    """The gateway asks for a token."""


class Trunk(Output):
    """An MF trunk in either direction, or an ISUP circuit."""

    name: str
    span: str
    channel: int
    group: str
    state: str
    alarm: str | None
    call: str | None
    format: str | None = None
    service: str | None = None
    """Only a trunk toward a PSAP has one, and only such a trunk can be busied, restored or tested."""
    barred: Literal["busied", "out", "made_busy", "key_closed"] | None = None
    """Why it takes no new call, whatever its state. The last two are its group's."""
    tx_off_hook: bool | None = None
    rx_off_hook: bool | None = None
    spill: str | None = None
    last_test: str | None = None
    cic: int | None = None
    return_loss: float | None = None
    """dB, as measured in its latest call. Null if no echo was found."""
    echo_delay: float | None = None
    """Seconds."""


class TestedTrunk(Trunk):
    failure: str | None = None
    """After a test: why it failed, or null if it passed."""


class Group(Output):
    name: str
    format: str
    trunks: int
    in_service: int
    made_busy: bool
    key_closed: bool
    """The PSAP's own make-busy key is closed, which `restore` cannot undo."""
    key_channel: str | None
    guard: float
    waiting: int


class Pool(Output):
    name: str
    group: str
    carrier: str | None
    ranges: list[str]
    size: int
    live: int
    held: int
    free: int


class Alarm(Output):
    name: str
    subject: str
    severity: Literal["minor", "major", "critical"]
    text: str
    since: float
    dms_log: str | None


class Boundaries(Output):
    """GeoJSON, with `esn` and `name` among each feature's properties."""

    type: Literal["FeatureCollection"]
    features: list[Json]


class Tape(Output):
    trunk: str
    kind: Kind
    time: float
    seconds: float
    heard: str
    """The MF and DTMF read from its audio."""
    summary: list[Json]
    measurements: list[Json]
    """Both are as `keypulse decode --json` gives them."""


class Tapes(Output):
    tapes: list[Tape]
    conversation: bool
    """There is a conversation.wav."""


class Phase(StrEnum):
    IDLE = auto()
    SEIZED = auto()
    COLLECTING = auto()
    TESTING = auto()
    RINGING = auto()
    TALKING = auto()
    HUNG_UP = auto()


@dataclass(kw_only=True)
class Ani:
    spill: str
    """As it was heard, such as `KP 40 9195550100 STP`."""
    format: FormatName | None = None
    """None for a garbled spill or a test call."""
    number: str = "0000000000"
    """Ten digits, or an NPD of 0 to 3 and seven. All zeros is an ANI failure."""
    pani: str | None = None
    flashing: bool = False
    test: bool = False


class Position(Output):
    """One trunk, as the simulated PSAP knows it."""

    name: str
    phase: Phase
    ani: Ani | None
    screen: str | None
    heard: str
    """The end of what its TTY has read."""


class PhoneCall(Output):
    sip_call_id: str
    number: str | None
    state: Literal["calling", "answered", "ended"]
    status: int | None
    """The latest response to its INVITE."""
    has_text: bool
    heard: str
    """The end of the real-time text that it has been sent."""


class Bench(Output):
    psaps: dict[str, PsapSettings]
    groups: dict[str, str]
    """The format of each group that a test call may ring."""
    codes: dict[str, str]
    """Whom each transfer code reaches."""
    positions: list[Position]
    calls: list[PhoneCall]
