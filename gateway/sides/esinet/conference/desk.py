"""What the parts of one call's conference share: the way out, the ladder, the record and the alarm."""

from collections.abc import Callable
from dataclasses import dataclass

from keypulse.gateway.base.events import Condition, EventStream, Note
from keypulse.gateway.sides.esinet.conference.settings import ConferenceSettings
from keypulse.gateway.sides.esinet.hops import Hops
from keypulse.gateway.sides.esinet.leg import signal_of
from keypulse.gateway.sides.esinet.settings import SipSettings
from keypulse.sip.agent import UserAgent
from keypulse.sip.dialog import Trace

FOCUS = "focus"
"""The alarm's subject for any bridge that came with a call."""


@dataclass(frozen=True)
class Desk:
    call: str
    agent: UserAgent
    hops: Hops
    sip: SipSettings
    events: EventStream

    @property
    def settings(self) -> ConferenceSettings:
        return self.sip.conference

    def tracer(self) -> Callable[[Trace], None]:
        return lambda trace: self.events.publish(signal_of(trace, self.call, "bridge"))

    def note(self, text: str, *, warning: bool = False) -> None:
        self.events.publish(Note(call=self.call, label=text, warning=warning))

    def failed(self, bridge: str, why: str) -> None:
        self.note(text := f"the bridge failed: {why}", warning=True)
        self.events.publish(Condition(name="bridge_failed", subject=bridge, active=True, text=text))

    def worked(self, bridge: str) -> None:
        self.events.publish(Condition(name="bridge_failed", subject=bridge, active=False))
