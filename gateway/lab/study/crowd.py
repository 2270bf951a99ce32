"""The callers of a mass-calling event."""

import asyncio
import random
from collections.abc import Callable
from itertools import count

from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import Cause, Leg, Offer, Released
from keypulse.gateway.lab.study.plan import HASTE, Surge
from keypulse.sip.caller import Caller


class _Person(Leg):
    def __init__(self, patience: float, talk: Callable[[], float]) -> None:
        super().__init__("caller")
        self._talk = talk
        self._timer = Timer()
        self._timer.start(patience, self._hang_up)

    def answer(self) -> None:
        self._timer.start(self._talk(), self._hang_up)

    def _hang_up(self) -> None:
        self._report(Released(Cause.NORMAL))

    def _clear(self, cause: int) -> None:
        self._timer.cancel()


async def keep_calling(surge: Surge, offer: Callable[[Offer], None]) -> None:
    """Poisson arrivals, until cancelled. A caller who is turned away does not call again.

    The nth call to be answered talks for the same time under every policy, so that luck does not decide
    a comparison.
    """
    arrivals, talks = random.Random(f"arrivals {surge.seed}"), random.Random(f"talks {surge.seed}")
    loop, rate, due = asyncio.get_running_loop(), surge.calls_per_second, 0.0
    for number in count():
        due += arrivals.expovariate(rate)
        await asyncio.sleep(due - loop.time())
        hasty, haste = arrivals.random() < surge.abandon, arrivals.uniform(0, HASTE)
        person = _Person(haste if hasty else surge.patience, lambda: talks.expovariate(1 / surge.talk))
        offer(Offer(call=str(number), leg=person, caller=Caller(callback=f"91955501{number % 100:02}")))
