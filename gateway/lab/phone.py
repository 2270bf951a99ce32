"""A softphone for tests: it places and takes real SIP calls, speaks a tone and listens."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace

from keypulse.dsp.baudot import apply_backspaces
from keypulse.dsp.pump import Port
from keypulse.dsp.rings import Rings
from keypulse.gateway.base.events import Signal
from keypulse.gateway.base.settings import Address, UserError
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.changes import Changes
from keypulse.gateway.lab.texting import DOMAIN, Received, address_of
from keypulse.gateway.sides.esinet.leg import signal_of
from keypulse.gateway.sides.spans.switchboard import Switchboard
from keypulse.sip import sdp
from keypulse.sip.agent import AgentSettings, UserAgent, WorkerError
from keypulse.sip.body import SDP, read_parts
from keypulse.sip.caller import Caller, Location
from keypulse.sip.content import describe, read_caller, replay
from keypulse.sip.dialog import Confirmed, Dialog, DialogEvent, Ended, Headers, Media, Provisional
from keypulse.sip.edge.pages import Page
from keypulse.sip.message import Message
from keypulse.sip.text.channel import TextState

__all__ = ["DOMAIN", "SCREEN", "SOS", "Phone", "PhoneCall", "open_phone"]

SOS = "urn:service:sos"
SCREEN = 10_000


class PhoneCall:
    def __init__(self, dialog: Dialog, port: Port, caller: Caller) -> None:
        self.dialog = dialog
        self.port = port
        self.caller = caller
        """Whom the INVITE describes, whichever way it went."""
        self.statuses: list[int] = []
        """The responses to our INVITE, in order."""
        self.answered = False
        self.ended: Ended | None = None
        self.events: list[DialogEvent] = []
        self.signals: list[Signal] = []
        """Every message, as a ladder has it."""
        self.heard = ""
        """The far end's real-time text, as a screen shows it."""
        self.on_text: Callable[[str], None] = lambda text: None
        self.changes = Changes()
        dialog.text.on_text, dialog.text.on_change = self._read, self.changes.notify
        dialog.text.on_message = self._read_message
        dialog.listener = self._on_dialog
        dialog.tracer = lambda trace: self._on_signal(signal_of(trace, None, "gateway"))

    @property
    def has_text(self) -> bool:
        return self.dialog.text.state is TextState.OPEN

    def ring(self, status: int = 180) -> None:
        self.dialog.progress(status)

    def answer(self) -> None:
        self.dialog.answer()
        self.answered = True
        self.changes.notify()

    def hang_up(self, status: int = 486) -> None:
        """BYE, CANCEL, or a refusal with `status`, as the stage of the call requires."""
        self.dialog.release(status)
        self._end(Ended(200 if self.answered else 487, None, "we hung up"))

    def vanish(self) -> None:
        self.dialog.forget()
        self._end(Ended(200, None, "we vanished"))

    def speak(self, frequency: int | None) -> None:
        if not self.ended:
            ear.speak(self.port, frequency)

    def type(self, text: str) -> None:
        """It waits until the call has real-time text."""
        self.dialog.text.send(text)

    def add_text(self) -> None:
        """Offers real-time text in a re-INVITE, once the call is answered."""
        self.dialog.text.offer()

    def move(self, location: Location) -> None:
        """Sends a new location in an UPDATE."""
        self.caller = replace(self.caller, location=location)
        headers, parts = describe(self.caller, DOMAIN)
        self.dialog.update(parts, headers)

    async def outcome(self) -> int:
        """The final response to our INVITE."""
        await self.changes.until(lambda: self.answered or self.ended)
        return 200 if self.answered or not self.ended else self.ended.status

    async def end(self) -> Ended:
        return await self.changes.until(lambda: self.ended)

    def _on_dialog(self, event: DialogEvent) -> None:
        self.events.append(event)
        match event:
            case Provisional(status):
                self.statuses.append(status)
            case Confirmed():
                self.statuses.append(200)
                self.answered = True
            case Ended(status):
                self.statuses += [] if self.answered else [status]
                self._end(event)
        self.changes.notify()

    def _read(self, text: str) -> None:
        self.heard = apply_backspaces(self.heard + text)[-SCREEN:]
        self.on_text(text)
        self.changes.notify()

    def _read_message(self, message: str) -> bool:
        self._read(message + "\n")
        return True

    def _on_signal(self, signal: Signal) -> None:
        self.signals.append(signal)
        self.changes.notify()

    def _end(self, ended: Ended) -> None:
        if not self.ended:
            self.port.stop()
            self.ended = ended
            self.changes.notify()


