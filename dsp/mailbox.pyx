"""Where Python and the pump's thread meet: one lock over all of a pump's state, and a queue of reports.

Python holds the lock only to store a few words. It never makes an object while holding it, so no garbage
collection can keep the pump waiting.
"""

import os

from libc.stdint cimport uint64_t
from libc.stdlib cimport free, realloc
from posix.unistd cimport close

cdef extern from "<pthread.h>" nogil:
    int pthread_mutex_init(pthread_mutex_t*, void*)
    int pthread_mutex_lock(pthread_mutex_t*)
    int pthread_mutex_unlock(pthread_mutex_t*)

cdef extern from "<sys/eventfd.h>" nogil:
    int eventfd_read(int fd, void* value)
    int eventfd_write(int fd, uint64_t value)


cdef class Mailbox:
    def __cinit__(self):
        pthread_mutex_init(&self.mutex, NULL)
        self.fd = -1
        self.fd = os.eventfd(0, os.EFD_CLOEXEC | os.EFD_NONBLOCK)

    def __dealloc__(self):
        self.close()
        free(self.waiting.items)

    cdef void lock(self) noexcept nogil:
        pthread_mutex_lock(&self.mutex)

    cdef void unlock(self) noexcept nogil:
        pthread_mutex_unlock(&self.mutex)

    cdef void post(self, Report report) noexcept nogil:
        """Under the lock. The queue grows for as long as Python stays away."""
        cdef size_t capacity = 2 * self.waiting.capacity + 16
        cdef Report* items
        if self.waiting.count == self.waiting.capacity:
            items = <Report*>realloc(self.waiting.items, capacity * sizeof(Report))
            if not items:
                return
            self.waiting.items, self.waiting.capacity = items, capacity
        self.waiting.items[self.waiting.count] = report
        self.waiting.count += 1

    cdef void announce(self) noexcept nogil:
        """Under the lock. Makes the descriptor readable if reports wait."""
        if self.waiting.count and not self.announced:
            eventfd_write(self.fd, 1)
            self.announced = True

    cdef Reports collect(self) noexcept nogil:
        """Hands over everything that waits. The caller frees `items`."""
        cdef uint64_t count
        self.lock()
        cdef Reports reports = self.waiting
        self.waiting = Reports(NULL, 0, 0)
        if self.announced:
            eventfd_read(self.fd, &count)
            self.announced = False
        self.unlock()
        return reports

    cdef void close(self) noexcept nogil:
        if self.fd >= 0:
            close(self.fd)
            self.fd = -1
