"""Ten milliseconds of a T1."""

from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memset

from keypulse.dsp.g711 cimport FRAME, SILENCE

cdef enum:
    CHANNELS = 24

cdef struct Frame:
    uint8_t audio[CHANNELS][FRAME]
    uint32_t hooks  # a bit for each channel that is off-hook, the first channel lowest


cdef inline void silence(Frame* frame) noexcept nogil:
    memset(frame.audio, SILENCE, sizeof(frame.audio))
