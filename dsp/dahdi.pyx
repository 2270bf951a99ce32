"""The `dahdi` driver: a T1 card, through one descriptor for each channel, with raw signalling bits.

The card is the clock. Line time moves a frame for each block that every channel has delivered, and as many
blocks are written as the card has played, so the kernel's queue keeps one length whatever the drift.

The bits do not travel with the audio. They are read and set as they stand now, which is the newest frame.
"""

import os

from libc.errno cimport errno
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec
from posix.unistd cimport read, write

from keypulse.dsp.frame cimport CHANNELS, Frame, silence
from keypulse.dsp.g711 cimport FRAME
from keypulse.dsp.port cimport BLUE, NO_ALARM, RED, YELLOW, Alarm, Port
from keypulse.dsp.slack cimport Slack, surplus
from keypulse.dsp.span cimport Span

cdef extern from "dahdi_ioctl.h" nogil:
    ctypedef struct SpanStatus:
        int number
        int alarms
    const unsigned long DAHDI_FLUSH, DAHDI_GETEVENT, DAHDI_SPANSTAT
    const unsigned long DAHDI_ECHOCANCEL, DAHDI_SETTXBITS, DAHDI_GETRXBITS
    enum:
        DAHDI_FLUSH_AUDIO
        DAHDI_ALARM_YELLOW
        DAHDI_ALARM_RED
        DAHDI_ALARM_BLUE
        DAHDI_EVENT_WAITS
    int ioctl(int fd, unsigned long request, void* argument)

cdef enum:
    BLOCKS = 32  # the most that the kernel keeps for a channel
    RED_AFTER = 100  # pump frames without a block; also the longest stall made up in line time
    DEBOUNCE = 250  # frames for which a card's driver keeps a fault to itself (its `alarmdebounce`)
    YELLOW_DEBOUNCE = 50
    MOST_EVENTS = 64

cdef struct Channel:
    int fd
    int index
    bint cas
    bint off_hook
    bint cancelling
    uint8_t blocks[BLOCKS][FRAME]
    uint64_t written
    uint64_t taken
    Slack slack


