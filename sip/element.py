"""The state that an NG9-1-1 element reports of itself (NENA-STA-010.3 section 2.4.1)."""

import json
from dataclasses import dataclass
from enum import StrEnum

from keypulse.sip.body import Part

EVENT = "emergency-ElementState"
CONTENT_TYPE = "application/EmergencyCallData.ElementState+json"


class State(StrEnum):
    NORMAL = "Normal"
    OVERLOADED = "Overloaded"
    SERVICE_DISRUPTION = "ServiceDisruption"
    SCHEDULED_MAINTENANCE = "ScheduledMaintenance"
    GOING_DOWN = "GoingDown"
    DOWN = "Down"


@dataclass(frozen=True)
class ElementState:
    state: State = State.NORMAL
    reason: str = ""

    @property
    def takes_calls(self) -> bool:
        """True of an overloaded element: a proxy that shunned it until its next probe would idle trunks."""
        return self.state in (State.NORMAL, State.OVERLOADED, State.SERVICE_DISRUPTION)

    def __str__(self) -> str:
        return f"{self.state}: {self.reason}" if self.reason else self.state

    def to_part(self, domain: str) -> Part:
        members = {"elementDomain": domain, "state": self.state, "reason": self.reason}
        return Part(CONTENT_TYPE, json.dumps({"elementState": members}).encode())
