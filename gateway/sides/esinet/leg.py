"""A SIP dialog as a leg of a call."""

import base64
from collections.abc import Callable
from dataclasses import replace

from keypulse.dsp.pump import Port
from keypulse.gateway.base.events import EventStream, Note, Signal
from keypulse.gateway.base.settings import Address
from keypulse.gateway.calls.legs import (
    Answered,
    Cause,
    Leg,
    Moved,
    Progress,
    Referred,
    Released,
    Setup,
)
from keypulse.gateway.sides.esinet.causes import cause_for, status_for
from keypulse.gateway.sides.esinet.settings import SipSettings
from keypulse.sip.body import PIDF
from keypulse.sip.caller import Caller
from keypulse.sip.content.reader import is_news, read_update
from keypulse.sip.content.updates import repeats
from keypulse.sip.dialog import (
    Confirmed,
    Dialog,
    DialogEvent,
    Ended,
    Provisional,
    ReferProgress,
    ReferRequested,
    Trace,
    Updated,
)


class SipLeg(Leg):
    """`caller` is given for an incoming leg, whose far end may send newer locations."""

    def __init__(
        self, name: str, dialog: Dialog, port: Port, settings: SipSettings, caller: Caller | None = None
    ) -> None:
        super().__init__(name, port)
        self.text = dialog.text
        self._dialog = dialog
        self._settings = settings
        self._caller = caller
        self._status = 0
        self._referral: Referral | None = None
        self._warn: Callable[[str], None] = lambda text: None
        dialog.listener = self._on_dialog

    def trace(self, call: str, events: EventStream) -> None:
        self._dialog.tracer = lambda trace: events.publish(signal_of(trace, call, self.name))
        self._warn = lambda text: events.publish(Note(call=call, label=text, warning=True))

    def progress(self, progress: Progress) -> None:
        status = 180 if progress.ringing else 183
        if self._status not in (status, 180, 200):
            self._status = status
            self._dialog.progress(status)

    def answer(self) -> None:
        if self._status != 200:
            self._status = 200
            self._dialog.answer()

    def refuse(self, cause: int) -> None:
        # After a 486 the routing proxy tries its next rule.
        status = self._settings.no_wink_status if cause == Cause.TEMPORARY_FAILURE else 486
        self._dialog.release(status, cause)
        self.release(cause)

    def refer(self, target: str, setup: Setup) -> Leg:
        self._referral = Referral(target)
        self._dialog.refer(target, [("Referred-By", referrer(setup, self._settings.domain))])
        return self._referral

    def _clear(self, cause: int) -> None:
        self._vacate()
        self._dialog.release(status_for(cause), cause)

    def _vacate(self) -> None:
        """The slot may be another call's by the next turn of the loop."""
        if self.port:
            self.port.stop()
            self.port.hear()
            self.port = None
        if self._referral:
            self._referral.end()

    def _on_dialog(self, event: DialogEvent) -> None:
        match event:
            case Provisional(status, media) if status > 100:
                self._status = 180 if status == 180 else self._status
                self._report(Progress(ringing=self._status == 180, audio=media))
            case Confirmed():
                self._status = 200
                self._report(Answered())
            case Ended(status, cause, reason):
                # Any other end is the far end's own doing, and shows in the ladder.
                if (self._caller or self._status == 200) and status not in (200, 487):
                    self._warn(f"the SIP leg to {self.name} was cut off: {reason}")
                self._vacate()
                self._report(Released(cause or cause_for(status)))
            case Updated(message) if self._caller:
                self._update(self._caller, read_update(message))
            case ReferRequested(target, report):
                self._report(Referred(target, report))
            case ReferProgress(status) if self._referral:
                self._referral.advance(status)

    def _update(self, known: Caller, news: Caller) -> None:
        """A refresh that repeats the far end's last word must not undo what has been fetched since."""
        if is_news(news, known):
            fresh = news.location and not repeats(news.location, known.location)
            self._caller = replace(news, location=news.location or known.location)
            self._report(Moved(news if fresh else replace(news, location=None)))
        elif not news.location and any(each.content_type == PIDF for each in news.attachments):
            self._report(Moved(news))


class Referral(Leg):
    """The call that a REFER asked the far end to place, as its NOTIFYs describe it."""

    _accepted = False

    def advance(self, status: int) -> None:
        if status < 200:
            self._accepted = True
            self._report(Progress(ringing=status > 100, audio=False))
        elif status < 300:
            self._report(Answered(elsewhere=True))
        else:
            self._report(Released(cause_for(status) if self._accepted else Cause.FACILITY_REJECTED))

    def end(self) -> None:
        """The referee has hung up, which a softphone does once it has placed the call."""
        self._report(Answered(elsewhere=True) if self._accepted else Released(Cause.NORMAL))

    def _clear(self, cause: int) -> None:
        """A REFER cannot be taken back."""


def referrer(setup: Setup, domain: str) -> str:
    """The party that asked for a transfer, as a header's value."""
    name = setup.referred_by or ""
    return f"<{name}>" if name.startswith(("sip:", "sips:")) else f"<sip:{name.replace(':', '.')}@{domain}>"


def signal_of(trace: Trace, call: str | None, party: str) -> Signal:
    message = trace.message
    if message.method:
        label = f"INVITE {message.uri}" if message.method == "INVITE" else message.method
    else:
        method = message.get("CSeq").rpartition(" ")[2]
        label = f"{message.status} {message.reason}" + ("" if method == "INVITE" else f" ({method})")
    raw = (octets := bytes(message)).decode(errors="replace")
    return Signal(
        time=trace.time,
        call=call,
        protocol="sip",
        party=party,
        inbound=trace.inbound,
        label="".join(filter(str.isprintable, label[:80])),
        raw=raw,
        octets="" if raw.encode() == octets else base64.b64encode(octets).decode(),
        peer=f"{trace.peer.transport}:{Address(trace.peer.host, trace.peer.port)}",
        local=str(Address(*trace.local)) if trace.local[0] else "",
    )
