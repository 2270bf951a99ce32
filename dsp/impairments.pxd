from libc.stdint cimport uint8_t, uint32_t, uint64_t

from keypulse.dsp.frame cimport CHANNELS, Frame

cdef enum:
    DELAY_LINE = 2048  # samples
    DELAYED_FRAMES = 32

# What a line holds of its past.
cdef struct Memory:
    uint32_t frames
    uint8_t audio[CHANNELS][DELAY_LINE]
    uint32_t hooks[DELAYED_FRAMES]
    float hybrid[CHANNELS][3]
    int hit[CHANNELS]  # frames left

cdef struct Impairments:
    bint any
    bint robbed_bits
    float gain
    float noise  # RMS, in 16-bit units
    float slips  # the chance of one in a frame
    int bounce  # frames
    float echo  # the hybrid's gain, with the loss on the way to it
    int delay  # samples
    float hits  # the chance of one on a channel in a frame
    int hit_length  # frames
    Memory* memory
    uint64_t random
    int superframe
    bint lagging
    uint8_t held[CHANNELS]  # the last sample of the frame before
    uint32_t hooks
    int bouncing[CHANNELS]

cdef void impair(Impairments* line, Frame* frame, const Frame* sent) noexcept nogil
