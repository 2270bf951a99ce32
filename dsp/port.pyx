"""One party's audio and signalling: the orders that Python gives, and how the pump carries them out."""

import mmap

import numpy as np

cimport cython
from libc.stdint cimport INT64_MAX
from libc.stdlib cimport abs, free, malloc
from libc.string cimport memcpy, memmove, memset

from keypulse.dsp.canceller cimport Canceller, Finding, cancel, describe, finding, forget, new_canceller
from keypulse.dsp.detectors cimport Heard, is_sounding, listen, symbol
from keypulse.dsp.g711 cimport FRAME, LINEAR, SILENCE, compress
from keypulse.dsp.mailbox cimport ALARM_CHANGED, FRAMES_LOST, GAP_CHANGED, HOOK_CHANGED, PLAYED, TONE_HEARD
from keypulse.dsp.mailbox cimport SOUND_CHANGED, TTY_BUSY, TTY_HEARD, TTY_SENT, WOKE
from keypulse.dsp.modem cimport NO_CODE, QUEUE, demodulate_frame, enqueue, is_sending, modulate_frame

from keypulse.dsp.events import AlarmChanged, Detect, FramesLost, GapChanged, HookChanged, Played, ToneHeard
from keypulse.dsp.events import SoundChanged, TtyBusy, TtyHeard, TtySent, Woke

cdef enum:
    DEBOUNCE = 4 * FRAME
    LONG_TAPE = 400 * FRAME
    DTMF = 1  # the detector's number
    LOUD = 80  # a mean amplitude, about -45 dBm0
    LEAST_SOUND = 3  # frames
    FIRST_QUIET = 50 * FRAME
    LONGEST_PAUSE = 450 * FRAME  # ringing pauses for 4 s


