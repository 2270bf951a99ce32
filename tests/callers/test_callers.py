"""No order of calls, bids, restarts and disk faults shows a call taker another's caller."""

import pytest
from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from keypulse.gateway.directory.ali import matching
from keypulse.gateway.directory.records import seal
from tests.callers.machine import TALLY, Callers

# Shrinking takes minutes. `python -m tests.callers --shrink` does it.
QUICK = settings(
    max_examples=100, stateful_step_count=50, phases=[Phase.generate], report_multiple_bugs=False
)


def test_a_screen_is_the_bidders_own_caller_or_says_that_it_cannot_tell():
    TALLY.clear()
    run_state_machine_as_test(Callers, settings=QUICK)
    assert TALLY["own caller"] > 500
    assert min(TALLY[kind] for kind in ("AMBIGUOUS", "NO RECORD FOUND")) > 10


FAULTS = {
    "the newest call wins": (matching, "narrow", lambda found, *_: found[-1:], "another"),
    "a failed write is ignored": (seal.Seal, "set", lambda *_: None, "another"),
    "no bid is ever decided": (matching, "narrow", lambda found, *_: found, "only its own caller"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_machine_finds_a_planted_fault(fault, monkeypatch):
    *planted, complaint = FAULTS[fault]
    monkeypatch.setattr(*planted)
    with pytest.raises(AssertionError, match=complaint):
        run_state_machine_as_test(Callers, settings=QUICK)
