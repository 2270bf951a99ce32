"""The part of a SIP worker that runs for every frame: a PJMEDIA port on the rings, and its bridge's clock.

PJSUA2's Python callbacks would double the cost of a call. Nothing here is linked against PJSIP, whose wheel
has no headers: the caller hands over the addresses of its functions.
"""

from libc.math cimport ceil
from libc.stdint cimport int16_t, uint32_t, uint64_t
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from keypulse.dsp.rings cimport Rings, Slot, put, take
from keypulse.dsp.transport cimport Poller

cdef extern from "<poll.h>" nogil:
    enum: POLLIN
    struct pollfd:
        int fd
        short events
    int ppoll(pollfd* descriptors, unsigned long count, const timespec* timeout, void* mask)

cdef enum:
    SAMPLES = 160
    FRAME_TYPE_AUDIO = 1
    TIMERS_EVERY = 5  # frames. SIP itself comes only with a command, which is seen to at once

cdef double PERIOD = SAMPLES / 8000.0
cdef double MOST_LATE = 0.2

# pjmedia_frame and pjmedia_port, as they are since PJSIP 2.13 on 64 bits. A loop of audio checks that at start.
cdef struct MediaFrame:
    int type
    int16_t* samples
    size_t size
    uint64_t timestamp
    uint32_t bit_info

ctypedef int (*Transfer)(MediaPort* port, MediaFrame* frame) noexcept

cdef struct MediaPort:
    uint64_t info[8]
    Slot* slot  # port_data.pdata
    long unused
    void* lock
    void* get_clock_source
    Transfer put_frame
    Transfer get_frame
    void* on_destroy
    void* growth[32]  # for a later release to add to

ctypedef int (*HandleEvents)(unsigned milliseconds) noexcept


cdef int put_frame(MediaPort* port, MediaFrame* frame) noexcept:
    if port.slot and frame.type == FRAME_TYPE_AUDIO:
        put(&port.slot.said, frame.samples, frame.size // sizeof(int16_t))
    return 0


cdef int get_frame(MediaPort* port, MediaFrame* frame) noexcept:
    frame.type = FRAME_TYPE_AUDIO if port.slot else 0
    if port.slot:
        take(&port.slot.heard, frame.samples, frame.size // sizeof(int16_t))
    return 0


cdef class RingPort:
    cdef MediaPort port
    cdef Rings rings

    def __init__(self, Rings rings not None):
        self.rings = rings
        self.port.put_frame, self.port.get_frame = put_frame, get_frame

    @property
    def address(self):
        return <size_t>&self.port

    def attach(self, int slot):
        if self.port.slot != self.rings.slot(slot):
            self.rings.reset(slot)
            self.port.slot = self.rings.slot(slot)

    def detach(self):
        self.port.slot = NULL


cdef class Clock:
    cdef MediaPort* master
    cdef HandleEvents handle_events
    cdef int16_t samples[SAMPLES]
    cdef uint64_t timestamp
    cdef double due
    cdef readonly Poller poller

    def __init__(self, size_t master, size_t handle_events):
        self.poller = Poller()
        self.master, self.handle_events = <MediaPort*>master, <HandleEvents>handle_events

    def run(self, double until, int one, int other):
        cdef pollfd[2] watched
        cdef timespec wait
        cdef double now = monotonic(), seconds
        watched[0].fd, watched[1].fd = one, other
        watched[0].events = watched[1].events = POLLIN
        while now < until:
            self.catch_up(now)
            seconds = max(min(self.due, until) - monotonic(), 0)
            wait.tv_sec, wait.tv_nsec = 0, <long>ceil(seconds * 1e9)
            if ppoll(watched, 2, &wait, NULL):
                break
            now = monotonic()

    cpdef void tick(self):
        cdef MediaFrame frame = MediaFrame(0, &self.samples[0], sizeof(self.samples), self.timestamp, 0)
        self.master.get_frame(self.master, &frame)
        self.timestamp += SAMPLES

    cdef void catch_up(self, double now):
        """After a long stop it starts afresh, and does not make up for it."""
        if now - self.due > MOST_LATE:
            self.due = now
        if self.due <= now:
            self.poller.poll(now)
        while self.due <= now:
            if self.timestamp % (TIMERS_EVERY * SAMPLES) == 0:
                self.handle_events(0)
            self.tick()
            self.due += PERIOD


cdef double monotonic() noexcept:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec + now.tv_nsec / 1e9
