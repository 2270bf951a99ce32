"""The text of one call. What one party types, the others read.

While no party has real-time text or messages it does nothing, so a TTY's own tones cross the call untouched.
Once one has, each of the others gets a modem.
"""

import re
from collections.abc import Callable
from functools import partial

from keypulse.dsp.pump import Port
from keypulse.dsp.terminal import BACKLOG
from keypulse.gateway.base.destination import Destination, ToSip, ToTandem
from keypulse.gateway.base.events import Note
from keypulse.gateway.base.line import Line
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import Leg
from keypulse.gateway.calls.party import Party
from keypulse.gateway.calls.services import Services
from keypulse.gateway.calls.transfer import Stage, Transfer
from keypulse.gateway.sides.spans.teletype import Teletype
from keypulse.gateway.sides.text.seat import Seat
from keypulse.gateway.sides.text.settings import TextConfig
from keypulse.gateway.sides.text.transcript import Transcript
from keypulse.sip.headers import Uri
from keypulse.sip.text.carrier import REAL_TIME, Carrier, TextState

LOOK_AGAIN = 0.25
"""Seconds between looks at text that is running out."""
GREETING = "TEXT CALL\n"
"""Goes before a caller's messages. It wakes a TTY detector, which may swallow the first characters."""
UNREAD = "Not all of your text reached the call taker. If you need help, make a voice call to 911."

_ENDS_TURN = re.compile(r"\b(GA|SK)\Z")


