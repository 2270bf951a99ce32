"""Sums of sines, straight to µ-law.

A sine over one block is a mix of two short tables, by the phase at which the block starts. That phase is kept in
double precision, so nothing drifts, and the samples of a block do not depend on each other, so the compiler
does several at once.
"""

import numpy as np

from libc.math cimport M_PI, cos, fabsf, rint, sin
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy, memset

from keypulse.dsp.g711 cimport SILENCE

from keypulse.dsp.events import SAMPLE_RATE

cdef enum:
    BLOCK = 64
    MOST_SINES = 64

cdef double RATE = SAMPLE_RATE

cdef struct Sine:
    float cosines[BLOCK]
    float sines[BLOCK]
    double complex phasor  # its length is the peak
    double complex turn  # in one block

cdef union Bits:
    float value
    int32_t word


def chords(list frequencies, peaks, list seconds, *, double gap=0, double offset=0):
    cdef Sine sines[MOST_SINES]
    cdef Py_ssize_t i, k, length, at = 0, pause = count(gap), total = pause * max(len(seconds) - 1, 0)
    if len(frequencies) != len(seconds) or len(peaks) > MOST_SINES:
        raise ValueError(f"each chord needs a length, and can have up to {<int>MOST_SINES} frequencies")
    for each in seconds:
        total += count(each)
    ulaw = np.empty(total, np.uint8)
    cdef uint8_t[::1] out = ulaw
    memset(&out[0], SILENCE, total)
    for i, chord in enumerate(frequencies):
        if len(chord) != len(peaks):
            raise ValueError("each frequency needs a level")
        for k in range(len(peaks)):
            tune(&sines[k], <double>chord[k] * (1 + offset), peaks[k])
        length = count(seconds[i])
        sound(sines, len(peaks), &out[at], length)
        at += length + pause
    return ulaw


cdef Py_ssize_t count(double seconds) except -1:
    if not 0 <= seconds < 1e9:
        raise ValueError(f"a tone cannot last {seconds} s")
    return <Py_ssize_t>rint(seconds * RATE)


cdef void tune(Sine* sine, double frequency, double peak) noexcept nogil:
    """Each pass doubles the tables, by turning what they have."""
    cdef double angle = 2 * M_PI * frequency / RATE
    cdef double complex turn = cos(angle) + 1j * sin(angle)
    cdef float re, im
    cdef int n, known = 1
    sine.cosines[0], sine.sines[0] = 1, 0
    while known < BLOCK:
        re, im = turn.real, turn.imag
        for n in range(known):
            sine.cosines[known + n] = sine.cosines[n] * re - sine.sines[n] * im
            sine.sines[known + n] = sine.cosines[n] * im + sine.sines[n] * re
        turn *= turn
        known *= 2
    sine.phasor, sine.turn = peak, turn


cdef void sound(Sine* sines, int chord, uint8_t* ulaw, Py_ssize_t length) noexcept nogil:
    cdef float wave[BLOCK]
    cdef uint8_t block[BLOCK]
    cdef float re, im
    cdef int k, n
    while length > 0:
        for n in range(BLOCK):
            wave[n] = 0.5
        for k in range(chord):
            re, im = sines[k].phasor.real, sines[k].phasor.imag
            for n in range(BLOCK):
                wave[n] += re * sines[k].sines[n] + im * sines[k].cosines[n]
            sines[k].phasor *= sines[k].turn
        for n in range(BLOCK):
            block[n] = compress(wave[n])
        memcpy(ulaw, block, min(<Py_ssize_t>BLOCK, length))
        ulaw, length = ulaw + <int>BLOCK, length - BLOCK


cdef inline uint8_t compress(float sample) noexcept nogil:
    """As `g711.encode` does the sample's floor. A segment and a step are a float's exponent and mantissa."""
    cdef Bits whole, biased
    whole.value = sample
    cdef int32_t negative = whole.word >> 31
    biased.value = fabsf(sample) + <float>(132 + (negative & 4))
    return min((biased.word >> 19) - (134 << 4), 127) ^ 0xFF ^ (negative & 0x80)
