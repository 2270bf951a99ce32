"""`grade` finds the margins of spandsp's MF receiver, which it knows only from a PSAP's bids."""

from itertools import pairwise

import numpy as np
import pytest

from keypulse.dsp import g711, tones
from keypulse.gateway.lab import position, receiver
from tests.gateway.lab.grade.site import Site, verdicts
from tests.gateway.rig import virtual
from tests.interop import spandsp

SPILL = ["KP", *"409195550100", "STP"]


def reads(low=-7, high=-7, offset=0, kp=120, digit=60):
    """Whether spandsp reads a spill that is made here, apart from the product's."""
    parts = []
    for symbol in SPILL:
        seconds = np.arange(8 * (kp if symbol == "KP" else digit)) / 8000
        pair = zip(tones.MF[symbol], (low, high), strict=True)
        sines = (
            22700 * 10 ** (db / 20) * np.sin(2 * np.pi * f * (1 + offset / 100) * seconds) for f, db in pair
        )
        parts += [np.zeros(480), sum(sines)]
    return spandsp.mf_rx(np.concatenate([*parts, np.zeros(800)]).astype(np.int16)) == SPILL


def last(values, works):
    return next(before for before, value in pairwise(values) if not works(value))


@virtual
async def test_the_margins_are_those_of_a_direct_sweep(monkeypatch):
    spandsp.library()
    monkeypatch.setattr(position, "is_complete", lambda symbols: False)
    monkeypatch.setattr(position, "SPILL_WAIT", 3.6)
    monkeypatch.setattr(receiver, "takes", lambda _, ulaw: spandsp.mf_rx(g711.decode(ulaw)))
    card = await Site([{"receiver": {"twist": 19}, "answer_after": 9}], ring=True, wait=10).graded()
    found = {name: edge.value for name, edge in card.trunks[0].margins.items()}
    swept = {
        "weakest_dbm0": (last(range(-7, -41, -1), lambda db: reads(db, db)), 1),
        "twist_up_db": (last(range(16), lambda db: reads(-4 - db, -4)), 1),
        "twist_down_db": (-last(range(16), lambda db: reads(-4, -4 - db)), 1),
        "sharp_percent": (last(np.arange(60) / 10, lambda offset: reads(offset=offset)), 0.3),
        "flat_percent": (last(np.arange(60) / -10, lambda offset: reads(offset=offset)), 0.3),
        "kp_ms": (last(range(120, 9, -1), lambda ms: reads(kp=ms)), 10),
        "digit_ms": (last(range(60, 9, -1), lambda ms: reads(digit=ms)), 10),
    }
    for name, (value, within) in swept.items():
        assert found[name] == pytest.approx(value, abs=within), name
    assert "fail" not in verdicts(card, "t1:1").values()
