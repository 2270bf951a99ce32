from libc.stdint cimport uint8_t, uint32_t, uint64_t

from keypulse.dsp.frame cimport CHANNELS, Frame

cdef struct Impairments:
    bint any
    bint robbed_bits
    float gain
    float noise  # RMS, in 16-bit units
    float slips  # the chance of one in a frame
    int bounce  # frames
    uint64_t random
    int superframe
    bint lagging
    uint8_t held[CHANNELS]  # the last sample of the frame before
    uint32_t hooks
    int bouncing[CHANNELS]

cdef void impair(Impairments* line, Frame* frame) noexcept nogil
