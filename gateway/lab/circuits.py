"""What a carrier's switch does to its circuits, and the gateway only ever answers."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from keypulse.dsp.pump import Port
from keypulse.gateway.sides.tandem import isup
from keypulse.gateway.sides.tandem.asp import wrap
from keypulse.gateway.sides.tandem.iam import Iam
from keypulse.gateway.sides.tandem.isup import Code, Message, Parameter, Type
from keypulse.gateway.sides.tandem.settings import TandemSettings
from keypulse.gateway.sides.tandem.tandem import Tandem, _now

CHECK_TONE = 2010
"""Hz, for a continuity check on a four-wire circuit."""
_CHECK_REQUIRED = b"\x04"


@dataclass(frozen=True, kw_only=True)
class CheckedIam(Iam):
    """It asks for its circuit to be looped until a COT follows."""

    def parameters(self, settings: TandemSettings) -> tuple[Parameter, ...]:
        usual = super().parameters(settings)
        return tuple((code, _CHECK_REQUIRED if code == Code.CONNECTION else value) for code, value in usual)


class CarrierSwitch(Tandem):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.heard: list[Message] = []
        self._blocked: set[int] = set()

    @property
    def settled(self) -> bool:
        """Each reset, blocking and unblocking has been acknowledged."""
        return self.ready and not any("t12" in each.deadlines for each in self._group.circuits.values())

    def port_of(self, cic: int) -> Port:
        return self._lines[cic].port

    def cic_of(self, port: Port) -> int:
        return next(cic for cic, line in self._lines.items() if line.port is port)

    def send(self, kind: Type, cic: int, *parameters: Parameter) -> None:
        """Past its own circuits, which stay as they are. It is lost while the link is down."""
        if self._group.linked:
            self._link.send(wrap(Message(kind, cic, parameters), self.settings))

    def block(self, cics: Iterable[int], blocked: bool) -> None:
        (self._blocked.update if blocked else self._blocked.difference_update)(cics)
        self._follow_alarms()

    def reset(self, cics: Iterable[int]) -> None:
        for cic in cics:
            # A circuit that is said to be unknown gives up its call, and is reset when its timer runs out.
            for trigger in Type.UCIC, "t27":
                self._group.circuits[cic].handle(trigger, _now())
        self._settle()

    def _follow_alarms(self) -> None:
        for cic, line in self._lines.items():
            if cic in self._blocked and not line.alarm:
                self._group.circuits[cic].block(True, _now())
            else:
                self._group.alarm(cic, line.alarm is not None, _now())
        self._settle()

    def _receive(self, data: bytes, frame: bytes) -> None:
        with suppress(isup.MalformedError):
            self.heard.append(isup.decode(data))
        super()._receive(data, frame)
