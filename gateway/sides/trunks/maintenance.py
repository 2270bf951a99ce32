"""Keeps a group's trunks in service: lengthens the guard, takes failed trunks out, and tests them back in."""

import asyncio
from collections.abc import Sequence
from functools import partial

from keypulse.gateway.base.events import Condition, EventStream, Note, WinkFailed
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.sides.trunks.machine import State
from keypulse.gateway.sides.trunks.settings import GroupSettings
from keypulse.gateway.sides.trunks.testcall import TestCall
from keypulse.gateway.sides.trunks.trunk import Service, Trunk

GUARD_GROWTH = 1.5
"""The next guard, as a multiple of an idle time that proved too short."""

QUIET_RETEST = 10
"""How many times longer a trunk waits for its next test when the last may have rung a call taker."""


class Maintenance:
    def __init__(
        self, group: str, trunks: Sequence[Trunk], settings: GroupSettings, events: EventStream
    ) -> None:
        self.guard = settings.timers.guard
        self._group = group
        self._trunks = trunks
        self._settings = settings
        self._events = events
        self._forget_guard, self._summary = Timer(), Timer()
        self._out: list[str] = []
        self._next_test = {trunk: Timer() for trunk in trunks}
        self._verdicts: dict[Trunk, asyncio.Future[str | None]] = {}
        self._testing: dict[Trunk, TestCall] = {}
        self._faults: dict[Trunk, str | None] = dict.fromkeys(trunks)
        for trunk in trunks:
            self.trunk_changed(trunk)

    def winked(self, trunk: Trunk) -> None:
        if trunk.service is Service.SUSPECT:
            trunk.set_service(Service.IN_SERVICE)

    def wink_failed(self, trunk: Trunk, call: str) -> None:
        self._events.publish(WinkFailed(call=call, trunk=trunk.name, group=self._group))
        self._lengthen_guard(trunk, call)
        if trunk.service is Service.IN_SERVICE:
            trunk.set_service(Service.SUSPECT)
        elif trunk.service is Service.SUSPECT and self._may_remove_one():
            trunk.set_service(Service.OUT)
            self._test_later(trunk)

    def test(self, trunk: Trunk) -> asyncio.Future[str | None]:
        """Tests the trunk when it is next idle. The result is the reason for a failure, or None."""
        verdict = self._verdicts.setdefault(trunk, asyncio.get_running_loop().create_future())
        self.trunk_changed(trunk)
        return verdict

    def is_testing(self, trunk: Trunk) -> bool:
        return trunk in self._testing

    def interrupt_test(self, trunk: Trunk) -> None:
        """Gives up any test of a trunk that a call needs."""
        if verdict := self._verdicts.pop(trunk, None):
            verdict.set_result("a call needed the trunk")
        if test := self._testing.pop(trunk, None):
            test.cancel()

    def trunk_changed(self, trunk: Trunk) -> None:
        self._show_fault(trunk)
        if (trunk.name in self._out) != bool(_fault(trunk)):
            # Later, so that a span's failure is one piece of news.
            self._summary.start(0, self._show_outage)
        if trunk not in self._verdicts or trunk in self._testing:
            return
        if trunk.ready:
            self._testing[trunk] = TestCall(trunk, self._settings, partial(self._tested, trunk))
            self._testing[trunk].start()
        elif trunk.state in (State.DOWN, State.STUCK):
            self._tested(trunk, _fault(trunk))

    def close(self) -> None:
        for timer in (self._forget_guard, self._summary, *self._next_test.values()):
            timer.cancel()
        for verdict in self._verdicts.values():
            verdict.cancel()
        self._verdicts.clear()
        for test in self._testing.values():
            test.cancel()

    def _may_remove_one(self) -> bool:
        out = sum(trunk.service is Service.OUT for trunk in self._trunks)
        working = sum(trunk.in_service for trunk in self._trunks)
        return (out + 1) * 100 <= self._settings.busy_percent * (out + working)

    def _lengthen_guard(self, trunk: Trunk, call: str) -> None:
        timers, idle = self._settings.timers, trunk.idle_before
        if idle is None or idle >= timers.longest_guard:
            return
        guard = min(round(idle * GUARD_GROWTH, 1), timers.longest_guard)
        if guard > self.guard:
            text = f"guard lengthened to {guard:g} s: {trunk.name} gave no wink after {idle:.1f} s idle"
            self._events.publish(Note(call=call, label=text))
            self._set_guard(guard, text)
            self._forget_guard.start(timers.guard_memory, lambda: self._set_guard(timers.guard, ""))

    def _set_guard(self, guard: float, why: str) -> None:
        self.guard = guard
        self._events.publish(
            Condition(
                name="guard_lengthened", subject=self._group, active=bool(why), text=why, severity="minor"
            )
        )
        for trunk in self._trunks:
            trunk.set_guard(guard)

    def _test_later(self, trunk: Trunk, intervals: int = 1) -> None:
        def test_if_still_out() -> None:
            if trunk.service is Service.OUT:
                self.test(trunk)

        self._next_test[trunk].start(self._settings.timers.test_interval * intervals, test_if_still_out)

    def _tested(self, trunk: Trunk, failure: str | None) -> None:
        test = self._testing.pop(trunk, None)
        self._verdicts.pop(trunk).set_result(failure)
        trunk.last_test = f"failed: {failure}" if failure else "passed"
        recovered = not failure and trunk.service is not Service.BUSIED
        trunk.set_service(Service.IN_SERVICE if recovered else trunk.service)
        if trunk.service is Service.OUT:
            self._test_later(trunk, QUIET_RETEST if test and test.winked else 1)

    def _show_outage(self) -> None:
        self._out = out = [trunk.name for trunk in self._trunks if _fault(trunk)]
        text = f"{len(out)} of the {len(self._trunks)} trunks of group {self._group} are out of service"
        self._events.publish(
            Condition(
                name="trunks_out",
                subject=self._group,
                active=bool(out),
                text=f"{text}: {', '.join(out)}" if out else "",
                severity="critical",
            )
        )

    def _show_fault(self, trunk: Trunk) -> None:
        # A span alarm is raised once, for the span.
        fault = None if trunk.state is State.DOWN and trunk.service is not Service.OUT else _fault(trunk)
        if fault != self._faults[trunk]:
            self._faults[trunk] = fault
            text = f"trunk {trunk.name} of group {self._group} is out of service: {fault}" if fault else ""
            self._events.publish(
                Condition(
                    name="trunk_removed",
                    subject=trunk.name,
                    active=bool(fault),
                    text=text,
                    severity="critical",
                )
            )


def _fault(trunk: Trunk) -> str | None:
    if trunk.state is State.DOWN:
        return f"{trunk.line.alarm} alarm"
    if trunk.state is State.STUCK:
        return "the far end is stuck off-hook"
    return "two wink failures in a row" if trunk.service is Service.OUT else None
