from libc.stdint cimport uint8_t

cdef enum:
    TICKS = 80  # the receiver's memory, in 2 ms ticks: a character, to a quarter bit past its first stop bit
    QUEUE = 256
    NO_CODE = -1

cdef struct Tick:
    float mark, space, total

# All zeros is idle, here and in Demodulator.
cdef struct Modulator:
    int first, count
    int bits  # those left of this character, the one on the line lowest
    int left  # samples left of this bit, or of the lead-in
    int hold  # samples of mark that may still follow the last character
    int phase
    uint8_t queue[QUEUE]

cdef struct Demodulator:
    float slice[5]  # the last tick's correlations with mark and space, and its energy
    Tick ticks[TICKS]
    int oldest
    bint was_space  # the tick before the oldest
    int deaf  # ticks until the last character has left the memory
    int evidence
    bint tone  # mark or space is on the line now
    int quiet, wordless, patience
    bint busy  # the far end holds the floor

cdef bint enqueue(Modulator* tx, const uint8_t* codes, size_t count) noexcept nogil
cdef bint modulate_frame(Modulator* tx, uint8_t* ulaw) noexcept nogil
cdef int demodulate_frame(Demodulator* rx, const uint8_t* ulaw) noexcept nogil


cdef inline bint is_sending(const Modulator* tx) noexcept nogil:
    return tx.hold > 0
