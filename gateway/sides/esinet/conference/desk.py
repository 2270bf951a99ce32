"""What the parts of one call's conference share: the way out, the ladder, the record and the alarm."""

from dataclasses import dataclass, replace

from keypulse.gateway.base.events import Condition, EventStream, Note
from keypulse.gateway.sides.esinet.hops import Hops
from keypulse.gateway.sides.esinet.leg import signal_of
from keypulse.gateway.sides.esinet.settings import ConferenceSettings, SipSettings
from keypulse.sip.agent import UserAgent
from keypulse.sip.content.text import clean
from keypulse.sip.dialog import Trace
from keypulse.sip.headers import NameAddr, read_params
from keypulse.sip.message import Message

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

    def trace(self, trace: Trace) -> None:
        signal = signal_of(trace, self.call, "bridge")
        self.events.publish(replace(signal, label=clean(f"{signal.label} {_subject(trace.message)}", 80)))

    def note(self, text: str, *, warning: bool = False) -> None:
        self.events.publish(Note(call=self.call, label=text, warning=warning))

    def failed(self, bridge: str, why: str) -> None:
        self.note(text := f"the bridge failed: {why}", warning=True)
        self.events.publish(Condition(name="bridge_failed", subject=bridge, active=True, text=text))

    def worked(self, bridge: str) -> None:
        self.events.publish(Condition(name="bridge_failed", subject=bridge, active=False))


def _subject(message: Message) -> str:
    """What tells one REFER or NOTIFY from the next, on a ladder."""
    if message.method == "REFER":
        uri = NameAddr.parse(message.get("Refer-To")).uri
        return f"{uri.params.get('method') or ''} {replace(uri, params={}, headers='')}"
    event = read_params(message.get("Event"))[0] if message.method else ""
    first_line = message.body[:80].partition(b"\r")[0].decode(errors="replace")
    return first_line.removeprefix("SIP/2.0") if event == "refer" else event
