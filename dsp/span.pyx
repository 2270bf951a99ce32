"""A T1 of 24 channels, whatever carries it. A driver is a subclass that overrides `poll`, `send` and `close`.

A span has two clocks. Signalling (hook states, detectors, played tones, timers, recordings) runs on the
line's: a step for each frame that the driver accepts or sends, however unevenly those come. Conversation
runs on the pump's, and crosses to the line's through an elastic store in each direction.

A driver only says what is wrong now. That is a gap, in which line time and hook states stand still, so that
no timer runs out and no pulse is made. A gap that lasts becomes an alarm.
"""

from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.stdlib cimport calloc, free

from keypulse.dsp.frame cimport silence
from keypulse.dsp.g711 cimport FRAME
from keypulse.dsp.impairments cimport Memory, impair
from keypulse.dsp.mailbox cimport ALARM_CHANGED, FRAMES_LOST, GAP_CHANGED, Kind
from keypulse.dsp.outstanding cimport MOST_OUTSTANDING, answer, next_out
from keypulse.dsp.port cimport NO_ALARM, RED, YELLOW, Port, alarm_name, prefetch_port, run_detectors
from keypulse.dsp.slack cimport surplus

from keypulse.dsp import g711
from keypulse.dsp.events import SAMPLE_RATE, samples

LONGEST_DELAY = 0.2

cdef Frame NOTHING
silence(&NOTHING)


cdef class Span:
    def __cinit__(self):
        self.outstanding.frames = <Frame*>calloc(MOST_OUTSTANDING, sizeof(Frame))
        self.impairments.memory = <Memory*>calloc(1, sizeof(Memory))
        if not (self.outstanding.frames and self.impairments.memory):
            raise MemoryError

    def __dealloc__(self):
        free(self.outstanding.frames)
        free(self.impairments.memory)

    def __init__(self, Mailbox mailbox not None):
        self.mailbox = mailbox
        self.channels = tuple([Port(mailbox) for _ in range(CHANNELS)])
        cdef Port port
        for i, port in enumerate(self.channels):
            self.ports[i] = <PyObject*>port
            port.said = self.said.audio[<int>i]

    @property
    def alarm(self):
        return alarm_name(self.state)

    @property
    def audio_lag(self):
        self.mailbox.lock()
        cdef int frames = self.outstanding.sent - self.outstanding.answered
        self.mailbox.unlock()
        return frames * <int>FRAME

    @property
    def hook_lag(self):
        return max(<int>FRAME, self.audio_lag - self.outstanding.lead * <int>FRAME)

    def counters(self):
        return {
            "received": self.received,
            "lost": self.lost,
            "rejected": self.rejected,
            "gaps": self.gaps,
            "underruns": self.inbound.underruns + self.outbound.underruns,
            "dropped": self.inbound.dropped + self.outbound.dropped,
        }

    def impair(self, *, robbed_bits=False, loss=0.0, noise=None, slips=0.0, bounce=0.0, seed=0,
               return_loss=None, delay=0.0, hits=0.0, hit_length=0.02):
        if not 0 <= delay <= LONGEST_DELAY:
            raise ValueError(f"a line's delay can be up to {LONGEST_DELAY} s")
        cdef Impairments line = self.impairments
        line.any = any([robbed_bits, loss, noise is not None, slips, bounce, return_loss is not None, delay, hits])
        line.echo = 0 if return_loss is None else 10 ** (-(return_loss + loss) / 20)
        line.delay = samples(delay)
        line.hits = hits / 60 * <int>FRAME / SAMPLE_RATE
        line.hit_length = max(1, round(samples(hit_length) / <int>FRAME))
        line.robbed_bits = robbed_bits
        line.gain = 10 ** (-loss / 20)
        line.noise = 0 if noise is None else g711.amplitude(noise) / 2**0.5
        line.slips = slips * <int>FRAME / SAMPLE_RATE
        line.bounce = max(0, samples(bounce)) // FRAME
        line.random = seed % 2**64
        self.mailbox.lock()
        self.impairments = line
        self.mailbox.unlock()

    def cut(self, broken):
        raise TypeError("only a loop span has a cable to cut")

    cdef int poll(self) noexcept nogil:
        """Calls `accept` or `coast` for each frame of line time that has passed. Returns how many to send."""
        return 0

    cdef void send(self, const Frame* frame) noexcept nogil:
        pass

    cdef close(self):
        pass

    cdef uint32_t next_hooks(self) noexcept nogil:
        cdef uint32_t hooks = 0
        cdef int i
        for i in range(CHANNELS):
            hooks |= (<Port>self.ports[i]).transmit_hook() << i
        return hooks

    cdef void accept(self, Frame* frame) noexcept nogil:
        """Takes a frame from the line, and may alter it. Hook states mean nothing during a defect."""
        cdef int i
        cdef const Frame* sent = answer(&self.outstanding)
        sent = sent if sent else &NOTHING
        self.received += 1
        if self.impairments.any:
            impair(&self.impairments, frame, sent)
        else:
            self.impairments.hooks = frame.hooks
        for i in range(CHANNELS):
            (<Port>self.ports[i]).check_wake()
            if self.defect == NO_ALARM:
                (<Port>self.ports[i]).receive_hook(frame.hooks >> i & 1)
            if (<Port>self.ports[i]).canceller:
                (<Port>self.ports[i]).receive_echo(sent.audio[i], frame.audio[i])
        advance(self, frame)
        vacancy(&self.inbound)[0] = frame[0]

    cdef void coast(self) noexcept nogil:
        """Lets a frame of line time pass with nothing from the line: silence, and hook states as they were."""
        cdef Frame frame
        cdef int i
        silence(&frame)
        answer(&self.outstanding)
        if self.defect == RED:
            self.outstanding.answered = self.outstanding.sent
        for i in range(CHANNELS):
            (<Port>self.ports[i]).check_wake()
        advance(self, &frame)

    cdef void set_defect(self, Alarm defect, int lasted=0, int unnoticed=1) noexcept nogil:
        """A new one has `lasted` some frames already, and `unnoticed` frames of line time may have met it."""
        if defect == self.defect:
            return
        if self.defect == NO_ALARM:
            self.gaps += 1
            tell(self, FRAMES_LOST, (<Port>self.ports[0]).time - unnoticed * FRAME)
        self.defect = defect
        self.unheard = min(self.unheard + lasted, ALARM_AFTER)
        declare(self, NO_ALARM if self.state == NO_ALARM else defect)

    cdef void receive(self) noexcept nogil:
        cdef int i
        for i in range(CHANNELS):
            prefetch_port(self.ports[i])
        self.due = self.poll()
        if self.in_gap != (self.state == NO_ALARM and (self.overdue or self.defect != NO_ALARM)):
            self.in_gap = not self.in_gap
            tell(self, GAP_CHANGED, self.in_gap)
        withdraw(&self.inbound, &self.said)

    cdef void transmit(self) noexcept nogil:
        cdef Frame* mixed = vacancy(&self.outbound)
        cdef Frame* frame
        cdef int i
        for i in range(CHANNELS):
            (<Port>self.ports[i]).mix(mixed.audio[i])
        for _ in range(self.due):
            frame = next_out(&self.outstanding)
            withdraw(&self.outbound, frame)
            for i in range(CHANNELS):
                (<Port>self.ports[i]).transmit(frame.audio[i])
            frame.hooks = self.next_hooks()
            self.send(frame)
        for i in range(CHANNELS):
            (<Port>self.ports[i]).check_wake()