class Conversation:
    def __init__(self, call: str, caller: Leg, services: Services[TextConfig]) -> None:
        self._call = call
        self._services = services
        self._settings = services.config.text
        self._transcript = Transcript(call, services.events, keep_words=self._settings.transcript)
        # On every line, the end that is nearer the call taker gives way.
        self._caller, self._taker = self._new_seat(yields=True), self._new_seat()
        self._added: Seat | None = None
        self._added_party: Party | None = None
        self._dialling = self._ringing_back = self._caller_typed = self._caller_messaged = False
        self._noted: set[str] = set()
        self._then: Callable[[], None] | None = None
        self._look, self._linger = Timer(), Timer()
        self._caller.name = "caller"
        self._caller.fill(caller)

    def wire(self, caller_port: Port | None, taker: Party | None, transfer: Transfer | None) -> None:
        """Takes the whole picture, after each change."""
        added = transfer.party if transfer else None
        if self._added and added is not self._added_party:
            if taker is self._added_party:
                self._taker, self._added = self._added, self._taker
            self._added.close()
            self._added = None
        if added and not self._added:
            # What the call taker has not yet read, the added party must: the call taker may never do so.
            self._added = self._new_seat()
            self._added.inherit(self._taker)
        self._added_party = added
        self._dialling = bool(transfer and transfer.stage is Stage.DIALLING)
        self._ringing_back = bool(transfer and transfer.is_ringback)
        self._caller.fill(self._caller.leg)
        self._caller.line, self._caller.ready = self._line(caller_port), True
        self._place(self._taker, taker)
        if self._added:
            self._place(self._added, added)
        self._refresh()

    def seat_caller(self, caller: Leg) -> None:
        """The leg has until now been that of an added party, whose seat must let go of it first."""
        if self._added:
            self._added.close()
        self._added = self._added_party = None
        self._caller.fill(caller)

    def linger(self, then: Callable[[], None]) -> bool:
        """If text is still going to the call taker, returns true and calls `then` when it has gone."""
        if not (self._taker.busy and self._settings.linger):
            return False
        self._then = then
        self._linger.start(self._settings.linger, then)
        self._refresh()
        return True

    def close(self) -> None:
        self._look.cancel()
        self._linger.cancel()
        self._transcript.close()
        unread = self._taker.unread
        if unread and self._caller_messaged and self._caller.channel:
            self._caller.channel.tell(UNREAD)
        for seat in self._seats:
            self._pass_on_warnings(seat)
            seat.close()
        if unread:
            self._note(f"the call ended before {unread} characters had reached the call taker", warning=True)

    @property
    def _seats(self) -> list[Seat]:
        return [self._caller, self._taker, *filter(None, [self._added])]

    def _new_seat(self, *, yields: bool = False) -> Seat:
        seat = Seat(self._on_text, self._refresh, yields=yields)
        seat.on_channel = partial(self._listen, seat)
        return seat

    def _listen(self, seat: Seat, channel: Carrier) -> None:
        channel.on_message = partial(self._on_message, seat)
        channel.on_undelivered = partial(self._on_undelivered, seat)
        channel.on_remark = partial(self._remark, seat)
        channel.is_being_read = lambda: any(other.busy for other in self._others(seat))

    def _others(self, seat: Seat) -> list[Seat]:
        return [other for other in self._seats if other is not seat]

    def _line(self, port: Port | None) -> Line | None:
        return self._services.lines.get(port) if port else None

    def _place(self, seat: Seat, party: Party | None) -> None:
        seat.fill(party.leg if party else None)
        seat.ready = bool(party and party.answered)
        seat.line = self._line(party.port) if party and party.answered else None
        if party:
            seat.name = _name_of(party.destination)

    def _refresh(self) -> None:
        in_use = any(_state(seat) is TextState.OPEN for seat in self._seats)
        self._caller_typed |= _state(self._caller) is TextState.OPEN
        greeting = GREETING * _has_messages(self._caller)
        for seat in self._seats:
            self._pass_on_warnings(seat)
            if seat is not self._caller:
                self._offer_text(seat, in_use)
            way = self._way(seat, in_use)
            seat.use(way, greeting)
            if way and seat.leg:
                self._note(f"text for {seat.leg.name} goes as {_description(way)}")
            if isinstance(seat.outlet, Teletype):
                seat.outlet.hold(self._dialling and seat is self._taker)
        if self._then and not self._taker.busy:
            self._linger.start(0, self._then)
            self._look.cancel()
        elif self._then or (not in_use and any(seat.outlet for seat in self._seats)):
            self._look.start(LOOK_AGAIN, self._refresh)

    def _offer_text(self, seat: Seat, in_use: bool) -> None:
        """In the INVITE if it has not gone yet, and else in another. The caller is never sent one."""
        if not seat.channel:
            return
        seat.channel.srtp_only |= self._srtp_only
        expected = _state(self._caller) is TextState.PENDING and not seat.ready
        expected |= seat is self._added and self._ringing_back and self._caller_typed
        if (in_use or expected) and not seat.asked:
            seat.asked = True
            seat.channel.offer()

    def _way(self, seat: Seat, in_use: bool) -> Carrier | Line | None:
        channel, state = seat.channel, _state(seat)
        if not seat.leg or seat.leg.released or not seat.ready or state is TextState.PENDING:
            return None
        if state is TextState.OFF and not (in_use or seat.busy or seat.unsent):
            return None
        way = channel if state is TextState.OPEN else seat.line
        if (
            channel
            and self._srtp_only
            and not (channel.encrypted if way is channel else channel.audio_encrypted)
        ):
            self._note(
                f"{seat.leg.name} gets no text: the caller asked for SRTP, and it has none", warning=True
            )
            return None
        return way

    @property
    def _srtp_only(self) -> bool:
        return bool(self._caller.channel and self._caller.channel.srtp_only)

    def _on_text(self, typist: Seat, text: str, ending: str = "") -> None:
        assert typist.leg
        self._transcript.add(typist.leg.name, text + "\n" * bool(ending))
        for seat in self._others(typist):
            seat.show(typist.name, text, ending)
            self._pass_on_warnings(seat)

    def _on_message(self, sender: Seat, message: str) -> bool:
        """A TTY's user waits for GA before typing, and someone who sends messages does not know to."""
        if not all(seat.has_room(message) for seat in self._others(sender)):
            self._note(f"a message from {sender.name} was refused: too much text would wait", warning=True)
            return False
        self._caller_messaged |= sender is self._caller
        self._refresh()
        self._on_text(sender, message, "\n" if _ENDS_TURN.search(message[-3:]) else " GA\n")
        return True

    def _on_undelivered(self, seat: Seat) -> None:
        self._note(f"a message to {seat.name} was refused, or not acknowledged", warning=True)
        self._remark(seat, f"your text may not have reached {seat.name}")

    def _remark(self, about: Seat, words: str) -> None:
        for seat in self._others(about):
            seat.remark(words)

    def _pass_on_warnings(self, seat: Seat) -> None:
        name = seat.leg.name if seat.leg else seat.name
        for warning in seat.channel.warnings if seat.channel else ():
            self._note(f"{name}: {warning}", warning=True)
        if seat.overflowed:
            self._note(f"{name}: over {BACKLOG:,} characters waited, and the rest were dropped", warning=True)

    def _note(self, label: str, *, warning: bool = False) -> None:
        if label not in self._noted:
            self._noted.add(label)
            self._services.events.publish(Note(call=self._call, label=label, warning=warning))


def _state(seat: Seat) -> TextState:
    return seat.channel.state if seat.channel else TextState.OFF


def _has_messages(seat: Seat) -> bool:
    return bool(seat.channel and seat.channel.state is TextState.OPEN and seat.channel.form != REAL_TIME)


def _description(way: Carrier | Line) -> str:
    if isinstance(way, Line):
        return "Baudot"
    return way.form + " over SRTP" * (way.encrypted and way.form == REAL_TIME)


def _name_of(destination: Destination) -> str:
    match destination:
        case ToSip(uri):
            return Uri.parse(uri).user or "call taker"
        case ToTandem(_, digits):
            return digits
    return str(destination)
