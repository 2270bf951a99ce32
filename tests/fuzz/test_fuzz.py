"""The targets and the judge, without atheris."""

import logging
import random
from types import SimpleNamespace

import pytest

from tests.fuzz import judge
from tests.fuzz.__main__ import Findings
from tests.fuzz.engine import Search, swell
from tests.fuzz.judge import MOST, Judge, Meter, Target, watched
from tests.fuzz.targets import TARGETS


class Machine:
    """Its clock moves only when work is done. A piece of work costs a second for each byte."""

    def __init__(self):
        self.now = 0.0
        self.stalls = []

    def work(self, data, meter):
        with meter:
            self.now += len(data) + (self.stalls.pop() if self.stalls else 0)

    def judge(self, run=None):
        return Judge(run or self.work, lambda meter: self.work(b"x", meter), lambda: self.now)


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_passes_its_seeds_and_meters_each(name):
    target = TARGETS[name]
    assert target.seeds()
    for seed in target.seeds():
        with watched():
            target.run(seed, meter := Meter())
        assert len(seed) <= target.longest
        assert meter.seconds > 0


def test_an_exception_is_a_finding():
    examine = Machine().judge(lambda data, meter: data[3]).examine
    assert examine(b"long").finding is None
    assert examine(b"a").finding == examine(b"ab").finding
    assert "IndexError" in examine(b"a").detail


def test_an_exception_that_the_gateway_logs_and_survives_is_a_finding():
    def survive(data, meter):
        try:
            int(data)
        except ValueError:
            logging.getLogger("keypulse.planted").exception("a body could not be read")

    assert Machine().judge(survive).examine(b"x").finding.startswith("ValueError")


def test_an_input_that_never_finishes_is_a_finding(monkeypatch):
    def spin(data, meter):
        while True:
            pass

    examine = Machine().judge(spin).examine
    monkeypatch.setattr(judge, "ENDLESS", 0.01)
    assert examine(b"").finding.startswith("EndlessError")


def test_a_slow_input_is_a_finding():
    examine = Machine().judge().examine
    assert examine(bytes(MOST)).finding is None
    assert examine(bytes(MOST + 1))[:2] == (MOST + 1, "cost")


def test_an_input_that_was_slow_by_chance_is_no_finding():
    machine = Machine()
    examine = machine.judge().examine
    machine.stalls = [100] * 5
    assert examine(b"ab")[:2] == (2, None)


def test_the_worst_input_of_a_finding_is_kept(tmp_path):
    findings = Findings(Machine().judge(), tmp_path)
    for size in 1, 20, 40, 30:
        findings.examine(bytes(size))
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"cost": bytes(40)}


def test_the_search_hands_the_judge_each_input_that_raises_or_is_the_costliest_yet():
    def run(data, meter):
        meter.seconds = float(data)

    judged = []
    pipe = SimpleNamespace(send_bytes=judged.append, recv=lambda: float(judged[-1].strip(b"x")))
    search = Search(Target(run, lambda: [b"1"], 10), 1, pipe, None)
    for data in b"2", b"1", b"0x", b"30", b"3", b"11":
        search.run(data)
    assert judged == [b"2", b"0x", b"30", b"11"]


def test_swelling_reaches_the_size_limit_and_never_passes_it():
    sizes = [len(swell(b"a: b;c\r\n<d/>", 5000, random.Random(seed))) for seed in range(50)]
    assert max(sizes) == 5000
