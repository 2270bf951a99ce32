cdef class Poller:
    cdef int fd

    cdef void poll(self, double now)
