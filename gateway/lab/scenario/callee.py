"""The steps of a party that can both place calls and be offered them: a phone, or a far tandem."""

from abc import abstractmethod
from collections import deque
from typing import ClassVar, Generic, TypeVar

from keypulse.gateway.lab.phone import PhoneCall
from keypulse.gateway.lab.scenario.party import LIVE, Host, Stage
from keypulse.gateway.lab.scenario.steps import StepError, action, expectation
from keypulse.gateway.lab.scenario.viewer import Viewer
from keypulse.gateway.lab.tandem import TandemCall

Call = TypeVar("Call", bound=PhoneCall | TandemCall)


class Callee(Viewer, Generic[Call]):
    _OFFER: ClassVar[str]
    """The message that brings a call, in the words of a failure."""

    def __init__(self, lab: Host, name: str) -> None:
        super().__init__(lab, name)
        self._waiting: deque[Call] = deque()
        self._call: Call | None = None
        self._placed = self._left = False

    @action
    async def rings(self) -> None:
        """Sends 180 or ACM, and ringing tone."""
        (await self._offered()).ring()
        self._ring_back()

    @action
    async def answers(self) -> None:
        (await self._offered()).answer()
        self._speak()

    @expectation
    async def has_no_call(self) -> None:
        """It is on none, and none is waiting for it."""
        self._require_free()
        if self._waiting:
            raise StepError(f"{self} has no call", f"{self} has been sent {self._OFFER}")

    @abstractmethod
    def _take(self, call: Call, *, placed: bool) -> None: ...

    def _current(self, *stages: Stage) -> Call:
        self._require(*stages)
        assert self._call
        return self._call

    async def _receive(self) -> Call:
        await self._until(lambda: self._waiting, f"{self} receives {self._OFFER}", lambda: "none came")
        self._require_free()
        self._take(call := self._waiting.popleft(), placed=False)
        return call

    async def _offered(self) -> Call:
        """The call that it is to ring, answer or refuse."""
        if self._stage not in LIVE:
            await self._receive()
        if self._placed:
            raise StepError(f"{self} has been called", f"{self} placed its call itself")
        return self._current(Stage.UNANSWERED)
