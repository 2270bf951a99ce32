from libc.stdint cimport int16_t, uint8_t

cdef enum:
    FRAME = 80  # samples in 10 ms, the unit in which all audio moves
    SILENCE = 0xFF

cdef int16_t LINEAR[256]
cdef uint8_t ULAW[16384]  # by the top 14 bits of a sample, in offset binary


cdef inline uint8_t compress(int sample) noexcept nogil:
    """Saturates, so that a sum of samples can be passed as it is."""
    return ULAW[(max(-32768, min(32767, sample)) + 32768) >> 2]
