"""A call taker at a simulated PSAP, who knows a call only by its trunk and the ALI link."""

from collections.abc import Mapping
from typing import Any

from keypulse.dsp.events import samples
from keypulse.gateway.lab.position import Phase, Position
from keypulse.gateway.lab.scenario import compare, hearing, reach
from keypulse.gateway.lab.scenario.desk import Arrival, Desk
from keypulse.gateway.lab.scenario.party import LIVE, Host, Stage
from keypulse.gateway.lab.scenario.steps import ScenarioError, StepError, action, expectation, needing
from keypulse.gateway.lab.scenario.typist import Typist
from keypulse.gateway.lab.scenario.values import Behaviour, Seconds, Spill, Within, Word
from keypulse.gateway.lab.scenario.viewer import Viewer

_ANSWER = samples(0.4)
"""It covers the silence that follows a spill, in which the gateway does not yet look for an answer."""


def _has_key(taker: "CallTaker", given: Mapping[str, Any]) -> None:
    if not (channel := taker._lab._config().groups[taker._group].key_channel):
        raise ScenarioError(f"{taker} has no make-busy key; set groups.{taker._group}.make_busy_key")
    if running := taker._lab._running:
        reach.require_far_ends(running, f"{taker}'s key", [channel])


class CallTaker(Typist, Viewer):
    _key_closed = False

    def __init__(self, lab: Host, name: str, group: str) -> None:
        super().__init__(lab, name)
        self._group = group
        self._call: Arrival | None = None
        self._flashed_at: int | None = None

    @action
    async def answers(self) -> None:
        if self._stage not in LIVE:
            await self._receive()
        self._current(Stage.UNANSWERED).position.answer()

    @action
    async def hangs_up(self) -> None:
        (await self._off_hook()).hang_up()

    @action
    async def flashes(self, seconds: Seconds = 0.5) -> None:
        """Goes on-hook for this long, which may also make it a line hit or a disconnect."""
        position = await self._off_hook()
        position.flash(seconds)
        await self._let_pass(samples(seconds + 0.1))
        if self._stage in LIVE:
            self._flashed_at = len(self._audio(f"{self} flashes")) // hearing.HOP

    @action
    async def behaves(self, behaviour: Behaviour, /) -> None:
        """Changes how its group's equipment treats calls from now on."""
        self._desk.configure(behaviour)

    @action
    @needing(_has_key)
    async def closes_key(self) -> None:
        """Works its group's make-busy key, and waits for the gateway to notice."""
        await self._work_key(closed=True)

    @action
    @needing(_has_key)
    async def opens_key(self) -> None:
        await self._work_key(closed=False)

    @expectation
    async def receives(
        self, spill: Spill | None = None, *, trunk: Word | None = None, within: Within = None
    ) -> None:
        """A call rings, with the spill that the PSAP read from the audio."""
        call = await self._receive()
        compare.digits("spill", spill, call.ani.spill)
        compare.same("trunk", trunk, call.position.line.name)

    @expectation
    async def has_no_call(self) -> None:
        """It is on none, and none is waiting in its group."""
        self._require_free()
        if waiting := self._desk.waiting:
            raise StepError(f"{self} has no call", f"a call came with {waiting[0].ani.spill}")

    @expectation
    async def is_released(self, *, within: Within = None) -> None:
        """The gateway goes on-hook, whichever end hung up first."""
        await self._until(
            lambda: self._stage in (Stage.NONE, Stage.RELEASED), f"{self} {Stage.RELEASED}", self._status
        )
        self._require(Stage.RELEASED)

    @property
    def _desk(self) -> Desk:
        return self._site.desk(self._group)

    @property
    def _stage(self) -> Stage:
        if not self._call:
            return Stage.NONE
        return {
            Phase.RINGING: Stage.UNANSWERED,
            Phase.TALKING: Stage.ANSWERED,
            Phase.HUNG_UP: Stage.LEFT,
        }.get(self._call.phase, Stage.RELEASED)

    async def _mend(self) -> None:
        if self._key_closed:
            await self._work_key(closed=False)

    async def _work_key(self, *, closed: bool) -> None:
        if not (line := self._site.far_lines.get(self._site.config.groups[self._group].key_channel or "")):
            raise StepError(f"{self} has a make-busy key", "another program has the far end of its span")
        self._key_closed = closed
        line.port.set_hook(closed)
        wanted = {"name": self._group, "key_closed": closed}
        while not any(wanted.items() <= group.items() for group in await self._site.get("/api/groups")):
            if not await self._lab._pause():
                raise StepError("the gateway notices the key", "it did not")

    def _hang_up(self) -> None:
        assert self._call
        self._call.position.hang_up()

    async def _ready_to_dial(self) -> None:
        since, self._flashed_at, expected = self._flashed_at, None, f"{self} hears dial tone before dialling"
        if since is not None:
            await self._until(
                lambda: self._tracks(since, expected)["dial tone"].any(), expected, lambda: "none came"
            )

    def _type(self, text: str) -> None:
        self._current(Stage.ANSWERED).position.type(text)

    def _text_heard(self) -> str:
        return self._call.heard if self._call else ""

    def _number_to_bid(self) -> str | None:
        return self._call.number if self._call else None

    def _bids_for(self) -> str | None:
        return self._group

    def _seat(self) -> tuple[int, int]:
        return (self._call.position.line.channel, self._call.position.number) if self._call else (1, 1)

    def _latest_screen(self) -> str | None:
        return self._screen or (self._call.screen if self._call else None)

    def _speak(self) -> None:
        if self._stage is Stage.ANSWERED:
            super()._speak()

    def _current(self, stage: Stage) -> Arrival:
        self._require(stage)
        assert self._call
        return self._call

    async def _off_hook(self) -> Position:
        """Its position, once it has been off-hook for long enough to count as an answer."""
        call = self._current(Stage.ANSWERED)
        await self._let_pass(call.answered_at + _ANSWER - call.position.line.port.now)
        return self._current(Stage.ANSWERED).position

    async def _receive(self) -> Arrival:
        desk = self._desk
        await self._until(lambda: desk.waiting, f"{self} receives a call", desk.describe)
        self._require_free()
        self._call = call = desk.waiting.popleft()
        self._flashed_at, self._screen, call.on_answer = None, None, self._speak
        if self._stage in LIVE:
            self._join(call.position.line.port)
            self._speak()
        return call