@cython.final
cdef class Port:
    def __cinit__(self, Mailbox mailbox not None):
        self.mailbox = mailbox
        self.wake = INT64_MAX
        self.tapes = np.empty((2, 0), np.uint8)

    def __dealloc__(self):
        discard(self.clips)
        discard(self.hooks)
        discard(self.sayings)
        free(self.canceller)

    @property
    def now(self):
        return self.time

    @property
    def key_down(self):
        self.mailbox.lock()
        cdef Receiver* rx = &self.receivers[DTMF]
        cdef int pair = rx.pair if rx.hits > LEAST_SOUND and not self.overruled else 0
        self.mailbox.unlock()
        return symbol(DTMF, pair) if pair else None

    @property
    def echo(self):
        self.mailbox.lock()
        cdef Finding found = finding(self.canceller) if self.canceller else Finding(False, 0, 0)
        self.mailbox.unlock()
        return describe(found)

    def cancel_echo(self, tail, *, gain=0.0):
        cdef Canceller* other = new_canceller(tail, gain) if tail else NULL
        self.mailbox.lock()
        self.canceller, other = other, self.canceller
        self.mailbox.unlock()
        free(other)

    def debounce(self, bint on):
        self.bouncing = not on

    def hear(self, *sources):
        cdef PyObject* distinct[MAX_SOURCES]
        cdef int count = 0
        cdef Port source
        for source in dict.fromkeys(sources):
            if source is None or source.mailbox is not self.mailbox or count == MAX_SOURCES:
                raise ValueError(f"a port can hear up to {<int>MAX_SOURCES} ports of its own pump")
            distinct[count] = <PyObject*>source
            count += 1
        self.mailbox.lock()
        memcpy(self.sources, distinct, count * sizeof(PyObject*))
        self.source_count = count
        self.mailbox.unlock()

    def play(self, ulaw, *, bint loop=False, bint mix=False):
        cdef Cue* clip = new_clip(np.ascontiguousarray(ulaw))
        clip.loop, clip.mix = loop and clip.length > 0, mix
        self.mailbox.lock()
        append(&self.clips, clip)
        self.mailbox.unlock()

    def stop(self):
        self.mailbox.lock()
        cdef Cues dropped = self.clips
        self.clips, self.position = Cues(NULL, NULL), 0
        self.stops += 1
        self.mailbox.unlock()
        discard(dropped)

    def say(self, ulaw):
        cdef Cue* clip = new_clip(np.ascontiguousarray(ulaw))
        self.mailbox.lock()
        append(&self.sayings, clip)
        self.mailbox.unlock()

    def hush(self):
        self.mailbox.lock()
        cdef Cues dropped = self.sayings
        self.sayings, self.saying_position, self.overruled = Cues(NULL, NULL), 0, False
        self.mailbox.unlock()
        discard(dropped)

    def hear_keys(self, bint on):
        self.deaf_to_keys = not on

    def watch_sound(self, bint on):
        self.mailbox.lock()
        self.watched, self.sounding, self.loud_frames, self.quiet_at = on, False, 0, self.time + FIRST_QUIET
        self.mailbox.unlock()

    def set_hook(self, bint off_hook, *, int64_t hold=0):
        cdef Cue* state = new_cue(0)
        state.off_hook, state.length = off_hook, hold
        self.mailbox.lock()
        append(&self.hooks, state)
        self.mailbox.unlock()

    def cancel_hooks(self):
        self.mailbox.lock()
        cdef Cues dropped = self.hooks
        self.hooks = Cues(NULL, NULL)
        self.mailbox.unlock()
        discard(dropped)

    def detect(self, int detectors):
        cdef int index
        self.mailbox.lock()
        for index in range(DETECTORS):
            if not self.detectors >> index & 1:
                memset(&self.receivers[index], 0, sizeof(Receiver))
        self.detectors, self.keying = detectors, False
        self.mailbox.unlock()

    def set_tty(self, bint on):
        self.mailbox.lock()
        if not on:
            memset(&self.modulator, 0, sizeof(Modulator))
            memset(&self.demodulator, 0, sizeof(Demodulator))
            self.tty_session += 1
        self.decoding_tty = on
        self.mailbox.unlock()

    def send_tty(self, bytes codes not None):
        self.mailbox.lock()
        cdef bint queued = enqueue(&self.modulator, codes, len(codes))
        self.mailbox.unlock()
        if not queued:
            raise ValueError(f"the modem queues at most {<int>QUEUE} codes; wait for TtySent")

    def wake_at(self, at):
        cdef int64_t moment = INT64_MAX if at is None else at
        self.mailbox.lock()
        self.wake = max(moment, self.time)
        self.wake_requests += 1
        self.mailbox.unlock()

    def record(self, size_t limit):
        tapes = blank_tapes(limit)
        cdef uint8_t[:, ::1] view = tapes
        self.mailbox.lock()
        self.sent, self.received = Tape(&view[0, 0], 0, limit), Tape(&view[1, 0], 0, limit)
        self.mailbox.unlock()
        self.tapes = tapes

    def recording(self):
        self.mailbox.lock()
        cdef size_t sent = self.sent.length, received = self.received.length
        self.mailbox.unlock()
        return self.tapes[0, :sent].copy(), self.tapes[1, :received].copy()

    def take_sent(self):
        self.mailbox.lock()
        cdef size_t count = self.sent.length
        self.mailbox.unlock()
        if not count:
            return b""
        taken = <bytes>self.sent.ulaw[:count]
        self.mailbox.lock()
        self.sent.length -= min(count, self.sent.length)
        memmove(self.sent.ulaw, self.sent.ulaw + count, self.sent.length)
        self.mailbox.unlock()
        return taken

    cdef object event(self, Report* report):
        """None if a later order has withdrawn it."""
        if report.kind == HOOK_CHANGED:
            return HookChanged(report.at, report.value != 0)
        if report.kind == TONE_HEARD:
            name = symbol(report.detector, report.value)
            return ToneHeard(report.at, Detect(1 << report.detector), name, report.length)
        if report.kind == ALARM_CHANGED:
            return AlarmChanged(report.at, alarm_name(report.value))
        if report.kind == GAP_CHANGED:
            return GapChanged(report.at, report.value != 0)
        if report.kind == SOUND_CHANGED:
            return SoundChanged(report.at, report.value != 0) if self.watched else None
        if report.kind == FRAMES_LOST:
            return FramesLost(report.at, report.value)
        if report.kind == PLAYED:
            return Played(report.at) if report.value == self.stops else None
        if report.kind == WOKE:
            return Woke(report.at) if report.value == self.wake_requests else None
        if report.detector != self.tty_session:
            return None
        if report.kind == TTY_HEARD:
            return TtyHeard(report.at, report.value)
        return TtyBusy(report.at, report.value != 0) if report.kind == TTY_BUSY else TtySent(report.at)

    cdef void report(self, Kind kind, int64_t at, int64_t value, int detector=0, int length=0) noexcept nogil:
        # A tone's end is known only some frames later, but a port's time must never run backwards.
        self.last_report = max(at, self.last_report)
        self.mailbox.post(Report(<PyObject*>self, kind, self.last_report, value, detector, length))

    cdef void check_wake(self) noexcept nogil:
        if self.wake <= self.time:
            self.report(WOKE, self.wake, self.wake_requests)
            self.wake = INT64_MAX

    cdef void freeze(self, bint frozen) noexcept nogil:
        self.frozen = frozen
        if frozen:
            # Frames were sent before the gap was known, and would put the two tapes out of step.
            self.sent.length = min(self.sent.length, self.received.length)

    cdef void receive_hook(self, bint off_hook) noexcept nogil:
        """Reports a change at its first edge, so that pulses keep their length, then lets contacts settle."""
        if off_hook != self.far_off_hook and self.time >= self.settled_at:
            self.far_off_hook = off_hook
            self.settled_at = self.time + (0 if self.bouncing else DEBOUNCE)
            self.report(HOOK_CHANGED, self.time, off_hook)

    cdef void receive_echo(self, const uint8_t* sent, uint8_t* ulaw) noexcept nogil:
        """A party that hears itself is in a continuity check, whose tone must go back as it came."""
        cdef bint looped = self.source_count and self.sources[0] == <PyObject*>self
        if looped or not (self.off_hook or self.source_count or self.clips.first):
            forget(self.canceller)
        else:
            cancel(self.canceller, sent, ulaw)

    cdef void receive(self, const uint8_t* ulaw) noexcept nogil:
        if not self.frozen:
            self.time += FRAME
            record(&self.received, ulaw)
        if self.decoding_tty:
            self.receive_tty(ulaw)
        if self.watched:
            self.receive_level(ulaw)

    cdef void receive_level(self, const uint8_t* ulaw) noexcept nogil:
        cdef int i, total = 0
        for i in range(FRAME):
            total += abs(LINEAR[ulaw[i]])
        self.loud_frames = self.loud_frames + 1 if total > LOUD * FRAME else 0
        if self.loud_frames >= LEAST_SOUND:
            if not self.sounding:
                self.report(SOUND_CHANGED, self.time, True)
            self.sounding, self.quiet_at = True, self.time + LONGEST_PAUSE
        elif self.time >= self.quiet_at:
            self.sounding, self.quiet_at = False, INT64_MAX
            self.report(SOUND_CHANGED, self.time, False)

    cdef void interject(self) noexcept nogil:
        """Puts a saying in the place of what the party said. It follows the detectors."""
        cdef Cue* clip = self.sayings.first
        self.overruled = self.receivers[DTMF].pair and (self.overruled or clip != NULL)
        self.keying = clip != NULL or is_sounding(&self.receivers[DTMF])
        if not clip:
            self.said = NULL if self.overruled else self.said
            return
        cdef int count = min(<int64_t>FRAME, clip.length - self.saying_position)
        memset(self.saying, SILENCE, FRAME)
        memcpy(self.saying, <uint8_t*>(clip + 1) + self.saying_position, count)
        self.said = self.saying
        self.saying_position += count
        if self.saying_position == clip.length:
            self.saying_position = 0
            pop(&self.sayings)

    cdef void receive_tty(self, const uint8_t* ulaw) noexcept nogil:
        cdef bint was_busy = self.demodulator.busy
        cdef int code = demodulate_frame(&self.demodulator, ulaw)
        if self.demodulator.busy != was_busy:
            self.report(TTY_BUSY, self.time, self.demodulator.busy, self.tty_session)
        if code != NO_CODE:
            self.report(TTY_HEARD, self.time, code, self.tty_session)

    cdef bint mix(self, uint8_t* ulaw) noexcept nogil:
        """Writes what the party's sources say. False if it has none."""
        cdef const uint8_t* voices[MAX_SOURCES]
        cdef int i, voice, total, count = 0
        for i in range(self.source_count):
            voices[count] = (<Port>self.sources[i]).said
            if not (self.deaf_to_keys and (<Port>self.sources[i]).keying):
                count += voices[count] != NULL and not is_typing(<Port>self.sources[i])
        if count == 0:
            memset(ulaw, SILENCE, FRAME)
        elif count == 1:
            memcpy(ulaw, voices[0], FRAME)
        else:
            for i in range(FRAME):
                total = 0
                for voice in range(count):
                    total += LINEAR[voices[voice][i]]
                ulaw[i] = compress(total)
        return self.source_count > 0

    cdef bint transmit(self, uint8_t* ulaw) noexcept nogil:
        """Lays queued audio over the mix in `ulaw`. False if there was none."""
        cdef bint playing = self.clips.first != NULL
        cdef bint line_free = not playing or self.clips.first.mix
        cdef int count, done = 0
        cdef Cue* clip
        while self.clips.first and done < FRAME:
            clip = self.clips.first
            count = min(<int64_t>(FRAME - done), clip.length - self.position)
            overlay(ulaw + done, <uint8_t*>(clip + 1) + self.position, count, clip.mix)
            done += count
            self.position += count
            if self.position == clip.length:
                self.position = 0
                if clip.next or not clip.loop:
                    pop(&self.clips)
        if playing and not self.clips.first:
            self.report(PLAYED, self.time - FRAME + done, self.stops)
        playing |= self.transmit_tty(ulaw, line_free)
        if not self.frozen:
            record(&self.sent, ulaw)
        return playing

    cdef bint transmit_tty(self, uint8_t* ulaw, bint line_free) noexcept nogil:
        """A burst takes the line from everything else, but does not start in the middle of a spill."""
        if not (is_sending(&self.modulator) or self.modulator.count and line_free):
            return False
        if modulate_frame(&self.modulator, ulaw):
            self.report(TTY_SENT, self.time, 0, self.tty_session)
        return True

    cdef bint transmit_hook(self) noexcept nogil:
        """The state for this frame. Every change gets at least one."""
        cdef bint before = self.off_hook
        while self.hooks.first and self.hold <= 0 and self.off_hook == before:
            self.off_hook, self.hold = self.hooks.first.off_hook, self.hooks.first.length
            pop(&self.hooks)
        self.hold -= FRAME
        return self.off_hook


