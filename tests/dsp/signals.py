"""Test signals made without the product's generator, and the search for a receiver's margins."""

import subprocess
from functools import cache
from itertools import takewhile

import numpy as np

from keypulse.dsp import detectors, g711
from keypulse.dsp.events import Detect
from tests import peers

_MF_DIGITS = [(low, high) for high in range(900, 1700, 200) for low in range(700, high, 200)]
PAIRS = {
    Detect.MF: dict(zip("1234567890", _MF_DIGITS, strict=True))
    | {"KP": (1100, 1700), "ST": (1500, 1700), "STP": (900, 1700), "ST2P": (1300, 1700), "ST3P": (700, 1700)},
    Detect.DTMF: {
        key: (low, high)
        for row, low in zip(["123A", "456B", "789C", "*0#D"], [697, 770, 852, 941], strict=True)
        for key, high in zip(row, [1209, 1336, 1477, 1633], strict=True)
    },
}
ZERO_DBM0 = 32636 / 10 ** (3.17 / 20)


def train(kind, *, level=-10, twist=0, offset=(0, 0), hertz=0, on=0.06, kp=0.1, off=0.06, snr=None, rounds=4):
    """Every signal `rounds` times, at random phases and alignments. Returns the symbols and their µ-law.

    `level` is the stronger tone's, and a positive `twist` weakens the higher one. Each frequency is off by
    its share in `offset`, and by `hertz` more in the same direction.
    """
    random = np.random.default_rng(1)
    symbols = list(PAIRS[kind]) * rounds
    peaks = ZERO_DBM0 * 10 ** ((level - np.array([max(0, -twist), max(0, twist)])) / 20)
    parts = [np.zeros(400)]
    for symbol in symbols:
        frequencies = np.array(PAIRS[kind][symbol]) * (1 + np.array(offset)) + np.sign(offset) * hertz
        times = np.arange(round(8000 * (kp if symbol == "KP" else on))) / 8000
        parts.append(peaks @ np.sin(2 * np.pi * (np.outer(frequencies, times) + random.random((2, 1)))))
        parts.append(np.zeros(round(8000 * off) + random.integers(16)))
    wave = np.concatenate([*parts, np.zeros(800)])
    if snr is not None:
        wave += random.normal(0, np.sqrt((peaks**2).sum() / 2 / 10 ** (snr / 10)), len(wave))
    return symbols, g711.encode(wave.round().clip(-32768, 32767).astype(np.int16))


def with_noise(pcm, snr):
    """White noise over the whole band, `snr` dB below the signal while that sounds; None for none."""
    if snr is None:
        return pcm
    wave = pcm.astype(float)
    deviation = np.sqrt(np.mean(wave[wave != 0] ** 2) / 10 ** (snr / 10))
    return (
        (wave + np.random.default_rng(2).normal(0, deviation, len(wave))).clip(-32768, 32767).astype(np.int16)
    )


def under_speech(kind, voice, rounds):
    """A train, with the µ-law `voice` added at a mean power 12 dB below the tones'."""
    symbols, ulaw = train(kind, on=0.068, off=0.068, rounds=rounds)
    talk = g711.decode(np.resize(voice, len(ulaw))).astype(float)
    talk *= ZERO_DBM0 * 10 ** ((-10 - 12) / 20) / talk.std()
    return symbols, g711.encode((g711.decode(ulaw) + talk).clip(-32768, 32767).astype(np.int16))


def missed(sent, read):
    """How many symbols are not in the longest sequence that the two have in common."""
    common = np.zeros(len(sent) + 1, int)
    for symbol in read:
        common[1:] = np.maximum.accumulate(np.maximum(common[1:], common[:-1] + (np.array(sent) == symbol)))
    return len(sent) - int(common[-1])


def fsk(codes, *, level=-14, offset=0, bit=0.022, stop=1.5, lead_in=0.15):
    """A Baudot burst as a TTY of loose tolerances would send it, in linear samples."""
    cells = [(1400, lead_in)]
    for code in codes:
        cells += [
            (1800, bit),
            *((1400 if code >> n & 1 else 1800, bit) for n in range(5)),
            (1400, stop * bit),
        ]
    frequencies, lengths = zip(*cells, strict=True)
    ends = np.round(np.cumsum(lengths) * 8000).astype(int)
    phase = np.cumsum(np.repeat(frequencies, np.diff(ends, prepend=0))) * (1 + offset) * 2 * np.pi / 8000
    return np.pad((ZERO_DBM0 * 10 ** (level / 20) * np.sin(phase)).astype(np.int16), (333, 800))


def heard(ulaw, kind):
    padded = np.pad(ulaw, (0, 1600), constant_values=0xFF)
    return [symbol for _, symbol, _, _ in detectors.scan(padded[np.newaxis], kind)]


SWEEPS = {
    "weakest level, dBm0": (np.arange(-10, -50, -0.5), lambda x: [{"level": x}]),
    "twist, low tone stronger, dB": (np.arange(0, 15, 0.5), lambda x: [{"twist": x}]),
    "twist, high tone stronger, dB": (np.arange(0, 15, 0.5), lambda x: [{"twist": -x}]),
    "frequency offset, %": (
        np.arange(0, 6, 0.25),
        lambda x: [{"offset": (a * x / 100, b * x / 100)} for a, b in [(1, 0), (-1, 0), (0, 1), (0, -1)]],
    ),
    "signal to noise, dB": (np.arange(20, -10, -0.5), lambda x: [{"snr": x}]),
    "shortest tone, ms": (np.arange(60, 0, -2), lambda x: [{"on": x / 1000}]),
}


def margin(receive, kind, sweep, rounds=4):
    """How far the sweep gets before `receive`, given µ-law, makes its first mistake."""
    values, conditions = SWEEPS[sweep]

    def faultless(value):
        trains = (train(kind, rounds=rounds, **condition) for condition in conditions(value))
        return all(list(receive(ulaw)) == symbols for symbols, ulaw in trains)

    return float(list(takewhile(faultless, values))[-1])


SCRIPT = (
    "Nine one one, where is your emergency? There is a fire at twelve forty Mill Road, oh no, please hurry! "
    "Is anyone hurt? Yes, he fell and he is not moving. Stay on the line while I call the ambulance. "
    "Aaah, ooooh, eeee, help me, hello, hello? Are you all alone? We are near the old railway yard."
)


@cache
def speech(voice, pitch, speed=150, text=SCRIPT):
    """espeak-ng's voice at 8 kHz, as µ-law."""
    command = [peers.program("espeak-ng", "espeak-ng"), "--stdout", f"-v{voice}", f"-p{pitch}", f"-s{speed}"]
    wav = subprocess.run([*command, text], capture_output=True, check=True).stdout
    rate = int.from_bytes(wav[24:28], "little")
    wave = np.frombuffer(wav[44:], np.int16)
    seconds = 1 << (len(wave) // rate).bit_length()
    spectrum = np.fft.rfft(wave, seconds * rate)
    spectrum[: 250 * seconds] = 0  # a telephone's band, which also takes the fundamental from most voices
    narrow = np.fft.irfft(spectrum[: 3400 * seconds], seconds * 8000)[: len(wave) * 8000 // rate]
    return g711.encode((narrow * (20000 / np.abs(narrow).max())).astype(np.int16))