class Phone:
    """Use `open_phone`."""

    def __init__(self, settings: AgentSettings, board: Switchboard) -> None:
        self.incoming: list[PhoneCall] = []
        self.on_call: Callable[[PhoneCall], None] = self.incoming.append
        """Replace it to deal with calls as they come. By default they wait, unanswered, in `incoming`."""
        self.messages: list[Received] = []
        """Those that it has been sent outside a call."""
        self.changes = Changes()
        rings = Rings.create(settings.capacity)
        self._ports = [line.port for line in board.add_rings(rings)]
        self.agent = UserAgent(settings, rings, screen=lambda invite, peer: None, on_call=self._accept)
        self.agent.on_message = self._on_message

    def uri(self, user: str) -> str:
        """Where this phone can be called."""
        _, host, port = self.agent.addresses[0]
        return f"sip:{user}@{Address(host, port)}"

    def call(
        self,
        target: str,
        caller: Caller,
        *,
        request_uri: str | None = SOS,
        headers: Headers = (),
        media: Media = "voice",
        srtp: bool = False,
    ) -> PhoneCall:
        """Sends an INVITE that describes `caller` to the next hop `target`."""
        described, parts = describe(caller, DOMAIN)
        headers = [*described, *headers]
        from_ = address_of(caller)
        dialog = self.agent.dial(
            target, request_uri=request_uri, from_=from_, headers=headers, parts=parts, srtp=srtp
        )
        return self.adopt(dialog, caller, media)

    def replay(self, target: str, saved: Message) -> PhoneCall:
        """Sends a saved INVITE, with its addresses replaced by our own, and the same kinds of media."""
        dialog = self.agent.dial(target, from_=self.uri("replay"), dress=lambda ours: replay(saved, ours))
        return self.adopt(dialog, read_caller(saved), _media_of(saved))

    async def next_call(self) -> PhoneCall:
        await self.changes.until(lambda: self.incoming)
        return self.incoming.pop(0)

    def adopt(self, dialog: Dialog, caller: Caller, media: Media = "voice") -> PhoneCall:
        if dialog.slot is None:
            dialog.release()
            raise UserError(f"the test phone already has {len(self._ports)} calls; hang one up")
        if media in ("text", "both", "all"):
            dialog.text.offer(alone=media == "text")
        if media in ("msrp", "all"):
            dialog.offer_chat(alone=media == "msrp")
        return PhoneCall(dialog, self._ports[dialog.slot], caller)

    def _on_message(self, page: Page) -> None:
        self.messages.append(Received.accept(page))
        self.changes.notify()

    def _accept(self, dialog: Dialog) -> None:
        self.on_call(self.adopt(dialog, read_caller(dialog.invite)))
        self.changes.notify()


def _media_of(saved: Message) -> Media:
    offers = (sdp.read(part.content, "0.0.0.0") for part in read_parts(saved)[0] if part.content_type == SDP)
    offer = next(filter(None, offers), None)
    if offer and offer.chats:
        return "msrp" if offer.chosen is None else "all"
    return "voice" if not offer or not offer.texts else "text" if offer.chosen is None else "both"


@asynccontextmanager
async def open_phone(settings: AgentSettings | None = None) -> AsyncIterator[Phone]:
    """By default it has four lines, on a free loopback port."""
    board = Switchboard()
    try:
        phone = Phone(settings or AgentSettings(), board)
        board.start()
        try:
            await phone.agent.start()
        except (OSError, WorkerError) as error:
            raise UserError(f"the test phone cannot start: {error}") from None
        try:
            yield phone
        finally:
            await phone.agent.stop()
    finally:
        board.close()
