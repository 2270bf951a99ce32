"""A SIP party: a caller, a transfer's target, or both in turn."""

import asyncio
import secrets
from collections.abc import Mapping
from contextlib import AsyncExitStack
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import PlainValidator, ValidationInfo

from keypulse.gateway.base.events import Signal
from keypulse.gateway.lab.phone import DOMAIN, SOS, PhoneCall
from keypulse.gateway.lab.scenario import compare, digest, reach, values
from keypulse.gateway.lab.scenario.party import LIVE, Host, Stage
from keypulse.gateway.lab.scenario.session import InSession, responses
from keypulse.gateway.lab.scenario.steps import ScenarioError, StepError, action, expectation, needing
from keypulse.gateway.lab.scenario.transferee import Transferee
from keypulse.gateway.lab.scenario.typist import Typist
from keypulse.gateway.lab.scenario.values import (
    Cause,
    Dialled,
    Headers,
    Language,
    NumberPattern,
    Place,
    Refusal,
    Someone,
    Status,
    Text,
    Within,
)
from keypulse.gateway.lab.texting import Thread
from keypulse.sip.caller import Caller, Service
from keypulse.sip.content import called_user, nanp, with_identifiers
from keypulse.sip.dialog import Dialog, Media, ReferProgress, ReferRequested
from keypulse.sip.headers import NameAddr
from keypulse.sip.languages import Languages
from keypulse.sip.message import Message


def _target(value: object, info: ValidationInfo) -> str:
    written = getattr(value, "name", None) or values.text(value)
    if written.startswith(("sip:", "sips:")) or not written.strip("0123456789*"):
        return written
    return values.named(written, info)


Target = Annotated[Any, PlainValidator(_target)]


def _can_call(phone: "Phone", given: Mapping[str, Any]) -> None:
    if running := phone._lab._running:
        reach.require_listener(running, phone._transport)


