from cpython.ref cimport PyObject
from libc.stdint cimport int64_t

cdef extern from "<pthread.h>" nogil:
    ctypedef struct pthread_mutex_t:
        pass

cdef enum Kind:
    HOOK_CHANGED
    TONE_HEARD
    PLAYED
    WOKE
    ALARM_CHANGED
    GAP_CHANGED
    FRAMES_LOST
    TTY_HEARD
    TTY_BUSY
    TTY_SENT
    SOUND_CHANGED

cdef struct Report:
    PyObject* port
    Kind kind
    int64_t at
    int64_t value  # hook state, alarm, time, pair of frequencies, code, or the number of the request answered
    int detector  # for a TTY report, the number of the session it belongs to
    int length

cdef struct Reports:
    Report* items
    size_t count
    size_t capacity


cdef class Mailbox:
    cdef pthread_mutex_t mutex
    cdef Reports waiting
    cdef int fd
    cdef bint announced

    cdef void lock(self) noexcept nogil
    cdef void unlock(self) noexcept nogil
    cdef void post(self, Report report) noexcept nogil
    cdef void announce(self) noexcept nogil
    cdef Reports collect(self) noexcept nogil
    cdef void close(self) noexcept nogil
