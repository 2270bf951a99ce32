"""The three states that a PSAP notifies (NENA-STA-010.3 sections 2.4.1, 2.4.2 and 4.2.1.3), as bodies.

Public sources disagree on two of them: one nests the members under the package's name, and one does not.
"""

import json
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal

from keypulse.sip.body import Part

EVENT = "emergency-ElementState"
CONTENT_TYPE = "application/EmergencyCallData.ElementState+json"

Shape = Literal["nested", "flat"]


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
        return Package.ELEMENT.part(body(Package.ELEMENT, Queue(state=self), domain, "nested"))


_SERVICE = {State.SERVICE_DISRUPTION: "Partial", State.SCHEDULED_MAINTENANCE: "ScheduledMaintenanceDown"}
"""The others have the element's names."""
_QUEUE = {State.SCHEDULED_MAINTENANCE: "Disabled", State.GOING_DOWN: "Disabled", State.DOWN: "Inactive"}


class Package(StrEnum):
    ELEMENT = "emergency-ElementState"
    SERVICE = "emergency-ServiceState"
    QUEUE = "emergency-QueueState"

    @classmethod
    def named(cls, event: str) -> "Package | None":
        return next((each for each in cls if each.lower() == event.lower()), None)

    @property
    def content_type(self) -> str:
        return f"application/EmergencyCallData.{self.removeprefix('emergency-')}+json"

    def part(self, body: dict[str, Any]) -> Part:
        return Part(self.content_type, json.dumps(body).encode())


@dataclass(frozen=True)
class Queue:
    """The trunks that lead to one PSAP, or to all of them. A call has its place until it ends."""

    name: str = "sos"
    state: ElementState = ElementState()
    calls: int = 0
    places: int = 0
    """Trunks in service."""


def body(package: Package, queue: Queue, domain: str, shape: Shape) -> dict[str, Any]:
    state, reason = queue.state.state, queue.state.reason
    if package is Package.SERVICE:
        service = {"name": "PSAP", "domain": domain, "serviceId": domain}
        return {"service": service, "serviceState": {"state": _SERVICE.get(state, state), "reason": reason}}
    if package is Package.ELEMENT:
        members = {"elementDomain" if shape == "nested" else "elementId": domain}
        return _shaped("elementState", members | {"state": state, "reason": reason}, shape)
    lengths = {"queueLength": queue.calls, "queueMaxLength": queue.places}
    told = {"queueUri": f"sip:{queue.name}@{domain}", **lengths, "state": _queue_state(queue, shape)}
    return _shaped("queueState", told, shape)


def _queue_state(queue: Queue, shape: Shape) -> str:
    """The flat shape's source knows no `Full`."""
    full = queue.state.state is State.OVERLOADED or 0 < queue.places <= queue.calls
    otherwise = ("Full" if shape == "nested" else "Inactive") if full else "Active"
    return _QUEUE.get(queue.state.state, otherwise)


def _shaped(name: str, members: dict[str, Any], shape: Shape) -> dict[str, Any]:
    return {name: members} if shape == "nested" else members
