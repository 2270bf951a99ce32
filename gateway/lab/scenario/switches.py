"""The other switches that a scenario can simulate: a far tandem, and an end office."""

import re
from contextlib import AsyncExitStack

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.endoffice import OfficeCall, SimulatedEndOffice
from keypulse.gateway.lab.scenario import compare, values
from keypulse.gateway.lab.scenario.carrier import Carrier
from keypulse.gateway.lab.scenario.party import LIVE, Stage
from keypulse.gateway.lab.scenario.steps import StepError, action, expectation
from keypulse.gateway.lab.scenario.values import (
    Cause,
    Digits,
    Number,
    NumberPattern,
    Octet,
    Outpulsed,
    Place,
    Sent,
    Someone,
    TwoDigits,
    Within,
)
from keypulse.gateway.lab.scenario.viewer import Viewer
from keypulse.gateway.lab.tandem import TandemCall
from keypulse.gateway.sides.tandem.isup import Code, Type
from keypulse.sip.caller import Caller

CALLBACK = "9195550150"
_ISUP_PLACE = ("lat", "lon", "uncertainty_m")


class FarTandem(Carrier):
    """It is also whoever is beyond it: the caller, or the far PSAP."""

    _OFFER = "an IAM"

    @action
    async def calls(
        self,
        number: Digits = "911",
        *,
        callback: Sent = CALLBACK,
        key: Sent = values.NONE,
        wireless: bool = False,
        location: Place | None = None,
        category: Octet | None = None,
        charge: Sent = values.NONE,
        line_information: TwoDigits | None = None,
        continuity: bool = False,
    ) -> None:
        """Sends an IAM. 911 asks for selective routing, and any other number for that destination.

        With `continuity`, its check tone must come back, and a COT follows.
        """
        self._require_free()
        place = {name: each for name, each in (location or {}).items() if name in _ISUP_PLACE}
        self._identity = who = Caller(
            callback=_given(callback), key=_given(key), location=values.location_of(place) if place else None
        )
        call = self._far.call(
            who.callback,
            number,
            key=who.key,
            wireless=wireless,
            position=who.location,
            category=category,
            charge=_given(charge),
            line_information=line_information,
            checked=continuity,
        )
        if continuity and (port := call.port):
            try:
                await self._check_loop(port)
            except StepError:
                call.release()
                raise
            self._far.switch.send(Type.COT, self._far.switch.cic_of(port), (Code.CONTINUITY, b"\x01"))
        self._take(call, placed=True)
        self._speak()

    @action
    async def refuses(self, cause: Cause = 17) -> None:
        (await self._offered()).release(cause)
        self._left = True

    @action
    async def bounces(self) -> None:
        """From now on sends every call straight back, as a wrongly provisioned tandem would."""
        self._far.bounce = True

    @expectation
    async def receives(
        self,
        number: NumberPattern | None = None,
        *,
        caller: Someone = None,
        callback: NumberPattern | None = None,
        key: NumberPattern | None = None,
        category: Octet | None = None,
        line_information: NumberPattern | None = None,
        location: Place | None = None,
        within: Within = None,
    ) -> None:
        """An IAM arrives, for this called number."""
        iam = (await self._receive()).iam
        calling = iam.calling.digits if iam.calling else None
        compare.digits("called number", number, iam.called)
        if caller:
            original = self._lab._talker(caller)._identity
            parts = compare.parts_of(original.location)
            compare.digits("callback", original.callback or values.NONE, calling)
            compare.location({name: parts[name] for name in _ISUP_PLACE if name in parts}, iam.location)
        compare.digits("callback", callback, calling)
        compare.digits("key", key, iam.key)
        compare.same("category", category, iam.category)
        compare.digits("line information", line_information, iam.line_information)
        compare.location(location, iam.location)

    @expectation
    async def is_released(self, *, cause: Cause | None = None, within: Within = None) -> None:
        await self._reach(Stage.RELEASED)
        assert self._call
        compare.same("cause", cause, self._call.cause)

    @property
    def _stage(self) -> Stage:
        if not self._call:
            return Stage.NONE
        if self._call.cause is not None:
            return Stage.LEFT if self._left else Stage.RELEASED
        return Stage.ANSWERED if self._call.answered else Stage.UNANSWERED

    def _status(self) -> str:
        cause = self._call.cause if self._call and not self._left else None
        return super()._status() + (f" (cause {cause})" if cause else "")

    def _hang_up(self) -> None:
        assert self._call
        self._left = True
        self._call.release()

    def _number_to_bid(self) -> str | None:
        iam = self._call.iam if self._call else None
        return iam.key or (iam.calling.digits if iam.calling else None) if iam else None

    def _take(self, call: TandemCall, *, placed: bool) -> None:
        self._call, self._placed, self._left, self._port = call, placed, False, None
        if call.port:
            self._join(call.port)


class EndOffice(Viewer):
    """It is also the caller beyond it."""

    _office: SimulatedEndOffice
    _call: OfficeCall | None = None
    _left = False

    @action
    async def calls(self, *, callback: Number = CALLBACK, key: Number = values.NONE) -> None:
        """Sends a 9-1-1 call in its format. No callback is an ANI failure."""
        self._require_free()
        self._identity = who = Caller(callback=_given(callback), key=_given(key))
        try:
            await self._send(self._office.call(who.callback, key=who.key))
        except UserError as error:
            raise StepError(f"{self} can send the call", str(error)) from None

    @action
    async def outpulses(self, digits: Outpulsed) -> None:
        """Seizes a trunk and sends any MF, however wrong. Each KP begins a field."""
        self._require_free()
        self._identity = Caller()
        await self._send(self._office.outpulse(*re.split(r" +(?=KP)", digits)))

    @action
    async def picks_up(self) -> None:
        """Its caller, who has hung up and is held, comes back."""
        self._held_call().pick_up()
        self._speak()

    @expectation
    async def is_rung_back(self, *, within: Within = None) -> None:
        """The gateway asks for ringback. Each request satisfies one step."""
        self._require(*LIVE)
        call = self._call
        assert call
        await self._until(lambda: call.ringbacks, f"{self} is rung back", self._status)
        call.ringbacks -= 1

    def _held_call(self) -> OfficeCall:
        if not (self._call and self._call.held):
            raise StepError(f"{self} has hung up, and is held", self._status())
        return self._call

    @property
    def _stage(self) -> Stage:
        if not self._call:
            return Stage.NONE
        if self._call.released:
            return Stage.LEFT if self._left else Stage.RELEASED
        return Stage.ANSWERED if self._call.answered else Stage.UNANSWERED

    def _channels(self) -> list[str]:
        return self._lab._config().offices[self.name].channels

    async def _open(self, stack: AsyncExitStack) -> None:
        self._office = SimulatedEndOffice(self._site.config.offices[self.name], self._site.plant)
        self._call = None

    def _hang_up(self) -> None:
        assert self._call
        self._call.hang_up()
        self._left = not self._call.held

    async def _send(self, call: OfficeCall) -> None:
        self._call, self._left = call, False
        await self._until(
            lambda: call.sent or call.released,
            f"{self} sends its digits",
            lambda: "the gateway did not ask for the rest" if call.winks else "no wink",
        )
        self._join(call.port)
        self._speak()


def _given(number: str) -> str | None:
    return None if number == values.NONE else number
