import numpy as np
import pytest

from keypulse.dsp import g711

EVERY_SAMPLE = np.arange(-32768, 32768).astype(np.int16)


def test_the_digital_milliwatt_is_0_dbm0():
    """G.711, table 6."""
    pcm = g711.decode(np.frombuffer(bytes.fromhex("1e0b0b1e9e8b8b9e"), np.uint8)).astype(float)
    assert np.sqrt(2 * np.mean(pcm**2)) == pytest.approx(g711.amplitude(0), rel=0.002)


def test_the_ends_of_the_scale():
    assert g711.decode(np.uint8([0xFF, 0x7F, 0x80, 0x00])).tolist() == [0, 0, 32124, -32124]
    assert g711.encode(np.int16([0, 32767, -32768])).tolist() == [0xFF, 0x80, 0x00]
    assert g711.decode_alaw(np.uint8([0xD5, 0x55, 0xAA, 0x2A])).tolist() == [8, -8, 32256, -32256]


def test_every_code_but_minus_zero_survives_a_round_trip():
    codes = np.delete(np.arange(256, dtype=np.uint8), 0x7F)
    assert np.array_equal(g711.encode(g711.decode(codes)), codes)


def test_compression_keeps_order_and_errs_by_half_a_step_at_most():
    exact, rounded = EVERY_SAMPLE.astype(int), g711.decode(g711.encode(EVERY_SAMPLE)).astype(int)
    assert (np.diff(rounded) >= 0).all()
    assert (np.abs(rounded - exact) <= (np.abs(exact) + 132) / 32 + 4).all()


def test_empty_and_strided_arrays():
    assert g711.encode(EVERY_SAMPLE[:0]).size == 0
    assert np.array_equal(g711.encode(EVERY_SAMPLE[::-3]), g711.encode(EVERY_SAMPLE)[::-3])
