"""One sender's SIP messages as a leg of a call. It has text and no audio, and only timers hang it up."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import replace

from keypulse.gateway.base.events import Note
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import BUSY_CAUSES, Cause, Leg, Progress, Released
from keypulse.gateway.calls.services import Services
from keypulse.gateway.sides.esinet.causes import status_for
from keypulse.gateway.sides.esinet.leg import signal_of
from keypulse.gateway.sides.esinet.moves import follow
from keypulse.gateway.sides.esinet.settings import SipConfig
from keypulse.sip.body import Part
from keypulse.sip.caller import Caller
from keypulse.sip.content.chat import Said, without_words
from keypulse.sip.dialog import Trace
from keypulse.sip.edge import compose
from keypulse.sip.edge.pages import Page
from keypulse.sip.text.carrier import Carrier, TextState
from keypulse.sip.text.outbox import Outbox

VERDICT_WAIT = 0.4
"""Seconds for which the first response waits to see whether the call finds a trunk. It is under T1."""
RETRY_AFTER = 60

_ADVICE = "If you need help, make a voice call to 911."
ENDED = "The call taker has ended this text session. If you need more help, text or call again."
IDLE = "This text session has ended, as nothing was sent for a while. If you need help, text or call again."
BUSY = f"Your text was NOT delivered: all lines are busy. {_ADVICE}"
UNANSWERED = f"Your text was NOT delivered: nobody answered. {_ADVICE}"
FAILED = f"Your text was NOT delivered: the service is not available. {_ADVICE}"
CUT_OFF = f"This text session was cut off. {_ADVICE}"
TEXT_ONLY = "The call taker can read only plain text, and did not get all of your message."


class Messages(Carrier):
    def __init__(self, deliver: Callable[[str], Awaitable[bool]]) -> None:
        super().__init__()
        self.outbox = Outbox(deliver, lambda: self.on_undelivered())
        self.last_words = ""
        """What the sender is to be told as the session ends."""
        self.on_typing: Callable[[], None] = lambda: None

    @property
    def state(self) -> TextState:
        return TextState.OPEN

    @property
    def form(self) -> str:
        return "SIP messages"

    @property
    def unsent(self) -> str:
        return self.outbox.unsent

    def send(self, text: str) -> None:
        if text:
            self.outbox.type(text)
            self.on_typing()

    def tell(self, notice: str) -> None:
        self.last_words = notice

    def take_back(self) -> str:
        """There is no other way to the sender, so what waits stays, and is sent."""
        return ""


class Texter(Leg):
    """`to` and `from_` address its replies."""

    text: Messages

    def __init__(
        self, call: str, first: Page, caller: Caller, to: str, from_: str, services: Services[SipConfig]
    ) -> None:
        super().__init__("caller")
        self.text = Messages(self._send)
        self.text.on_typing = self._stir
        self.on_ended: Callable[[], None] = lambda: None
        """It takes no more messages, though its last replies may still be going."""
        self.on_gone: Callable[[], None] = lambda: None
        self.on_trouble: Callable[[str], None] = lambda what: None
        self._call = call
        self._known = caller
        self._config, self._events = services.config, services.events
        self._sender = first.correspondent(to, from_, self._trace)
        self._waiting: list[Page] | None = []
        """Messages that await the verdict. None once it is given."""
        self._latest = ("", 0)
        self._answered = self._ended = self._told_text_only = False
        self._verdict, self._limit = Timer(), Timer()
        self._verdict.start(VERDICT_WAIT, lambda: self._settle(200))
        self._await_answer()

    def begin(self, page: Page, said: Said, offer: Callable[[], None]) -> None:
        """`offer` starts the call, which may refuse it at once."""
        page.trace(self._trace)
        self._accept(page)
        offer()
        if not self._ended:
            self._pass_on(page, said)

    def receive(self, page: Page, said: Said, news: Caller) -> None:
        """A later message. The location in one that is refused is still the sender's."""
        page.trace(self._trace)
        self._sender.follow(page)
        self._stir()
        if not self._is_late(page):
            self._known, moved = follow(self._known, news)
            if moved:
                self._report(moved)
        if not (said.text or said.unreadable or said.warnings) or self._pass_on(page, said):
            self._accept(page)
        else:
            page.reply(486, ("Retry-After", str(RETRY_AFTER)))

    def progress(self, progress: Progress) -> None:
        self._settle(200)
        if not (self._answered or self._ended):
            self._await_answer()

    def answer(self) -> None:
        self._settle(200)
        self._answered = True
        self._stir()

    def refuse(self, cause: int) -> None:
        self._settle(self._config.sip.no_wink_status if cause == Cause.TEMPORARY_FAILURE else 486)
        self.release(cause)

    def _clear(self, cause: int) -> None:
        self._settle(status_for(cause))
        if self._answered:
            self._end(ENDED if cause == Cause.NORMAL else CUT_OFF)
        else:
            self._end(BUSY if cause in BUSY_CAUSES else UNANSWERED if cause == Cause.NO_ANSWER else FAILED)

    def _pass_on(self, page: Page, said: Said) -> bool:
        words = said.text or said.attached or "(no text could be read)"
        if not self.text.on_message("(sent earlier) " * self._is_late(page) + words):
            return False
        if not self._is_late(page):
            self._latest = _place(page)
        for warning in said.warnings:
            self.text.warn(warning)
        if (said.unreadable or (said.warnings and not said.text)) and not self._told_text_only:
            self._told_text_only = True
            self.text.outbox.post(TEXT_ONLY)
        return True

    def _is_late(self, page: Page) -> bool:
        """Only messages that share a Call-ID are numbered."""
        call_id, number = _place(page)
        return call_id == self._latest[0] and number < self._latest[1]

    def _accept(self, page: Page) -> None:
        if self._waiting is None:
            page.reply(200)
        else:
            self._waiting.append(page)

    def _settle(self, status: int) -> None:
        """After a refusal a routing proxy may deliver the message elsewhere, so no notice follows one."""
        waiting, self._waiting = self._waiting, None
        self._verdict.cancel()
        for page in waiting or ():
            page.reply(status)
        if waiting and status >= 300:
            self.text.outbox.abort()

    def _await_answer(self) -> None:
        seconds = self._config.text.answer_wait
        self._limit.start(seconds, lambda: self._leave(f"nobody answered in {seconds:g} s", UNANSWERED))

    def _stir(self) -> None:
        if self._answered and not self._ended:
            self._limit.start(self._config.text.idle, self._on_idle)

    def _on_idle(self) -> None:
        if self.text.is_being_read():
            self._stir()
        else:
            self._leave(f"nothing was typed for {self._config.text.idle:g} s", IDLE)

    def _leave(self, why: str, notice: str) -> None:
        """The call hears first, since it may have last words for the sender."""
        self._settle(480)
        self._note(f"the text session ended: {why}", warning=not self._answered)
        self.text.on_remark("text session timed out: replies will not be sent")
        self.on_ended()
        self._report(Released(Cause.TIMER_EXPIRED))
        asyncio.get_running_loop().call_soon(self._end, notice)

    def _end(self, notice: str) -> None:
        if self._ended:
            return
        self._ended = True
        self._limit.cancel()
        self.on_ended()
        if not self._answered or self.text.last_words:
            self.on_trouble("a sender's text did not reach a call taker")
        self.text.outbox.post((self._answered and self.text.last_words) or notice)
        self.text.outbox.close(self._finish)

    def _finish(self) -> None:
        self._sender.close()
        self.on_gone()

    async def _send(self, text: str) -> bool:
        response = await self._sender.send([Part("text/plain", text.encode(), charset="UTF-8")])
        if response.status >= 300:
            self._note(f"a message to the caller failed with {response.status}", warning=True)
            self.on_trouble("a message to a sender was not delivered")
        return response.status < 300

    def _trace(self, trace: Trace) -> None:
        if not self._config.text.transcript:
            trace = replace(trace, message=without_words(trace.message))
        self._events.publish(signal_of(trace, self._call, self.name))

    def _note(self, label: str, *, warning: bool) -> None:
        self._events.publish(Note(call=self._call, label=label, warning=warning))


def _place(page: Page) -> tuple[str, int]:
    return page.request.get("Call-ID"), compose.cseq(page.request)[0]
