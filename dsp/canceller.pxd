from libc.stdint cimport uint8_t

cdef struct Canceller

# The latest echo that was found on a line.
cdef struct Finding:
    bint found
    float share  # of the energy sent, that came back
    int delay  # samples, to the strongest tap

cdef Canceller* new_canceller(tail, gain) except NULL
cdef void cancel(Canceller* canceller, const uint8_t* sent, uint8_t* received) noexcept nogil
cdef void forget(Canceller* canceller) noexcept nogil
cdef Finding finding(Canceller* canceller) noexcept nogil
cdef object describe(Finding found)