cdef class DahdiSpan(Span):
    cdef Channel lines[CHANNELS]
    cdef int count
    cdef int tx_bits[2]
    cdef int rx_mask, rx_off_hook
    cdef int echo_taps
    cdef uint32_t hooks, sampled  # as last accepted, and as last read
    cdef int depth, queued  # blocks that the kernel should have to play, and has
    cdef int quiet
    cdef bint started
    cdef int64_t polled_at
    cdef uint64_t starved

    def __init__(self, mailbox, channels, cas, tx_bits, rx_bits, int depth, int echo_taps):
        super().__init__(mailbox)
        if not channels or not set(channels) <= set(range(CHANNELS)) or not 0 < depth < BLOCKS:
            raise ValueError(f"a span needs some of {<int>CHANNELS} channels, and a depth below {<int>BLOCKS}")
        self.tx_bits = tx_bits
        self.rx_mask, self.rx_off_hook = rx_bits
        self.depth, self.echo_taps = depth, echo_taps
        self.outstanding.lead = depth
        cdef Channel* line
        for index, fd in channels.items():
            line = &self.lines[self.count]
            line.fd, line.index, line.cas = os.dup(fd), index, index in cas
            self.count += 1
            if line.cas:
                command(line, DAHDI_SETTXBITS, self.tx_bits[0])
        self.state = self.defect = self.read_alarm()

    def counters(self):
        return super().counters() | {"starved": self.starved}

    cdef close(self):
        while self.count:
            self.count -= 1
            os.close(self.lines[self.count].fd)

    cdef int poll(self) noexcept nogil:
        if not self.started:
            self.restart()
        cdef int frames = self.gather()
        cdef int missed = self.overrun(frames)
        self.quiet = 0 if frames else min(self.quiet + 1, RED_AFTER)
        if self.quiet == RED_AFTER:
            self.set_defect(RED, RED_AFTER)
            self.coast()
            self.supervise(1)
            self.queued = 0
            return 1
        if not frames:
            return 0
        self.follow_alarm(self.read_alarm())
        self.deliver(frames, missed)
        self.supervise(frames + missed)
        self.starved += 0 < self.queued <= frames
        cdef int due = self.depth - max(0, self.queued - frames)
        self.queued = self.depth
        return due

    cdef void restart(self) noexcept nogil:
        """Forgets what the card has gathered since its channels were opened."""
        for i in range(self.count):
            command(&self.lines[i], DAHDI_FLUSH, DAHDI_FLUSH_AUDIO)
            self.read_bits(&self.lines[i])
        self.started, self.polled_at = True, frames_since_boot()

    cdef int gather(self) noexcept nogil:
        """Reads all that waits, and returns the number of frames that are whole."""
        cdef int frames = BLOCKS
        cdef Channel* line
        for i in range(self.count):
            line = &self.lines[i]
            for _ in range(BLOCKS + MOST_EVENTS):
                if line.written - line.taken == BLOCKS:
                    break
                if read(line.fd, line.blocks[line.written % BLOCKS], FRAME) == FRAME:
                    line.written += 1
                elif errno == DAHDI_EVENT_WAITS:
                    self.read_bits(line)
                else:
                    break
            frames = min(frames, <int>(line.written - line.taken))
        return frames

    cdef int overrun(self, int frames) noexcept nogil:
        """The frames that the kernel had no room for, by the host's clock."""
        cdef int64_t before = self.polled_at
        self.polled_at = frames_since_boot()
        cdef int64_t missed = max(0, self.polled_at - before - frames) if frames == BLOCKS else 0
        self.lost += missed
        return min(missed, RED_AFTER)

    cdef void deliver(self, int frames, int missed) noexcept nogil:
        cdef Frame frame
        cdef Channel* line
        silence(&frame)
        for left in range(frames - 1, -1, -1):
            for i in range(self.count):
                line = &self.lines[i]
                memcpy(frame.audio[line.index], line.blocks[line.taken % BLOCKS], FRAME)
                line.taken += 1
                # A channel that has got ahead of the others would keep that much delay for good.
                line.taken += surplus(&line.slack, FRAME, (line.written - line.taken) * FRAME) // FRAME
            if not left:
                self.hooks = self.sampled
                for _ in range(missed):
                    self.coast()
            frame.hooks = self.hooks
            self.accept(&frame)

    cdef void read_bits(self, Channel* line) noexcept nogil:
        """Events carry neither bits nor a time, so they are only a reason to look."""
        for _ in range(MOST_EVENTS):
            if command(line, DAHDI_GETEVENT, 0) <= 0:
                break
        cdef int bits = command(line, DAHDI_GETRXBITS, 0) if line.cas else -1
        self.sampled &= ~(1 << line.index)
        self.sampled |= (bits >= 0 and bits & self.rx_mask == self.rx_off_hook) << line.index

    cdef Alarm read_alarm(self) noexcept nogil:
        """Asks the span, as a channel is not told when one alarm turns into another."""
        cdef SpanStatus status
        status.number = 0
        if ioctl(self.lines[0].fd, DAHDI_SPANSTAT, &status) < 0:
            return RED
        if status.alarms & DAHDI_ALARM_BLUE:
            return BLUE
        if status.alarms & (DAHDI_ALARM_YELLOW | DAHDI_ALARM_RED) == DAHDI_ALARM_YELLOW:
            return YELLOW
        return RED if status.alarms else NO_ALARM

    cdef void follow_alarm(self, Alarm alarm) noexcept nogil:
        """Yellow comes after the far end has waited as long as our driver would."""
        if alarm == YELLOW:
            self.set_defect(alarm, 0, DEBOUNCE + YELLOW_DEBOUNCE)
        else:
            self.set_defect(alarm, 0 if alarm == NO_ALARM else DEBOUNCE, DEBOUNCE)

    cdef void supervise(self, int frames) noexcept nogil:
        cdef Channel* line
        for i in range(self.count):
            line = &self.lines[i]
            self.send_bits(line, <Port>self.ports[line.index], frames)
            if self.echo_taps and line.cancelling != is_talking(line, <Port>self.ports[line.index]):
                line.cancelling = not line.cancelling
                command(line, DAHDI_ECHOCANCEL, self.echo_taps * line.cancelling)

    cdef void send_bits(self, Channel* line, Port port, int frames) noexcept nogil:
        """A change leaves only now, so no frame that has already passed may count toward its hold."""
        for _ in range(frames):
            if port.transmit_hook() != line.off_hook:
                line.off_hook = not line.off_hook
                if line.cas:
                    command(line, DAHDI_SETTXBITS, self.tx_bits[line.off_hook])
                return

    cdef uint32_t next_hooks(self) noexcept nogil:
        return 0

    cdef void send(self, const Frame* frame) noexcept nogil:
        cdef Channel* line
        if self.quiet == RED_AFTER:
            return
        for i in range(self.count):
            line = &self.lines[i]
            for _ in range(MOST_EVENTS):
                if write(line.fd, frame.audio[line.index], FRAME) == FRAME or errno != DAHDI_EVENT_WAITS:
                    break
                self.read_bits(line)


cdef int command(Channel* line, unsigned long request, int value) noexcept nogil:
    """Returns what the driver leaves in `value`, or -1."""
    return -1 if ioctl(line.fd, request, &value) < 0 else value


cdef bint is_talking(Channel* line, Port port) noexcept nogil:
    """Answered and joined to someone else, with no digits expected and no continuity loop."""
    if port.detectors or not port.source_count or port.sources[0] == <void*>port:
        return False
    return not line.cas or (port.off_hook and port.far_off_hook)


cdef int64_t frames_since_boot() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return <int64_t>now.tv_sec * 100 + now.tv_nsec // 10_000_000
