"""A SIP dialog as a leg of a call."""

import asyncio
import base64
from collections.abc import Callable, Sequence
from dataclasses import replace

from keypulse.dsp.events import PortEvent, SoundChanged, ToneHeard
from keypulse.dsp.pump import Port
from keypulse.gateway.base.events import Condition, Event, EventStream, Measured, Note, Signal
from keypulse.gateway.base.line import Line
from keypulse.gateway.base.settings import Address
from keypulse.gateway.calls.legs import (
    Answered,
    Cause,
    Changed,
    Dialled,
    Leg,
    Progress,
    Referred,
    Released,
    Setup,
)
from keypulse.gateway.sides.esinet.causes import cause_for, status_for
from keypulse.gateway.sides.esinet.keypad import Keypad
from keypulse.gateway.sides.esinet.moves import follow
from keypulse.gateway.sides.esinet.referral import Referral, on_behalf, refer_to, referrer
from keypulse.gateway.sides.esinet.settings import SipSettings
from keypulse.sip.caller import Caller
from keypulse.sip.content.reader import read_update
from keypulse.sip.dialog import (
    Confirmed,
    Dialog,
    DialogEvent,
    Ended,
    KeyForm,
    Noted,
    Pressed,
    Provisional,
    Reached,
    ReferProgress,
    ReferRequested,
    Trace,
    Updated,
)
from keypulse.sip.headers import NameAddr
from keypulse.sip.msrp.frames import Frame

__all__ = ["Referral", "SipLeg", "referrer", "signal_of"]

_FORMS = {"events": "RFC 4733 event", "info": "SIP INFO", "tones": "tones in the audio"}
_NO_MSRP = "a caller's MSRP connection did not come; open TCP on sip.rtp_ports"