cdef void advance(Span span, const Frame* frame) noexcept nogil:
    cdef const uint8_t* audio[CHANNELS]
    cdef int i
    for i in range(CHANNELS):
        audio[i] = frame.audio[i]
        (<Port>span.ports[i]).receive(audio[i])
    run_detectors(span.ports, audio, CHANNELS)
    integrate(span)


cdef void integrate(Span span) noexcept nogil:
    """Yellow is counted apart, since it is the far end's answer to a gap and follows it."""
    if span.defect == NO_ALARM:
        span.unheard, span.unheeded = max(0, span.unheard - RECOVERY), max(0, span.unheeded - RECOVERY)
        return
    cdef int* frames = &span.unheeded if span.defect == YELLOW else &span.unheard
    frames[0] = min(frames[0] + 1, ALARM_AFTER)
    if frames[0] == ALARM_AFTER and span.state == NO_ALARM:
        declare(span, span.defect)


cdef void declare(Span span, Alarm alarm) noexcept nogil:
    cdef int i
    if alarm != span.state:
        span.state = alarm
        tell(span, ALARM_CHANGED, alarm)
    for i in range(CHANNELS):
        (<Port>span.ports[i]).freeze(span.defect != NO_ALARM and alarm == NO_ALARM)


cdef void tell(Span span, Kind kind, int64_t value) noexcept nogil:
    cdef int i
    for i in range(CHANNELS):
        (<Port>span.ports[i]).check_wake()
        (<Port>span.ports[i]).report(kind, (<Port>span.ports[i]).time, value)


cdef Frame* vacancy(Store* store) noexcept nogil:
    """The place for the newest frame, made by dropping the oldest if need be."""
    if store.written == store.taken:
        store.written = store.taken = 0  # the first place is the likeliest to be in the cache
    elif store.written - store.taken == DEPTH:
        store.taken += 1
        store.dropped += 1
    store.written += 1
    return &store.frames[(store.written - 1) % DEPTH]


cdef void withdraw(Store* store, Frame* frame) noexcept nogil:
    cdef bint found = store.taken < store.written
    if found:
        frame[0] = store.frames[store.taken % DEPTH]
        store.taken += 1
    else:
        silence(frame)
        store.underruns += store.flowing
    store.flowing = found
    cdef int stale = surplus(&store.slack, FRAME, (store.written - store.taken) * FRAME) // FRAME
    store.taken += stale
    store.dropped += stale
