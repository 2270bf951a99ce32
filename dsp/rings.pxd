from libc.stdint cimport int16_t, uint32_t, uint64_t

from keypulse.dsp.slack cimport Slack

cdef enum:
    CAPACITY = 4096

# Positions count samples since the ring was made, and never wrap.
cdef struct Ring:
    uint64_t written
    uint64_t forgotten  # what lies before this belongs to an earlier call
    uint64_t overflowed
    uint64_t taken
    uint64_t shed
    uint64_t underruns
    Slack slack
    bint flowing
    int16_t samples[CAPACITY]

cdef struct Slot:
    Ring said
    Ring heard

cdef void put(Ring* ring, const int16_t* pcm, size_t count) noexcept nogil
cdef size_t take(Ring* ring, int16_t* pcm, size_t count) noexcept nogil

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)


cdef inline void prefetch_frame(Ring* ring, uint64_t position) noexcept nogil:
    """A ring moves on to memory that has long left the cache, or is in another core's."""
    cdef int line
    for line in range(4):
        prefetch(&ring.samples[(position + 32 * line) % CAPACITY])


cdef class Rings:
    cdef readonly int slots
    cdef int fd
    cdef Slot* memory

    cdef Slot* slot(self, int index) except NULL