class Phone(InSession, Typist, Transferee):
    _OFFER = "an INVITE"

    def __init__(
        self, lab: Host, name: str, caller: Caller, invite: Message | None, transport: Literal["udp", "tcp"]
    ) -> None:
        super().__init__(lab, name)
        self._caller = caller
        self._saved = invite
        self._transport = transport
        self._refer: ReferRequested | None = None
        self._events_read = self._messages_read = 0
        self._threads: dict[str, Thread] = {}

    @action
    @needing(_can_call)
    async def calls(
        self,
        number: Dialled = SOS,
        *,
        headers: Headers | None = None,
        media: Media = "voice",
        srtp: bool = False,
        language: Language | None = None,
    ) -> None:
        self._require_free()
        phone, (target, uri) = self._site.phone, self._address(number)
        if self._saved and (headers or media != "voice" or srtp or language):
            raise ScenarioError(f"{self} sends a saved INVITE as it is; leave out the options")
        if self._saved:
            call = phone.replay(target, self._saved)
        else:
            caller = with_identifiers(self._caller, DOMAIN)
            extra = list((headers or {}).items())
            call = phone.call(target, caller, request_uri=uri, headers=extra, media=media, srtp=srtp)
            call.dialog.languages = Languages([language] if language else [])
        self._take(call, placed=True)
        self._identity = call.caller
        self._speak()

    @action
    async def refuses(self, status: Refusal = 486) -> None:
        (await self._offered()).hang_up(status)
        self._left = True

    @action
    async def redirects(self, target: Target) -> None:
        """Sends 302, which names a phone, a number or a URI."""
        call = await self._offered()
        uri = target if ":" in target else self._lab._uri_of(target)
        call.dialog.release(302, headers=[("Contact", f"<{uri}>")])
        self._hang_up()

    @action
    async def challenges(self, password: Text) -> None:
        """Sends 407. The INVITE must come again with this password's digest, and waits for the next step."""
        call, nonce = await self._offered(), secrets.token_hex(8)
        call.dialog.release(407, headers=[digest.challenge(nonce)])
        call.hang_up()
        self._left = True
        expected = "an INVITE with the password's digest"
        await self._until(lambda: self._waiting, expected, lambda: "none came")
        if not digest.proves(invite := self._waiting[0].dialog.invite, nonce, password):
            raise StepError(expected, invite.get("Proxy-Authorization") or "no Proxy-Authorization header")

    @action
    @needing(_can_call)
    async def texts(
        self, text: Text, *, to: Dialled = SOS, location: Place | None = None, status: Status = 200
    ) -> None:
        """Sends a SIP MESSAGE outside any call, and waits for this response."""
        if location:
            self._caller = replace(self._caller, location=values.location_of(location))
        if to not in self._threads:
            self._identity = with_identifiers(self._caller, DOMAIN)
            self._threads[to] = Thread(self._site.phone.agent, *self._address(to), self._caller)
        self._identity = replace(self._identity, location=self._caller.location)
        sending = asyncio.create_task(self._threads[to].send(text, self._identity))
        try:
            await self._until(sending.done, f"{status} for the MESSAGE", lambda: "no response")
        finally:
            sending.cancel()
        if (response := sending.result()).status != status:
            raise StepError(f"{status} for the MESSAGE", f"{response.status} {response.reason}")

    @expectation
    async def is_texted(self, text: Text, *, within: Within = None) -> None:
        """A SIP MESSAGE with this text arrives, later than those that it has already read."""

        def unread() -> list[str]:
            mine = [each.text for each in self._site.phone.messages if each.is_for(self._caller)]
            return mine[self._messages_read :]

        def place() -> int:
            return next((n for n, each in enumerate(unread(), 1) if compare.contains(each, text)), 0)

        self._messages_read += await self._until(
            place, f"{self} is texted {text!r}", lambda: ", ".join(map(repr, unread())) or "no new message"
        )

    @action
    async def refers(self, target: Target) -> None:
        """Sends a REFER that names a phone, a transfer code, a number or a URI."""
        call = self._current(Stage.ANSWERED)
        if target in self._lab._voices:
            target = self._lab._uri_of(target)
        self._events_read = len(call.events)
        call.dialog.refer(target if ":" in target else self._site.sip_uri(target, self._transport))

    @action
    async def notifies(self, status: Status) -> None:
        """Reports on a REFER that it was sent. A first status of 300 or more refuses the REFER itself."""
        (self._refer or await self._next_refer()).report(status)
        if status >= 200:
            self._refer = None

    @expectation
    async def receives(
        self,
        *,
        caller: Someone = None,
        callback: NumberPattern | None = None,
        key: NumberPattern | None = None,
        service: Service | None = None,
        location: Place | None = None,
        uri: Text | None = None,
        headers: Headers | None = None,
        body: Text | None = None,
        within: Within = None,
    ) -> None:
        """An INVITE arrives."""
        call = await self._receive()
        told, invite = call.caller, call.dialog.invite
        if caller:
            original = self._lab._talker(caller)._identity
            compare.digits("callback", original.callback or values.NONE, told.callback)
            compare.location(compare.parts_of(original.location), told.location)
            compare.same("call identifier", original.nena_call_id, told.nena_call_id)
            compare.same("incident identifier", original.nena_incident_id, told.nena_incident_id)
        compare.digits("callback", callback, told.callback)
        compare.digits("key", key, told.key)
        compare.same("service", service, told.service)
        compare.location(location, told.location)
        compare.headers(headers, invite)
        compare.body(body, invite)
        if uri and not compare.contains(invite.uri, uri):
            raise StepError(f"a Request-URI with {uri}", invite.uri)

    @expectation
    async def gets(
        self,
        status: Status,
        *,
        headers: Headers | None = None,
        body: Text | None = None,
        within: Within = None,
    ) -> None:
        """This response to its INVITE."""
        if not (call := self._call) or not self._placed:
            raise StepError(f"{self} gets {status}", f"{self} has placed no call")

        def matching() -> list[Message]:
            return [each for each in responses(call, "INVITE") if each.status == status]

        def seen() -> str:
            got = [f"{each.status} {each.reason}" for each in responses(call, "INVITE")]
            return ", ".join(dict.fromkeys(got)) or (call.ended.reason if call.ended else "no response")

        # A final response counts once the dialog has acted on it, so that the next step finds it done.
        await self._until(
            lambda: (status < 200 and matching()) or self._stage is not Stage.UNANSWERED, str(status), seen
        )
        if not matching():
            raise StepError(str(status), seen())
        compare.headers(headers, matching()[0])
        compare.body(body, matching()[0])

    @expectation
    async def is_released(self, *, cause: Cause | None = None, within: Within = None) -> None:
        """By BYE, CANCEL or a refusal. `cause` is that of the Reason header."""
        await self._reach(Stage.RELEASED)
        assert self._call
        assert self._call.ended
        compare.same("cause", cause, self._call.ended.cause)

    @expectation
    async def is_referred(self, target: Target = None, *, within: Within = None) -> None:
        """A REFER arrives."""
        seen = (await self._next_refer()).target
        if target and target not in (seen, NameAddr.parse(seen).uri.user):
            raise StepError(f"a REFER to {target}", f"a REFER to {seen}")

    @expectation
    async def is_notified(self, status: Status, *, within: Within = None) -> None:
        """Of this status for its REFER, by NOTIFY or by the REFER's own refusal."""
        call = self._current(*LIVE, Stage.RELEASED)

        def statuses() -> list[int]:
            return [
                each.status for each in call.events[self._events_read :] if isinstance(each, ReferProgress)
            ]

        def seen() -> str:
            return ", ".join(map(str, statuses())) or "no word of a REFER"

        await self._until(
            lambda: any(each == status or each >= 200 for each in statuses()), str(status), seen
        )
        if status not in statuses():
            raise StepError(str(status), seen())

    @property
    def _stage(self) -> Stage:
        if not self._call:
            return Stage.NONE
        if self._call.ended:
            return Stage.LEFT if self._left else Stage.RELEASED
        return Stage.ANSWERED if self._call.answered else Stage.UNANSWERED

    async def _open(self, stack: AsyncExitStack) -> None:
        """A gateway that has restarted is at another port."""
        self._threads.clear()

    def _status(self) -> str:
        ended = self._call.ended if self._call and not self._left else None
        return super()._status() + (f" ({ended.status} {ended.reason})" if ended else "")

    def _address(self, number: str) -> tuple[str, str | None]:
        """The next hop, and the Request-URI if that is another."""
        is_urn = number.startswith("urn:")
        user = "911" if is_urn else number.replace("-", "") if number[0] in "+0123456789" else number
        return self._site.sip_uri(user, self._transport), number if is_urn else None

    def _is(self, user: str) -> bool:
        return (nanp(user) or user) in (self.name, self._caller.callback, self._caller.other_number)

    def _hang_up(self) -> None:
        assert self._call
        self._left = True
        self._call.hang_up()

    def _type(self, text: str) -> None:
        self._current(*LIVE).type(text)

    def _ladder(self) -> list[Signal]:
        return self._call.signals if self._call else []

    def _text_heard(self) -> str:
        return self._call.heard if self._call else ""

    def _number_to_bid(self) -> str | None:
        return self._call.caller.key or self._call.caller.callback if self._call else None

    def _take(self, call: PhoneCall, *, placed: bool) -> None:
        self._call, self._placed, self._left, self._refer, self._events_read = call, placed, False, None, 0
        call.dialog.on_replaced = self._be_replaced
        if not call.ended:
            self._join(call.port)

    def _be_replaced(self, dialog: Dialog) -> None:
        """A bridge takes the call over (RFC 3891)."""
        old = self._current(*LIVE)
        self._take(new := self._site.phone.adopt(dialog, old.caller), placed=False)
        new.answer()
        old.hang_up()
        self._speak()

    async def _next_refer(self) -> ReferRequested:
        call = self._current(Stage.ANSWERED)

        def arrived() -> ReferRequested | None:
            return next((e for e in call.events[self._events_read :] if isinstance(e, ReferRequested)), None)

        self._refer = refer = await self._until(arrived, f"{self} receives a REFER", lambda: "none came")
        self._events_read = call.events.index(refer) + 1
        return refer


def addressees(invite: Message) -> list[str]:
    """The likeliest first. To still names the phone that has redirected a call."""
    routes = [NameAddr.parse(route).uri.user for route in invite.values("Route")]
    return [*called_user(invite), *routes]


def describe(
    number: str, name: str | None, location: Place | None, service: Service | None, key: str | None
) -> Caller:
    caller = Caller(
        name=name,
        location=values.location_of(location) if location else None,
        service=service,
        key=None if key == values.NONE else key,
        anonymous=number == "anonymous",
    )
    if number in (values.NONE, "anonymous"):
        return caller
    return replace(caller, callback=nanp(number), other_number=None if nanp(number) else number)
