"""The span pump: every 10 ms, on a thread that never takes the GIL, it hears from every port and then
speaks to every port."""

import os

cimport cython
from cpython.ref cimport Py_DECREF, Py_INCREF, PyObject
from libc.stdint cimport int16_t, int64_t, uint8_t, uint64_t
from libc.stdlib cimport free
from posix.time cimport CLOCK_MONOTONIC, TIMER_ABSTIME, clock_gettime, clock_nanosleep, timespec

cimport keypulse.dsp.port as ports
cimport keypulse.dsp.span as spans
from keypulse.dsp.g711 cimport FRAME, LINEAR, compress
from keypulse.dsp.mailbox cimport Mailbox, Reports
from keypulse.dsp.port cimport MAX_LISTENERS
from keypulse.dsp.rings cimport Ring, Rings, Slot, prefetch_frame, put, take

from keypulse.dsp.dahdi import DahdiSpan
from keypulse.dsp.loop import LoopSpan
from keypulse.dsp.port import Port
from keypulse.dsp.span import Span
from keypulse.dsp.udp import UdpSpan

cdef extern from "<pthread.h>" nogil:
    ctypedef unsigned long pthread_t
    int pthread_create(pthread_t* thread, void* attributes, void* (*run)(void*) noexcept nogil, void* argument)
    int pthread_join(pthread_t thread, void** result)
    enum: SCHED_FIFO
    struct sched_param:
        int sched_priority
    int pthread_setschedparam(pthread_t thread, int policy, const sched_param* priority)

cdef enum:
    MAX_SPANS = 256
    MAX_TAPS = 8192
    PRIORITY = 10  # below the kernel's interrupt threads, which serve the card
    SECOND = 1_000_000_000
    PERIOD = 10_000_000
    MOST_BEHIND = 25  # frames made up after a stall: a longer burst would overflow the far end's socket


@cython.final
cdef class Tap:
    """Connects a port to a slot of audio rings."""

    cdef ports.Port port
    cdef Rings rings
    cdef Slot* slot
    cdef uint8_t said[FRAME]

    def __cinit__(self, Mailbox mailbox, Rings rings not None, int slot):
        self.port, self.rings, self.slot = Port(mailbox), rings, rings.slot(slot)

    cdef void prefetch(self) noexcept nogil:
        ports.prefetch_port(<PyObject*>self.port)
        ports.prefetch(&self.slot.said)
        ports.prefetch(&self.slot.heard)

    cdef void receive(self) noexcept nogil:
        cdef int16_t pcm[FRAME]
        cdef const uint8_t* said = self.said
        cdef bint speaking = take(&self.slot.said, pcm, FRAME) > 0
        cdef int i
        if speaking or self.port.said or not self.port.time:
            for i in range(FRAME):
                self.said[i] = compress(pcm[i])
        self.port.said = said if speaking else NULL
        self.port.receive(said)

    cdef void transmit(self) noexcept nogil:
        cdef uint8_t ulaw[FRAME]
        cdef int16_t pcm[FRAME]
        cdef bint hearing = self.port.mix(ulaw)
        cdef bint playing = self.port.transmit(ulaw)
        cdef int i
        if hearing or playing:
            for i in range(FRAME):
                pcm[i] = LINEAR[ulaw[i]]
            put(&self.slot.heard, pcm, FRAME)
        self.port.transmit_hook()
        self.port.check_wake()


cdef void in_batches(void (*serve)(PyObject**, int) noexcept nogil, PyObject** taps, int count) noexcept nogil:
    """So that the taps' memory is fetched, and their detectors run, side by side."""
    while count > 0:
        serve(taps, min(<int>MAX_LISTENERS, count))
        taps, count = taps + <int>MAX_LISTENERS, count - MAX_LISTENERS


cdef void hear_taps(PyObject** taps, int count) noexcept nogil:
    cdef PyObject* listeners[MAX_LISTENERS]
    cdef const uint8_t* frames[MAX_LISTENERS]
    cdef Ring* ring
    cdef int i, listening = 0
    for i in range(count):
        (<Tap>taps[i]).prefetch()
    for i in range(count):
        ring = &(<Tap>taps[i]).slot.said
        if ring.flowing:
            prefetch_frame(ring, ring.taken)
    for i in range(count):
        (<Tap>taps[i]).receive()
        if (<Tap>taps[i]).port.detectors:
            listeners[listening], frames[listening] = <PyObject*>(<Tap>taps[i]).port, (<Tap>taps[i]).said
            listening += 1
    ports.run_detectors(listeners, frames, listening)
    for i in range(listening):
        (<ports.Port>listeners[i]).interject()


cdef void speak_to_taps(PyObject** taps, int count) noexcept nogil:
    cdef Ring* ring
    cdef int i
    for i in range(count):
        ring = &(<Tap>taps[i]).slot.heard
        if (<Tap>taps[i]).port.source_count:
            prefetch_frame(ring, ring.written)
    for i in range(count):
        (<Tap>taps[i]).transmit()


