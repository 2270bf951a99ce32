"""The spill on a `udp` span, as a lab's own equipment gets it. None of our code is at the far end."""

import asyncio
import itertools
import sys

import numpy as np
import pytest

from keypulse.gateway.lab.changes import Changes
from tests.e2e import winker
from tests.e2e.live import live
from tests.interop import spandsp
from tests.peers import needs_pjsua2

pytestmark = needs_pjsua2

SPILLS = {
    ("npd8", False): "KP 1 5550100 ST",
    ("npd8", True): "KP 5 5550100 ST",
    ("npa10", False): "KP 9195550100 ST",
    ("emf10", False): "KP 40 9195550100 STP",
    ("emf10", True): "KP 44 9195550100 STP",
    ("emf20", False): "KP 40 9195550100 ST KP 9195110006 ST",
    ("emf20", True): "KP 44 9195550100 ST KP 9195110007 ST",
}
FREQUENCIES = np.arange(700, 1701, 200)
MILLISECONDS = {"KP": (115, 125), "ST": (55, 65), "STP": (55, 65), "digit": (53, 65), "gap": (55, 65)}
ZERO_DBM0 = 32124 / 10 ** (3.17 / 20)


class ChannelBank:
    """Keeps the audio of each seized channel."""

    def __init__(self, port):
        self.port, self.frames, self.changes = port, [[] for _ in range(24)], Changes()

    async def listen(self, stream):
        while True:
            frame = await stream.readexactly(winker.FRAME)
            for channel in winker.seized(frame):
                self.frames[channel].append(frame[18 + 80 * channel :][:80])
            self.changes.notify()

    def audio(self, channel):
        return spandsp.decode(np.frombuffer(b"".join(self.frames[channel - 1]), np.uint8))


@pytest.fixture
async def bank():
    process = await asyncio.create_subprocess_exec(
        sys.executable, winker.__file__, stdout=asyncio.subprocess.PIPE
    )
    bank = ChannelBank(int(await process.stdout.readline()))
    listening = asyncio.create_task(bank.listen(process.stdout))
    yield bank
    listening.cancel()
    process.kill()
    await process.wait()


def bursts(pcm):
    loud = np.flatnonzero(np.abs(pcm) > 100)
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > 80) + 1)
    return [(run[0], run[-1] + 1) for run in runs]


def two_peaks(pcm):
    window = np.hanning(len(pcm))
    spectrum = np.abs(np.fft.rfft(pcm * window, 80000)) * 2 / window.sum()
    peaks = [tenths - 900 + np.argmax(spectrum[tenths - 900 : tenths + 900]) for tenths in FREQUENCIES * 10]
    found = sorted(zip(spectrum[peaks], peaks, FREQUENCIES, strict=True))[-2:]
    return [(peak / 10, nominal, 20 * np.log10(height / ZERO_DBM0)) for height, peak, nominal in found]


@pytest.mark.parametrize("timing", ["standard", "fast"])
async def test_spandsp_reads_every_format_and_each_tone_is_inside_its_window(tmp_path, bank, timing):
    span = f'[spans.t1]\ntype = "udp"\nlisten = "127.0.0.1:0"\npeer = "127.0.0.1:{bank.port}"'
    span += '\n[routing]\ndefault = "g1"'
    groups = [
        f'[groups.g{n}]\nformat = "{format}"\nflashing = {str(flashing).lower()}\ntrunks = ["t1:{n}"]\n'
        f'timing = "{timing}"\nnpd = ["518", "919"]\npani = ["919-511-000{n}"]\n'
        f"overflow = {[f'g{n + 1}'] if n < len(SPILLS) else []}"
        for n, (format, flashing) in enumerate(SPILLS, 1)
    ]
    async with live(tmp_path, span, *groups, lines=len(SPILLS)) as r:
        await r.until(lambda: all(trunk["state"] == "idle" for trunk in r.gateway.trunks()))
        for call in [r.call() for _ in SPILLS]:
            await call.changes.until(lambda call=call: 180 in call.statuses)
        counts = [len(frames) for frames in bank.frames]
        await bank.changes.until(lambda: len(bank.frames[0]) > counts[0] + 20)

    for channel, spill in enumerate(SPILLS.values(), 1):
        pcm = bank.audio(channel)
        symbols = [symbol for word in spill.split() for symbol in (word if word.isdigit() else [word])]
        assert spandsp.mf_rx(pcm) == symbols
        tones = bursts(pcm)
        for symbol, (start, end) in zip(symbols, tones, strict=True):
            low, high = MILLISECONDS.get(symbol, MILLISECONDS["digit"])
            assert low <= (end - start) / 8 <= high
            for frequency, nominal, level in two_peaks(pcm[start:end]):
                assert frequency == pytest.approx(nominal, rel=0.015)
                assert level == pytest.approx(-7, abs=1)
        for (_, end), (start, _) in itertools.pairwise(tones):
            assert MILLISECONDS["gap"][0] <= (start - end) / 8 <= MILLISECONDS["gap"][1]
