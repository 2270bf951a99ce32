"""G.711 by table."""

import numpy as np

FULL_SCALE_DBM0 = 3.17
"""The level of a sine that peaks at the µ-law overload point (G.711, table 2)."""

cdef int OVERLOAD = 8159 * 4
cdef int BIAS = 132


def amplitude(level):
    """The peak, in 16-bit units, of a sine at `level` dBm0."""
    return OVERLOAD * 10 ** ((level - FULL_SCALE_DBM0) / 20)


def encode(pcm):
    cdef const int16_t[::1] source = np.ascontiguousarray(pcm, np.int16)
    ulaw = np.empty(source.shape[0], np.uint8)
    cdef uint8_t[::1] target = ulaw
    cdef Py_ssize_t i
    for i in range(source.shape[0]):
        target[i] = compress(source[i])
    return ulaw


def decode(ulaw):
    return _FROM_ULAW[ulaw]


def decode_alaw(alaw):
    return _FROM_ALAW[alaw]


cdef int expand_ulaw(int code):
    code ^= 0xFF
    cdef int magnitude = ((((code & 15) << 3) + BIAS) << (code >> 4 & 7)) - BIAS
    return -magnitude if code & 0x80 else magnitude


cdef int expand_alaw(int code):
    code ^= 0x55
    cdef int segment = code >> 4 & 7
    cdef int magnitude = ((code & 15) << 4) + 8
    if segment:
        magnitude = (magnitude + 256) << (segment - 1)
    return magnitude if code & 0x80 else -magnitude


cdef int nearest_ulaw(int sample):
    cdef int biased = min(abs(sample) + BIAS, 32767)
    cdef int segment = 0
    while biased >> (segment + 8):
        segment += 1
    return (segment << 4 | biased >> (segment + 3) & 15) ^ (0x7F if sample < 0 else 0xFF)


LINEAR[:] = [expand_ulaw(code) for code in range(256)]
ULAW[:] = [nearest_ulaw(sample) for sample in range(-32768, 32768, 4)]
_FROM_ULAW = np.array(LINEAR, np.int16)
_FROM_ALAW = np.array([expand_alaw(code) for code in range(256)], np.int16)
