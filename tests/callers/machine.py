"""Calls, bids, restarts and disk faults in any order."""

import asyncio
import logging
from collections import Counter

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from tests.callers import rules
from tests.callers.disk import Disk, InlineLoop
from tests.callers.site import CHANNELS, HOLD_S, PHONES, sites
from tests.callers.world import World

TALLY = Counter()
"""Steps, and screens by kind, since it was last cleared."""

picks = st.integers(0, 7)
groups = st.sampled_from(["county", "county", "fire"])
positions = st.integers(1, 3)
phones = st.integers(0, len(PHONES) - 1)


def pick(items, index):
    """The newest first, as a list of none or one."""
    return [items[-1 - index % len(items)]] if items else []


class Callers(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.loop, self.disk, self.errors = InlineLoop(), Disk(), []
        self.loop.set_exception_handler(lambda loop, context: self.errors.append(context))
        self.world = None
        self.played = set()
        """The long rules, which come once in a run so that steps stay quick."""
        logging.disable(logging.ERROR)

    @initialize(site=sites)
    def start(self, site):
        self.world = World(site, self.disk, self._judge)
        self._step(self.world.start())

    @rule(phone=phones, group=groups, position=positions, answered=st.booleans())
    def call(self, phone, group, position, answered):
        async def step():
            self.world.next_position, before = position, len(self.world.arrivals)
            self.world.call(phone, group)
            await self.world.wait(2)
            for arrival in self.world.arrivals[before:] if answered else ():
                await self._answer(arrival, 0.1)

        self._step(step())

    @rule(phone=phones, group=groups, position=positions, lasts=st.sampled_from([0, 3, 12]))
    def short_call(self, phone, group, position, lasts):
        self.call(phone, group, position, answered=True)

        async def step():
            self.world.hang_up(self.world.calls[-1])
            await self.world.wait(lasts)

        self._step(step())

    @rule(first=phones, second=phones, group=groups)
    def call_at_once(self, first, second, group):
        async def step():
            self.world.call(first, "county")
            self.world.call(second, group)

        self._step(step())

    @rule(index=picks, bid_after=st.sampled_from([0.1, 0]))
    def answer(self, index, bid_after):
        for arrival in pick(
            [each for each in self.world.arrivals if each.on_trunk and not each.answered], index
        ):
            self._step(self._answer(arrival, bid_after))

    @rule(index=picks)
    def bid(self, index):
        self._step(self._bid(lambda arrivals: pick(arrivals, index)))

    @rule(index=picks, moves=st.booleans())
    def caller_moves_or_hangs_up(self, index, moves):
        async def step():
            for call in pick([each for each in self.world.calls if not each.leg.released], index):
                (self.world.move if moves else self.world.hang_up)(call)

        self._step(step())

    @rule(index=picks, group=groups, position=positions, hangs_up=st.booleans())
    def taker_transfers_or_hangs_up(self, index, group, position, hangs_up):
        async def step():
            self.world.next_position = position
            for arrival in pick(
                [each for each in self.world.arrivals if each.on_trunk and each.answered], index
            ):
                if hangs_up:
                    arrival.wire.far_hook(False)
                else:
                    await self.world.transfer(arrival, group)
                await self.world.wait(2)

        self._step(step())

    @rule(channel=st.sampled_from([0, *CHANNELS["county"], *CHANNELS["fire"]]))
    def one_trunk_gives_no_wink(self, channel):
        for wire in self.world.wires.values():
            wire.winks = wire.line.channel != channel

    @rule(seconds=st.sampled_from([2, 6, 12, 42]), all_hang_up=st.booleans())
    def wait(self, seconds, all_hang_up):
        async def step():
            for call in self.world.calls if all_hang_up else ():
                self.world.hang_up(call)
            await self.world.wait(seconds)

        self._step(step())

    @rule(fault=st.sampled_from(["full", None, "read-only", "locked", "deleted"]))
    def disk_changes(self, fault):
        self._step(self.world.spoil(fault))

    @rule(
        crash=st.booleans(),
        fault=st.sampled_from([None, None, "same", "locked", "deleted"]),
        clock_back=st.sampled_from([0, 0, 0, 100]),
    )
    def restart(self, crash, fault, clock_back):
        self._step(self.world.restart(crash, fault, clock_back))

    @precondition(lambda self: "outage" not in self.played)
    @rule(
        first=phones,
        second=phones,
        fault=st.sampled_from(["full", "locked", "read-only"]),
        crash=st.booleans(),
    )
    def outage(self, first, second, fault, crash):
        """A fault that outlasts one call's hold, and the next call, and ends in a restart."""
        self.played.add("outage")
        self.disk_changes(None)
        self.call(first, "county", 1, answered=True)
        self.disk_changes(fault)
        self.wait(HOLD_S + 2, all_hang_up=True)
        self.call(second, "county", 1, answered=True)
        self.restart(crash, None, 0)
        self.bid(0)

    @precondition(lambda self: "neighbours" not in self.played)
    @rule(first=phones, group=groups, position=positions)
    def neighbours_call(self, first, group, position):
        """Two who may share digits, at two positions, and both call takers ask again."""
        self.played.add("neighbours")
        self.wait(2, all_hang_up=True)
        for turn in (0, 1):
            self.call(first + turn, group, (position + turn) % 3 + 1, answered=True)
        for index in (1, 0):
            self.bid(index)

    @invariant()
    def nothing_has_raised(self):
        TALLY["steps"] += 1
        assert not self.errors, self.errors

    @invariant()
    def only_a_fault_loses_keys(self):
        assert self.world.troubled or not self.world.blind

    def teardown(self):
        try:
            if self.world:
                self.loop.run_until_complete(self._stop())
        finally:
            self.loop.close()
            self.disk.close()
            logging.disable(logging.NOTSET)

    async def _stop(self):
        await self.world.stop(crash=True)
        await asyncio.sleep(0)

    async def _answer(self, arrival, bid_after):
        if arrival.on_trunk:
            await self.world.answer(arrival, bid_after)

    async def _bid(self, choose):
        for arrival in choose([each for each in self.world.arrivals if rules.may_bid(self.world, each)]):
            await self.world.bid(arrival)

    def _judge(self, arrival, screen):
        TALLY[rules.judge(self.world, arrival, screen)] += 1

    def _step(self, step):
        async def settled():
            await step
            await self.world.wait(0.01)
            if self.world.site.rebids_often:
                await self._bid(lambda arrivals: [each for each in arrivals[-4:] if each.screens])

        self.loop.run_until_complete(settled())
