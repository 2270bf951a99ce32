"""The steps of a phone that change a call that it has, or send something within it."""

from typing import Literal

from keypulse.dsp.events import samples
from keypulse.gateway.lab.phone import PhoneCall
from keypulse.gateway.lab.scenario import compare, values
from keypulse.gateway.lab.scenario.callee import Callee
from keypulse.gateway.lab.scenario.party import LIVE, Stage
from keypulse.gateway.lab.scenario.steps import StepError, action, expectation
from keypulse.gateway.lab.scenario.values import Keypresses, Place, Within
from keypulse.sip.dialog import KeyForm, Pressed
from keypulse.sip.message import Message, parse

_KEY_TIME = 0.25
"""Seconds for which a finger rests on a key, and between two."""


class InSession(Callee[PhoneCall]):
    @action
    async def dials(self, keys: Keypresses, *, by: KeyForm = "tones") -> None:
        """Sends DTMF in the audio, as RFC 4733 events, or in INFO requests."""
        if by == "tones":
            await self._dial(keys)
            return
        call = self._current(Stage.ANSWERED)
        for key in keys:
            call.dialog.press(key, by)
            await self._let_pass(samples(_KEY_TIME))

    @action
    async def moves(self, location: Place, /) -> None:
        """Sends a new location in an UPDATE, and waits for it to be accepted."""
        call = self._current(*LIVE)
        earlier = _answered(call, "UPDATE")
        call.move(values.location_of(location))
        self._identity = call.caller
        await self._accepted(call, "UPDATE", earlier)

    @action
    async def adds_text(self) -> None:
        """Offers real-time text in a re-INVITE, and waits for it to be accepted."""
        call = self._current(Stage.ANSWERED)
        call.add_text()
        await self._until(lambda: call.has_text, "a text stream", lambda: f"none; {self._status()}")

    @action
    async def holds(self) -> None:
        """Sends a re-INVITE with `sendonly`, and waits for it to be accepted."""
        await self._reinvite("recvonly")

    @action
    async def resumes(self) -> None:
        """Sends one with `sendrecv`, whether or not it was holding."""
        await self._reinvite("sendrecv")

    @action
    async def vanishes(self) -> None:
        """Forgets its call and stops its RTP, with no BYE."""
        self._current(Stage.ANSWERED).vanish()
        self._left = True

    @expectation
    async def receives_keys(
        self, keys: Keypresses, *, by: KeyForm | None = None, within: Within = None
    ) -> None:
        """These and no others, since the last such step, and all in this form."""
        forms = await self._take_keys(keys)
        compare.same("by", by, " and ".join(dict.fromkeys(forms)))

    def _keys_heard(self) -> list[tuple[str, KeyForm]]:
        """Where keys are signalled, what is left of their tones in the audio is not counted."""
        events = self._call.events if self._call else []
        return [
            (each.key, each.form) for each in events if isinstance(each, Pressed)
        ] or super()._keys_heard()

    async def _reinvite(self, answer: Literal["recvonly", "sendrecv"]) -> None:
        call = self._current(Stage.ANSWERED)
        earlier = _answered(call, "INVITE")
        call.dialog.hold(answer == "recvonly")
        session = (await self._accepted(call, "INVITE", earlier)).body.decode(errors="replace")
        directions = [line for line in session.split() if line in ("a=sendonly", "a=recvonly", "a=inactive")]
        compare.same("answer", f"a={answer}", (directions or ["a=sendrecv"])[0])

    async def _accepted(self, call: PhoneCall, method: str, earlier: set[str]) -> Message:
        def final() -> Message | None:
            later = (each for each in responses(call, method) if each.get("CSeq") not in earlier)
            return next((each for each in later if each.status >= 200), None)

        expected = f"200 for the {method}"
        if (answer := await self._until(final, expected, self._status)).status != 200:
            raise StepError(expected, f"{answer.status} {answer.reason}")
        return answer


def _answered(call: PhoneCall, method: str) -> set[str]:
    return {each.get("CSeq") for each in responses(call, method)}


def responses(call: PhoneCall, method: str) -> list[Message]:
    inbound = (each for each in call.signals if each.inbound and each.protocol == "sip")
    received = (parse(each.raw.encode()) for each in inbound if each.label[0].isdigit())
    return [message for message in received if message.get("CSeq").endswith(method)]
