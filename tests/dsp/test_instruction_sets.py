"""The filters give the same answers in every lane, and their versions differ only by rounding."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from keypulse.dsp import detectors, tones
from keypulse.dsp.events import Detect
from tests import peers
from tests.dsp import signals

HERE = Path(__file__).resolve().parent


@pytest.fixture(params=["avx512", "avx2", "portable"])
def instructions(request):
    available = detectors.instruction_sets()
    if request.param not in available:
        pytest.skip(f"this processor has no {request.param}")
    yield request.param
    detectors.use(available[0])


def recordings(kind, channels, snr):
    """Each its own, and each with less noise than the one before."""
    if kind is Detect.PROGRESS:
        names = ["dial", "ringing", "busy", "reorder"]
        rows = [tones.progress(names[n % 4]) for n in range(channels)]
    else:
        rows = [signals.train(kind, rounds=1, snr=snr + n, twist=n % 4)[1] for n in range(channels)]
    return np.array([np.roll(np.resize(row, 24000), 997 * n) for n, row in enumerate(rows)])


def scan(instructions, ulaw, kind):
    detectors.use(instructions)
    return sorted(detectors.scan(ulaw, kind), key=lambda tone: tone[0])


@pytest.mark.parametrize("kind", Detect, ids=lambda kind: kind.name)
def test_channels_side_by_side_read_as_each_does_alone(instructions, kind):
    ulaw = recordings(kind, 35, snr=2)
    alone = [
        (n, *tone[1:]) for n, row in enumerate(ulaw) for tone in scan(instructions, row[np.newaxis], kind)
    ]
    assert len(alone) > len(ulaw)
    for channels in (3, 8, 13, 24, 35):
        assert scan(instructions, ulaw[:channels], kind) == [tone for tone in alone if tone[0] < channels]


@pytest.mark.parametrize("kind", Detect, ids=lambda kind: kind.name)
def test_tones_within_the_margins_read_as_in_portable_code(instructions, kind):
    ulaw = recordings(kind, 35, snr=6)
    expected, found = (scan(each, ulaw, kind) for each in ("portable", instructions))
    assert len(expected) > len(ulaw)
    assert [tone[:2] for tone in found] == [tone[:2] for tone in expected]
    # Rounding can move an edge by a sample.
    assert np.allclose([tone[2:] for tone in found], [tone[2:] for tone in expected], rtol=0, atol=1)


@pytest.mark.parametrize("kind", [Detect.MF, Detect.DTMF], ids=lambda kind: kind.name)
def test_in_noise_that_costs_half_the_tones_rounding_decides_under_one_in_a_hundred(instructions, kind):
    sent, ulaw = signals.train(kind, rounds=100, snr=1)
    expected, found = (
        {(symbol, start) for _, symbol, start, _ in scan(each, ulaw[np.newaxis], kind)}
        for each in ("portable", instructions)
    )
    assert 0.3 < len(expected) / len(sent) < 0.7

    def strays(these, those):
        return sum(all((symbol, start + n) not in those for n in (-1, 0, 1)) for symbol, start in these)

    assert strays(expected, found) + strays(found, expected) < len(sent) / 100


def test_sixteen_lanes_agree_even_on_a_processor_without_avx512(tmp_path):
    compiler = os.environ.get("CC") or peers.program("cc", "gcc")
    flags = ["-Wno-psabi", f"-I{HERE.parents[1] / 'dsp'}"]
    subprocess.run([compiler, *flags, HERE / "wide_lanes.c", "-o", tmp_path / "wide"], check=True)
    assert subprocess.run([tmp_path / "wide"], capture_output=True, text=True).stdout == "48 of 48 agree\n"


def test_an_unknown_instruction_set_is_refused():
    with pytest.raises(ValueError, match="portable, not mmx"):
        detectors.use("mmx")
