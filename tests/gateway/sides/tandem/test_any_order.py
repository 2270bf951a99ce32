"""Two circuit groups face each other, and whatever happens to them, both must come back to rest."""

import random

import pytest

from keypulse.gateway.calls.legs import Progress, Released
from keypulse.gateway.sides.tandem import isup
from keypulse.gateway.sides.tandem.circuit import LIVE, State
from keypulse.gateway.sides.tandem.isup import LAYOUTS, Type
from tests.gateway.sides.tandem.rig import Rig, far_settings, iam, plain, ranged, rel


class Pair:
    def __init__(self, seed, *faults):
        self.random = random.Random(seed)
        self.ends = Rig(reset=False), Rig(far_settings(), reset=False)
        self.delivered = dict.fromkeys(self.ends, 0)
        self.dialled = {end: [] for end in self.ends}
        self.released = set()
        self.steps = [*[self.deliver] * 10, *[self.dial, self.progress, self.answer, self.release] * 2]
        self.steps += [self.wait, self.alarm, self.flap]
        self.steps += [getattr(self, fault) for fault in faults]
        self.link(True)

    def run(self, count):
        for _ in range(count):
            self.random.choice(self.steps)(self.random.choice(self.ends))

    def calls(self, end):
        """Those that nobody has ended."""
        over = self.released | {each.seizure for each in end.reports if isinstance(each.event, Released)}
        started = self.dialled[end] + [each.seizure for each in end.arrived]
        return [seizure for seizure in started if seizure not in over]

    def deliver(self, end):
        if message := self.lose(end):
            self.ends[end is self.ends[0]].receive(message)
        return message

    def lose(self, end):
        if self.delivered[end] == len(end.sent):
            return None
        self.delivered[end] += 1
        return end.sent[self.delivered[end] - 1]

    def dial(self, end):
        self.dialled[end].append(end.dial())

    def progress(self, end):
        self._with_a_call(end, "progress", Progress(self.random.random() < 0.5, True))

    def answer(self, end):
        self._with_a_call(end, "answer")

    def release(self, end):
        self.released.add(self._with_a_call(end, "release", 16))

    def wait(self, _, seconds=None):
        seconds = seconds or self.random.choice([1, 11, 25, 70])
        for end in self.ends:
            end.wait(seconds)

    def alarm(self, end):
        end.do("alarm", self.random.randint(1, 4), self.random.random() < 0.4)

    def flap(self, end):
        self.link(not end.group.linked or self.random.random() < 0.6)

    def link(self, up):
        for end in self.ends:
            if up != end.group.linked:
                self.delivered[end] = len(end.sent)
                end.link(up)

    def forge(self, end):
        end.receive(self._any_message())

    def garble(self, end):
        data = bytearray(isup.encode(self._any_message()))
        data[self.random.randrange(2, len(data))] = self.random.randrange(256)
        end.receive(bytes(data[: self.random.randint(3, len(data))]))

    def rest(self, seconds):
        """A good link, for long enough that every timer runs out."""
        self.link(True)
        for _ in range(seconds // 10):
            for _ in range(500):
                if not any([self.deliver(end) for end in self.ends]):  # noqa: C419
                    break
            else:
                pytest.fail("the two ends trade messages for ever")
            self.wait(None, 10)

    def _with_a_call(self, end, name, *arguments):
        seizure = self.random.choice(self.calls(end) or [None])
        if seizure:
            end.do(name, seizure, *arguments)
        return seizure

    def _any_message(self):
        kind, cic = self.random.choice(list(LAYOUTS)), self.random.randint(1, 5)
        if kind is Type.IAM:
            return iam(cic, check=self.random.random() < 0.5)
        if kind is Type.REL:
            return rel(cic, self.random.choice([16, 44]))
        if isup.Code.RANGE in LAYOUTS[kind].variable:
            return ranged(kind, range(cic, cic + 3), [cic, cic + 1], self.random.randrange(2))
        return plain(kind, cic, self.random.randrange(6))


@pytest.mark.parametrize("faults", [(), ("lose",), ("lose", "forge", "forge", "garble")], ids=str)
def test_no_order_of_events_strands_a_circuit_or_a_call(faults):
    for seed in range(150):
        pair = Pair(seed, *faults)
        pair.run(150)
        for end in pair.ends:
            held = {circuit.seizure for circuit in end.group.circuits.values() if circuit.state in LIVE}
            assert set(pair.calls(end)) == held, seed
            for cic in end.group.circuits:
                end.do("alarm", cic, False)
        for _ in range(2):
            pair.rest(300)
            for end in pair.ends:
                while pair.calls(end):
                    pair.release(end)
        pair.rest(80)
        for end in pair.ends:
            circuits = end.group.circuits.values()
            assert {circuit.state for circuit in circuits} == {State.IDLE}, seed
            assert end.group.deadline is None, seed
            # A forged BLO is a real one to whoever receives it, and only a UBL takes it back.
            assert "forge" in faults or all(circuit.free for circuit in circuits), seed


def test_hanging_up_at_one_end_always_clears_the_other():
    for seed in range(150):
        pair = Pair(seed)
        pair.run(150)
        near, far = pair.ends
        pair.rest(20)
        while pair.calls(near):
            pair.release(near)
        pair.rest(80)
        assert pair.calls(far) == [], seed
