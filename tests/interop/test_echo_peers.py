"""A small part of tests/bench/echo.py, without its timing."""

from tests.bench import echo
from tests.dsp import signals
from tests.dsp.lines import linear


def test_we_cancel_no_worse_than_spandsp_or_speex(tmp_path):
    voices = [linear(signals.speech(name, 50)) for name in ("en", "en+f3")]
    ours, *others = echo.compare(echo.build_peers(tmp_path), voices, -26, count=4).values()
    assert max(each.loss for each in others) > 20
    assert ours.loss >= max(each.loss for each in others)
    assert ours.convergence <= min(each.convergence for each in others)
    assert ours.double_talk >= max(each.double_talk for each in others)
