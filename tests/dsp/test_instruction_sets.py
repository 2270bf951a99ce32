"""Every version of the filters gives the same answers, in whichever lane a channel falls."""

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


def recordings(kind, channels):
    """Each its own, and some so noisy that tones are missed."""
    if kind is Detect.PROGRESS:
        names = ["dial", "ringing", "busy", "reorder"]
        rows = [tones.progress(names[n % 4]) for n in range(channels)]
    else:
        rows = [signals.train(kind, rounds=1, snr=2 + n, twist=n % 4)[1] for n in range(channels)]
    return np.array([np.roll(np.resize(row, 24000), 997 * n) for n, row in enumerate(rows)])


@pytest.mark.parametrize("kind", Detect, ids=lambda kind: kind.name)
def test_channels_side_by_side_read_as_each_does_alone_in_portable_code(instructions, kind):
    ulaw = recordings(kind, 35)
    detectors.use("portable")
    alone = [(n, *found[1:]) for n, row in enumerate(ulaw) for found in detectors.scan(row[np.newaxis], kind)]
    assert len(alone) > len(ulaw)
    detectors.use(instructions)
    for channels in (3, 8, 13, 24, 35):
        found = sorted(detectors.scan(ulaw[:channels], kind), key=lambda tone: tone[0])
        expected = [tone for tone in alone if tone[0] < channels]
        assert [tone[:2] for tone in found] == [tone[:2] for tone in expected]
        # A fused multiply-add rounds differently, which can move an edge by a sample.
        assert np.allclose([tone[2:] for tone in found], [tone[2:] for tone in expected], rtol=0, atol=1)


def test_sixteen_lanes_agree_even_on_a_processor_without_avx512(tmp_path):
    compiler = os.environ.get("CC") or peers.program("cc", "gcc")
    flags = ["-Wno-psabi", f"-I{HERE.parents[1] / 'dsp'}"]
    subprocess.run([compiler, *flags, HERE / "wide_lanes.c", "-o", tmp_path / "wide"], check=True)
    assert subprocess.run([tmp_path / "wide"], capture_output=True, text=True).stdout == "48 of 48 agree\n"


def test_an_unknown_instruction_set_is_refused():
    with pytest.raises(ValueError, match="portable, not mmx"):
        detectors.use("mmx")
