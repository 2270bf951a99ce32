"""No order of calls, bids, restarts and disk faults shows a call taker another's caller."""

import sqlite3
from contextlib import contextmanager, suppress
from itertools import product

import pytest
from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from keypulse.gateway.directory.ali import matching
from keypulse.gateway.directory.records import writer
from tests.callers.machine import TALLY, Callers
from tests.callers.site import CROWDS, Psap, Site

# Shrinking takes minutes. `python -m tests.callers --shrink` does it.
QUICK = settings(
    max_examples=100, stateful_step_count=50, phases=[Phase.generate], report_multiple_bugs=False
)


@contextmanager
def started(site):
    machine = Callers()
    try:
        machine.start(site)
        yield machine
    finally:
        machine.teardown()


def explore():
    """Set pieces at every kind of site, since what a seed draws changes with Hypothesis. Then chance."""
    for links, keys, crowd in product(("stated", "shared"), (0, 1), CROWDS[:-1]):
        psap = Psap(("emf10", "ncas"), keys, "from 1", bids_at_ring=True, bids_callback=False)
        site = Site(psap, psap, links, 2, "verify", reuses=False, rebids_often=True, phones=crowd)
        with started(site) as machine:
            machine.neighbours_call(0, "county", 1)
            machine.outage(0, 1, "full", crash=True)
            machine.nothing_has_raised()
    run_state_machine_as_test(Callers, settings=QUICK)


def test_a_screen_is_the_bidders_own_caller_or_says_that_it_cannot_tell():
    TALLY.clear()
    explore()
    assert TALLY["own caller"] > 500
    assert min(TALLY[kind] for kind in ("AMBIGUOUS", "NO RECORD FOUND")) > 10


def test_a_lost_calls_rebid_does_not_take_a_new_call_from_its_call_taker():
    psap = Psap(("emf10", None), 0, "not", bids_at_ring=False, bids_callback=False)
    site = Site(psap, psap, "shared", 0, "verify", reuses=False, rebids_often=False, phones=[0, 1, 2])
    with started(site) as machine:
        machine.call(0, "fire", 1, answered=True)
        machine.restart(crash=True, fault="deleted", clock_back=0)
        machine.short_call(1, "county", 2, lasts=0)
        machine.call(2, "county", 2, answered=False)
        machine.bid(2)
        machine.answer(0, 0.1)
        assert machine.world.arrivals[-1].screens[0].startswith("AMBIGUOUS")


def test_bids_that_may_be_a_lost_calls_do_not_settle_who_has_a_new_one():
    psap = Psap(("emf20", "cas"), 0, "from 1", bids_at_ring=False, bids_callback=False)
    site = Site(psap, psap, "tied", 2, "verify", reuses=False, rebids_often=False, phones=[8, 9])
    with started(site) as machine:
        machine.restart(crash=True, fault="locked", clock_back=0)
        machine.neighbours_call(0, "county", 1)
        assert machine.world.arrivals[0].screens[-1].startswith("AMBIGUOUS")


def test_a_rebid_does_not_take_the_same_callers_next_call_from_another_position():
    psap = Psap(("emf20", "ncas20"), 0, "not", bids_at_ring=False, bids_callback=True)
    site = Site(psap, psap, "tied", 0, "verify", reuses=False, rebids_often=True, phones=[5, 6, 7])
    with started(site) as machine:
        machine.call(1, "county", 2, answered=False)
        machine.restart(crash=False, fault=None, clock_back=0)
        machine.neighbours_call(1, "county", 1)
        machine.short_call(0, "county", 2, lasts=3)
        machine.short_call(1, "county", 1, lasts=0)
        assert machine.world.arrivals[3].screens[-1].startswith("AMBIGUOUS")


def write_regardless(self, batch, before=None):
    with suppress(sqlite3.Error):
        self._write(batch, before)
    self.committed = True


FAULTS = {
    "the newest call wins": (matching, "narrow", lambda found, *_: found[-1:], "another"),
    "a failed write is ignored": (writer.Writer, "write", write_regardless, "another"),
    "no bid is ever decided": (matching, "narrow", lambda found, *_: found, "only its own caller"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_machine_finds_a_planted_fault(fault, monkeypatch):
    *planted, complaint = FAULTS[fault]
    monkeypatch.setattr(*planted)
    with pytest.raises(AssertionError, match=complaint):
        explore()