cdef inline bint is_typing(Port port) noexcept nogil:
    return port.decoding_tty and port.demodulator.tone


cdef object alarm_name(int alarm):
    return (None, "red", "yellow", "blue")[alarm]


cdef void run_detectors(PyObject** ports, const uint8_t** frames, int count) noexcept nogil:
    """Gives up to MAX_LISTENERS ports the frames they have just received, side by side."""
    cdef PyObject* listeners[MAX_LISTENERS]
    cdef Receiver* receivers[MAX_LISTENERS]
    cdef const uint8_t* audio[MAX_LISTENERS]
    cdef Heard finished[MAX_LISTENERS]
    cdef int detector, i, listening
    for detector in range(DETECTORS):
        listening = 0
        for i in range(count):
            if (<Port>ports[i]).detectors >> detector & 1:
                listeners[listening], audio[listening] = ports[i], frames[i]
                receivers[listening] = &(<Port>ports[i]).receivers[detector]
                listening += 1
        if listening:
            for i in range(listen(detector, receivers, audio, listening, finished)):
                report_tone(<Port>listeners[finished[i].channel], detector, finished[i])
        if detector == DTMF:
            for i in range(listening):
                (<Port>listeners[i]).keying = is_sounding(receivers[i])


cdef inline void report_tone(Port port, int detector, Heard heard) noexcept nogil:
    if not (detector == DTMF and port.overruled):
        port.report(TONE_HEARD, port.time - heard.ago, heard.pair, detector, heard.length)