cdef class Pump:
    cdef object __weakref__
    cdef readonly Mailbox mailbox
    cdef list owned  # keeps alive what the two arrays borrow
    cdef PyObject* spans[MAX_SPANS]
    cdef PyObject* taps[MAX_TAPS]
    cdef int span_count, tap_count
    cdef pthread_t thread
    cdef bint running, closed
    cdef uint64_t frames, late, skipped

    def __cinit__(self):
        self.mailbox = Mailbox()
        self.owned = []

    def add_loop_spans(self):
        one, other = LoopSpan.pair(self.mailbox)
        self.add_spans(one, other)
        return one, other

    def add_udp_span(self, sock, peer, *, clock=True):
        span = UdpSpan(self.mailbox, sock, peer, clock)
        self.add_spans(span)
        return span

    def add_dahdi_span(self, channels, *, cas, tx_bits, rx_bits, depth, echo_taps=0):
        span = DahdiSpan(self.mailbox, channels, cas, tx_bits, rx_bits, depth, echo_taps)
        self.add_spans(span)
        return span

    def add_spans(self, *added):
        """Spans added together start on the same frame."""
        if self.span_count + len(added) > MAX_SPANS:
            raise ValueError(f"a pump carries at most {<int>MAX_SPANS} spans")
        cdef int count = self.span_count
        for span in added:
            self.spans[count] = <PyObject*><spans.Span?>span
            self.owned.append(span)
            count += 1
        self.mailbox.lock()
        self.span_count = count
        self.mailbox.unlock()

    def add_ring_port(self, rings, slot):
        if self.tap_count == MAX_TAPS:
            raise ValueError(f"a pump carries at most {<int>MAX_TAPS} ring ports")
        cdef Tap tap = Tap(self.mailbox, rings, slot)
        self.owned.append(tap)
        self.mailbox.lock()
        self.taps[self.tap_count] = <PyObject*>tap
        self.tap_count += 1
        self.mailbox.unlock()
        return tap.port

    def start(self):
        self.require_idle()
        self.running = True
        cdef int error = pthread_create(&self.thread, NULL, run, <void*>self)
        if error:
            self.running = False
            raise OSError(error, os.strerror(error))
        Py_INCREF(self)  # the thread's reference

    def hurry(self):
        if not self.running or self.closed:
            raise RuntimeError("the pump is not running")
        cdef sched_param priority
        priority.sched_priority = PRIORITY
        return pthread_setschedparam(self.thread, SCHED_FIFO, &priority) == 0

    def step(self, int frames=1):
        self.require_idle()
        with nogil:
            for _ in range(frames):
                self.tick()

    def fileno(self):
        return self.mailbox.fd

    def events(self):
        cdef Reports reports = self.mailbox.collect()
        cdef ports.Port port
        cdef size_t i
        found = []
        try:
            for i in range(reports.count):
                port = <ports.Port>reports.items[i].port
                event = port.event(&reports.items[i])
                if event is not None:
                    found.append((port, event))
        finally:
            free(reports.items)
        return found

    def counters(self):
        return {"frames": self.frames, "late": self.late, "skipped": self.skipped}

    def close(self):
        if self.closed:
            return
        self.mailbox.lock()
        self.closed = True
        self.mailbox.unlock()
        if self.running:
            with nogil:
                pthread_join(self.thread, NULL)
            Py_DECREF(self)
        for i in range(self.span_count):
            (<spans.Span>self.spans[i]).close()
        self.mailbox.close()

    cdef require_idle(self):
        if self.closed or self.running:
            raise RuntimeError(f"the pump is {'closed' if self.closed else 'already running'}")

    cdef bint tick(self) noexcept nogil:
        """Runs one frame. False once the pump is closed."""
        cdef int i
        self.mailbox.lock()
        cdef bint alive = not self.closed
        if alive:
            for i in range(self.span_count):
                (<spans.Span>self.spans[i]).receive()
            in_batches(hear_taps, self.taps, self.tap_count)
            for i in range(self.span_count):
                (<spans.Span>self.spans[i]).transmit()
            in_batches(speak_to_taps, self.taps, self.tap_count)
            self.frames += 1
            self.mailbox.announce()
        self.mailbox.unlock()
        return alive

    cdef void keep_time(self) noexcept nogil:
        cdef int64_t behind, deadline = monotonic()
        while self.tick():
            deadline += PERIOD
            sleep_until(deadline)
            behind = (monotonic() - deadline) // PERIOD
            self.late += behind > 0
            if behind > MOST_BEHIND:
                self.skipped += behind - MOST_BEHIND
                deadline += (behind - MOST_BEHIND) * PERIOD


cdef void* run(void* pump) noexcept nogil:
    (<Pump>pump).keep_time()
    return NULL


cdef int64_t monotonic() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return <int64_t>now.tv_sec * SECOND + now.tv_nsec


cdef void sleep_until(int64_t deadline) noexcept nogil:
    cdef timespec moment
    moment.tv_sec, moment.tv_nsec = deadline // SECOND, deadline % SECOND
    while clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &moment, NULL):
        pass  # interrupted by a signal