class SipLeg(Leg):
    """`caller` is given for an incoming leg, whose far end may send newer locations.

    `lines` are those of all the SIP slots. Without them it reads no keys, and cannot be replaced.
    """

    def __init__(
        self,
        name: str,
        dialog: Dialog,
        port: Port,
        settings: SipSettings,
        caller: Caller | None = None,
        lines: Sequence[Line] = (),
    ) -> None:
        super().__init__(name, port)
        self.on_dialog: Callable[[], None] = lambda: None
        """Its dialog has ended, been replaced, or had a new Contact."""
        self.successor: Callable[[], None] | None = None
        """While a bridge is taking the party over, is called at its BYE, and must `move_to` the bridge."""
        self._settings = settings
        self._caller = caller
        self._lines = lines
        self._status = self._last_response = 0
        self._progress = Progress(ringing=False, audio=False)
        self._referral: Referral | None = None
        self._line: Line | None = None
        self._keypad: Keypad | None = None
        self._call: str | None = None
        self._publish: Callable[[Event], None] = lambda event: None
        self._take(dialog)

    def trace(self, call: str, events: EventStream) -> None:
        self._call, self._publish = call, events.publish
        self._dialog.tracer = self._on_trace

    @property
    def dialog(self) -> Dialog:
        return self._dialog

    def move_to(self, new: Dialog, typed: Callable[[], str]) -> None:
        """Goes on in a dialog that is already up. `typed` gives what came in it before the call listened."""

        def pass_on() -> None:
            if text := typed():
                new.text.on_text(text)

        self._exchange(new).release()
        self._report(Changed())
        asyncio.get_running_loop().call_soon(pass_on)
        self.on_dialog()

    def hang_up(self) -> None:
        """The party has gone, though its dialog has not."""
        self._clear(Cause.NORMAL)
        self._report(Released(Cause.NORMAL))

    @property
    def takes_keys(self) -> bool:
        return self._dialog.key_form != "tones"

    def press(self, key: str) -> None:
        self._dialog.press(key)
        self._show_key(key, self._dialog.key_form, inbound=False)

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
        self._dialog.refer(refer_to(target, setup), on_behalf(setup, self._settings.domain))
        return self._referral

    def _clear(self, cause: int) -> None:
        self._vacate()
        self._dialog.release(status_for(cause), cause)
        self.on_dialog()

    def _take(self, dialog: Dialog) -> None:
        self._dialog, self.text = dialog, dialog.text
        dialog.listener = self._on_dialog
        if not self._caller:
            dialog.on_key_form = lambda: self._report(Changed())
        if self._lines and dialog.slot is not None:
            line = self._line = self._lines[dialog.slot]
            self.port, self._keypad = line.port, Keypad(line.port, self._on_key)
            line.listener, dialog.on_replaced = self._on_line, self._replace

    def _vacate(self) -> None:
        """The slot may be another call's by the next turn of the loop. If not, it must not keep this one."""
        if self._line:
            self._line.listener = lambda event: None
        if self._keypad:
            self._keypad.close()
        if self.port:
            self.port.stop()
            self.port.hear()
            self.port.watch_sound(False)
        self.port = self._line = self._keypad = None
        if self._referral:
            self._referral.end()

    def _exchange(self, new: Dialog) -> Dialog:
        old = self._dialog
        self._vacate()
        self._take(new)
        return old

    def _replace(self, new: Dialog) -> None:
        """The party stays on the call, in another dialog. Who is calling, and from where, is not changed."""
        old, answered = self._exchange(new), self._status == 200
        new.tracer = self._on_trace
        new.answer()
        old.release()
        self._status = 200
        sender = NameAddr.parse(new.invite.get("From")).uri
        self._note(
            f"the SIP leg to {self.name} was replaced by a call from {str(sender)[:80]!a}", warning=True
        )
        self._report(Changed() if answered else Answered())
        self.on_dialog()

    def _on_dialog(self, event: DialogEvent) -> None:
        match event:
            case Provisional(status, media) if status > 100:
                self._advance(status, media)
            case Confirmed():
                self._on_answer()
            case Ended():
                self._on_end(event)
            case Updated(message) if self._caller:
                self._update(self._caller, read_update(message))
                self.on_dialog()
            case ReferRequested(target, report):
                self._report(Referred(target, report))
            case ReferProgress(status) if self._referral:
                self._referral.advance(status)
            case Pressed(key, form) if self._keypad:
                self._keypad.sound(key, form)
            case Reached(connected):
                self._publish(
                    Condition(
                        name="msrp_unreachable",
                        subject="sip",
                        active=not connected,
                        text=_NO_MSRP,
                        severity="minor",
                    )
                )
            case Noted(text, warning):
                self._note(text, warning=warning)

    def _on_end(self, end: Ended) -> None:
        if end.status == 200 and self.successor:
            self.successor()
            return
        # An end that is the far end's own doing shows in the ladder.
        if (self._caller or self._status == 200) and end.status not in (200, 487):
            self._note(f"the SIP leg to {self.name} was cut off: {end.reason}", warning=True)
        elif end.status not in (200, 487, self._last_response) and not self.released:
            self._note(f"the INVITE to {self.name} failed: {end.reason}", warning=False)
        self._vacate()
        self._report(Released(end.cause or cause_for(end.status)))
        self.on_dialog()

    def _advance(self, status: int, media: bool) -> None:
        """A description promises no sound, so early media counts once it is heard (RFC 3960 section 3.2)."""
        before = self._progress
        if media and not before.audio and self.port:
            self.port.watch_sound(True)
        self._progress = Progress(before.ringing or status == 180, media, before.silent or not media)
        self._report(self._progress)

    def _on_answer(self) -> None:
        self._status = 200
        if self.port:
            self.port.watch_sound(False)
        self._report(Answered())

    def _on_line(self, event: PortEvent) -> None:
        match event:
            case ToneHeard(symbol=key) if self._keypad:
                self._keypad.heard(key)
            case SoundChanged(_, sounding) if self._status != 200:
                self._progress = replace(self._progress, silent=not sounding)
                self._report(self._progress)

    def _on_key(self, key: str, form: KeyForm) -> None:
        self._show_key(key, form, inbound=True)
        self._report(Dialled(key))

    def _show_key(self, key: str, form: KeyForm, *, inbound: bool) -> None:
        self._publish(
            Signal(
                call=self._call,
                protocol="dtmf",
                party=self.name,
                inbound=inbound,
                label=key,
                raw=_FORMS[form],
            )
        )

    def _on_trace(self, trace: Trace) -> None:
        if trace.inbound and trace.message.get("CSeq").endswith("INVITE"):
            self._last_response = trace.message.status
        if trace.quality and trace.message.method == "BYE":
            call_id, figures = trace.message.get("Call-ID"), trace.quality._asdict()
            self._publish(Measured(call=self._call, sip_call_id=call_id, figures=figures))
        self._publish(signal_of(trace, self._call, self.name))

    def _note(self, text: str, *, warning: bool) -> None:
        self._publish(Note(call=self._call, label=text, warning=warning))

    def _update(self, known: Caller, news: Caller) -> None:
        self._caller, moved = follow(known, news)
        if moved:
            self._report(moved)


def signal_of(trace: Trace, call: str | None, party: str) -> Signal:
    message = trace.message
    if message.method:
        label = f"INVITE {message.uri}" if message.method == "INVITE" else message.method
    else:
        method = message.get("CSeq").rpartition(" ")[2]
        label = f"{message.status} {message.reason}" + ("" if method in ("INVITE", "") else f" ({method})")
    raw = (octets := bytes(message)).decode(errors="replace")
    return Signal(
        time=trace.time,
        call=call,
        protocol="msrp" if isinstance(message, Frame) else "sip",
        party=party,
        inbound=trace.inbound,
        label="".join(filter(str.isprintable, label[:80])),
        raw=raw,
        octets="" if raw.encode() == octets else base64.b64encode(octets).decode(),
        peer=f"{trace.peer.transport}:{Address(trace.peer.host, trace.peer.port)}",
        local=str(Address(*trace.local)) if trace.local[0] else "",
    )
