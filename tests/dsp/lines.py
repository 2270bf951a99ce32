"""Lines that echo, and sounds to send down them, made without the product's impairments. Waves are floats."""

import numpy as np

from keypulse.dsp import g711
from tests.dsp.signals import ZERO_DBM0

RATE = 8000
RINGING_PATH = np.sin(np.arange(1, 65) * 0.9) * 0.6 ** np.arange(64) + np.eye(64)[0]
"""Not flat, and a few milliseconds long."""


def ulaw(wave):
    return g711.encode(np.clip(np.rint(wave), -32767, 32767).astype(np.int16))


def linear(codes):
    return g711.decode(codes).astype(float)


def silence(seconds):
    return np.zeros(round(seconds * RATE))


def at_level(wave, dbm0):
    return wave / wave.std() * ZERO_DBM0 / 2**0.5 * 10 ** (dbm0 / 20)


def noise(seconds, dbm0, seed=0):
    return at_level(np.random.default_rng(seed).normal(size=round(seconds * RATE)), dbm0)


def echo_of(sent, shape, loss, delay):
    """`loss` is the mean over the voice band, and `delay` is in seconds."""
    gain = np.sqrt(np.mean(np.abs(np.fft.rfft(shape, RATE)[300:3400]) ** 2))
    return np.convolve(sent, np.r_[silence(delay), shape / gain])[: len(sent)] * 10 ** (-loss / 20)


def decibels(wave, other):
    """By how much the first is the louder."""
    return 10 * np.log10((np.sum(wave**2) + 1) / (np.sum(other**2) + 1))