cdef inline void overlay(uint8_t* ulaw, const uint8_t* audio, int count, bint mix) noexcept nogil:
    cdef int i
    if mix:
        for i in range(count):
            ulaw[i] = compress(LINEAR[ulaw[i]] + LINEAR[audio[i]])
    elif count == FRAME:
        memcpy(ulaw, audio, FRAME)  # a constant size is copied inline
    else:
        memcpy(ulaw, audio, count)


cdef object blank_tapes(size_t limit):
    """Long ones are mostly left unused. On the heap they would shift about, and in time touch all of it."""
    if limit < LONG_TAPE:
        return np.empty((2, limit), np.uint8)
    return np.frombuffer(mmap.mmap(-1, 2 * limit, mmap.MAP_PRIVATE), np.uint8).reshape(2, limit)


cdef inline void record(Tape* tape, const uint8_t* ulaw) noexcept nogil:
    cdef size_t count = min(<size_t>FRAME, tape.limit - tape.length)
    if count:
        memcpy(tape.ulaw + tape.length, ulaw, count)
        tape.length += count


cdef Cue* new_cue(size_t samples) except NULL:
    cdef Cue* cue = <Cue*>malloc(sizeof(Cue) + samples)
    if not cue:
        raise MemoryError
    cue.next = NULL
    return cue


cdef Cue* new_clip(const uint8_t[::1] audio) except NULL:
    cdef Cue* clip = new_cue(audio.shape[0])
    clip.length = audio.shape[0]
    memcpy(clip + 1, &audio[0], clip.length)
    return clip


cdef void append(Cues* cues, Cue* cue) noexcept nogil:
    if cues.first:
        cues.last.next = cue
    else:
        cues.first = cue
    cues.last = cue


cdef void pop(Cues* cues) noexcept nogil:
    cdef Cue* cue = cues.first
    cues.first = cue.next
    free(cue)


cdef void discard(Cues cues) noexcept nogil:
    while cues.first:
        pop(&cues)
