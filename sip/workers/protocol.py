"""What the pool and a worker tell each other, one line of JSON at a time. `key` names a call."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import get_args

from keypulse.sip.codecs import USUAL
from keypulse.sip.rtp.latch import Remote
from keypulse.sip.rtp.quality import Quality


class Srtp(IntEnum):
    """Numbered as `pjmedia_srtp_use`."""

    OFF = 0
    OPTIONAL = 1
    REQUIRED = 2


class Job(Enum):
    """What the nursery is asked to fork."""

    WORK = b"w"
    SURVEY = b"s"


@dataclass(frozen=True)
class Named:
    """A survey's first finding."""

    version: str


@dataclass(frozen=True)
class Unfit:
    reason: str
    """Follows the build's name in a sentence."""


@dataclass(frozen=True)
class Build:
    """What one process of a build of PJSIP has room for. It may have more accounts."""

    version: str
    calls: int
    sockets: int
    """As the limit on open files allows."""
    accounts: int
    codecs: Sequence[str]

    @property
    def streams(self) -> int:
        """Each has an RTP and an RTCP socket. One more is left for a call that changes its IP version."""
        return max(self.sockets // 2 - 1, 0)

    @property
    def calls_per_worker(self) -> int:
        return min(self.calls, self.streams)


@dataclass(frozen=True)
class Setup:
    """A worker's first command."""

    first_port: int
    last_port: int
    rtp_timeout: float
    heartbeat: float
    calls: int = 4
    codecs: Sequence[str] = USUAL


@dataclass(frozen=True)
class Open:
    """Take this INVITE, or make one if it is empty. RTP is bound to `address`."""

    key: str
    slot: int
    address: str
    srtp: int
    invite: str


@dataclass(frozen=True)
class Bind:
    """Describe the call's RTP at this address from now on."""

    key: str
    address: str


@dataclass(frozen=True)
class Aim:
    """An offer and its answer have settled where the far end is. `local` is our address toward it."""

    key: str
    local: str
    remote: Remote
    events: Sequence[int] = ()
    """The payload types that carry keys."""
    tag: int = 0
    mki: int = 0
    """The bytes of each, in the far end's SRTP."""


@dataclass(frozen=True)
class Keypress:
    """A key as a telephone event: one to send, or one that came."""

    key: str
    symbol: str


@dataclass(frozen=True)
class Ignored:
    """Audio keeps coming from a source that is not the far end."""

    key: str
    host: str
    port: int


@dataclass(frozen=True)
class Rated:
    """The call's audio so far. It comes with each heartbeat, so that it is there however the call ends."""

    key: str
    quality: Quality


@dataclass(frozen=True)
class Answer:
    key: str
    status: int


@dataclass(frozen=True)
class Reoffer:
    """Send a re-INVITE, to which the edge will add a stream. `held` begins or ends a hold."""

    key: str
    held: bool | None = None


@dataclass(frozen=True)
class Drop:
    """Forget the call. The edge takes leave of the far end."""

    key: str


@dataclass(frozen=True)
class Sip:
    """A message in either direction. Going in it has no addresses, and `fork` tells early dialogs apart."""

    key: str
    text: str
    fork: str = "far"


@dataclass(frozen=True)
class Ping:
    """Asks for a heartbeat. A worker with no call sends none unasked."""


@dataclass(frozen=True)
class Started:
    pid: int


@dataclass(frozen=True)
class Alive:
    """The heartbeat. `limit` is how many calls the worker can hold."""

    limit: int


@dataclass(frozen=True)
class Over:
    """The worker cannot go on with the call."""

    key: str
    status: int
    reason: str
    silence: bool = False
    """It could go on, but no audio has come. This is repeated until some does."""


Command = Open | Bind | Aim | Keypress | Answer | Reoffer | Drop | Sip
Report = Sip | Keypress | Ignored | Over
"""These two are about one call."""
Line = Command | Report | Rated | Setup | Ping | Started | Alive | Named | Unfit | Build

_KINDS: dict[str, type[Line]] = {kind.__name__: kind for kind in get_args(Line)}


def encode(line: Line) -> bytes:
    return json.dumps([type(line).__name__, *vars(line).values()]).encode() + b"\n"


def decode(data: bytes) -> Line:
    kind, *fields = json.loads(data)
    return _KINDS[kind](*fields)
