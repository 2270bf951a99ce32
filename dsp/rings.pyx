"""Audio between processes: lock-free rings, each with one writer and one reader.

Neither side trusts the positions that the other stores, so a worker that dies or scribbles can spoil
only its own audio.
"""

import os

import numpy as np

from cpython.exc cimport PyErr_SetFromErrno
from libc.string cimport memcpy, memset
from posix.mman cimport MAP_FAILED, MAP_SHARED, PROT_READ, PROT_WRITE, mmap, munmap
from posix.unistd cimport close

from keypulse.dsp.slack cimport surplus

# Not from `os` and `fcntl`, where a Python built against old headers, as conda-forge's are, lacks them.
cdef extern from * nogil:
    """
    #include <fcntl.h>
    #include <sys/syscall.h>
    #include <unistd.h>
    enum { CLOSE_ON_EXEC = 1, ALLOW_SEALING = 2, ADD_SEALS = 1033, SEAL_SHRINK = 2, SEAL_GROW = 4 };
    #define MEMFD_CREATE(name) syscall(SYS_memfd_create, name, CLOSE_ON_EXEC | ALLOW_SEALING)
    #define SEAL_SIZE(fd) fcntl(fd, ADD_SEALS, SEAL_SHRINK | SEAL_GROW)
    """
    int memfd_create "MEMFD_CREATE"(const char* name)
    int seal_size "SEAL_SIZE"(int fd)

cdef extern from * nogil:
    """
    #define LOAD_ACQUIRE(position) __atomic_load_n(position, __ATOMIC_ACQUIRE)
    #define STORE_RELEASE(position, value) __atomic_store_n(position, value, __ATOMIC_RELEASE)
    """
    uint64_t load "LOAD_ACQUIRE"(uint64_t* position)
    void store "STORE_RELEASE"(uint64_t* position, uint64_t value)


cdef inline uint64_t oldest(Ring* ring) noexcept nogil:
    return max(load(&ring.taken), load(&ring.forgotten))


cdef void put(Ring* ring, const int16_t* pcm, size_t count) noexcept nogil:
    """Appends what fits."""
    cdef uint64_t end = ring.written
    cdef size_t fits = min(count, CAPACITY - min(end - oldest(ring), <uint64_t>CAPACITY))
    cdef size_t unwrapped = min(fits, CAPACITY - end % CAPACITY)
    memcpy(&ring.samples[end % CAPACITY], pcm, unwrapped * sizeof(int16_t))
    memcpy(ring.samples, pcm + unwrapped, (fits - unwrapped) * sizeof(int16_t))
    ring.overflowed += count - fits
    store(&ring.written, end + fits)


cdef size_t take(Ring* ring, int16_t* pcm, size_t count) noexcept nogil:
    """Fills `pcm`, padding with silence, and returns how much of it is audio."""
    cdef uint64_t start = oldest(ring)
    cdef size_t queued = min(load(&ring.written) - start, <uint64_t>CAPACITY)
    cdef size_t found = min(count, queued)
    cdef size_t unwrapped = min(found, CAPACITY - start % CAPACITY)
    memcpy(pcm, &ring.samples[start % CAPACITY], unwrapped * sizeof(int16_t))
    memcpy(pcm + unwrapped, ring.samples, (found - unwrapped) * sizeof(int16_t))
    memset(pcm + found, 0, (count - found) * sizeof(int16_t))
    ring.underruns += ring.flowing and found < count
    ring.flowing = found == count
    cdef uint32_t stale = surplus(&ring.slack, count, queued - found)
    ring.shed += stale
    store(&ring.taken, start + found + stale)
    return found


def memory_file(str name):
    cdef bytes encoded = name.encode()
    cdef int fd = memfd_create(encoded)
    if fd < 0:
        PyErr_SetFromErrno(OSError)
    return fd


cdef class Rings:
    def __cinit__(self):
        self.fd = -1

    def __dealloc__(self):
        # Only now, and not in `close`: a pump may be reading for as long as it holds this object.
        if self.memory:
            munmap(self.memory, self.slots * sizeof(Slot))

    def __del__(self):
        self.close()

    @staticmethod
    def create(int slots):
        if slots < 1:
            raise ValueError("rings need at least one slot")
        fd = memory_file("keypulse-rings")
        try:
            os.ftruncate(fd, slots * sizeof(Slot))
            if seal_size(fd):
                PyErr_SetFromErrno(OSError)
            return Rings.attach(fd)
        finally:
            os.close(fd)

    @staticmethod
    def attach(int fd):
        cdef size_t size = os.fstat(fd).st_size
        if size == 0 or size % sizeof(Slot):
            raise ValueError(f"descriptor {fd} does not hold audio rings")
        cdef Rings rings = Rings()
        cdef void* memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0)
        if memory == MAP_FAILED:
            PyErr_SetFromErrno(OSError)
        rings.memory = <Slot*>memory
        rings.slots = size // sizeof(Slot)
        rings.fd = os.dup(fd)
        return rings

    cdef Slot* slot(self, int index) except NULL:
        if not 0 <= index < self.slots:
            raise IndexError(f"there is no slot {index} among {self.slots}")
        return &self.memory[index]

    def fileno(self):
        return self.fd

    def write(self, int slot, pcm):
        cdef const int16_t[::1] source = np.ascontiguousarray(pcm, np.int16)
        put(&self.slot(slot).said, &source[0], source.shape[0])

    def read(self, int slot, size_t count):
        pcm = np.empty(count, np.int16)
        cdef int16_t[::1] target = pcm
        take(&self.slot(slot).heard, &target[0], count)
        return pcm

    def reset(self, int slot):
        cdef Slot* pair = self.slot(slot)
        store(&pair.said.forgotten, load(&pair.said.written))
        store(&pair.heard.forgotten, load(&pair.heard.written))

    def counters(self, int slot):
        cdef Slot* pair = self.slot(slot)
        return {
            "underruns": pair.said.underruns + pair.heard.underruns,
            "dropped_samples": pair.said.shed + pair.said.overflowed + pair.heard.shed + pair.heard.overflowed,
        }

    def close(self):
        if self.fd >= 0:
            close(self.fd)  # not `os.close`, which may be gone when the interpreter exits
            self.fd = -1
