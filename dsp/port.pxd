cimport cython
from cpython.ref cimport PyObject
from libc.stdint cimport int64_t, uint8_t

from keypulse.dsp.canceller cimport Canceller
from keypulse.dsp.detectors cimport DETECTORS, Receiver
from keypulse.dsp.g711 cimport FRAME
from keypulse.dsp.mailbox cimport Kind, Mailbox, Report
from keypulse.dsp.modem cimport Demodulator, Modulator

cdef enum:
    MAX_SOURCES = 32
    MAX_LISTENERS = 24

cdef enum Alarm:
    NO_ALARM
    RED
    YELLOW
    BLUE

# An item in a queue: audio to play, whose samples follow it in memory, or a hook state to hold.
cdef struct Cue:
    Cue* next
    int64_t length
    bint loop
    bint mix
    bint off_hook

cdef struct Cues:
    Cue* first
    Cue* last

cdef struct Tape:
    uint8_t* ulaw
    size_t length
    size_t limit

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)


cdef inline void prefetch_port(PyObject* port) noexcept nogil:
    """A port leaves the cache between frames. Asking for many at once takes little longer than for one."""
    cdef int line
    for line in range(4):
        prefetch(<char*>port + 64 * line)


cdef object alarm_name(int alarm)
cdef void run_detectors(PyObject** ports, const uint8_t** frames, int count) noexcept nogil


@cython.final
cdef class Port:
    # What every frame reads comes first, so that a port at rest costs few cache lines.
    cdef int64_t time
    cdef int64_t wake
    cdef const uint8_t* said  # this frame's audio from the party, or NULL for silence
    cdef int source_count
    cdef int detectors
    cdef bint decoding_tty
    cdef bint off_hook
    cdef bint far_off_hook
    cdef bint keying  # what it says in this frame is a key
    cdef bint deaf_to_keys
    cdef bint watched
    cdef bint frozen  # its span is in a gap, so its time and its tapes stand still
    cdef Canceller* canceller
    cdef int64_t hold
    cdef Cues clips
    cdef Cues hooks
    cdef Tape sent
    cdef Tape received
    cdef Modulator modulator

    cdef PyObject* sources[MAX_SOURCES]  # borrowed: the pump owns every port
    cdef int64_t position  # in the first clip
    cdef Cues sayings
    cdef int64_t saying_position
    cdef uint8_t saying[FRAME]
    cdef bint overruled  # the party's own tone began under a saying, and is the same key
    cdef bint sounding
    cdef int loud_frames
    cdef int64_t quiet_at
    cdef int64_t settled_at
    cdef bint bouncing  # every hook change is reported
    cdef int64_t last_report
    cdef Receiver receivers[DETECTORS]
    cdef Demodulator demodulator

    # Each tells the events of the latest order from those of an earlier one.
    cdef int64_t stops
    cdef int64_t wake_requests
    cdef int tty_session

    cdef Mailbox mailbox
    cdef object tapes
    cdef object __weakref__

    # For the pump, with the lock held. Those that take audio deal with one frame.
    cdef void report(self, Kind kind, int64_t at, int64_t value, int detector=*, int length=*) noexcept nogil
    cdef void freeze(self, bint frozen) noexcept nogil
    cdef void receive_hook(self, bint off_hook) noexcept nogil
    cdef void receive_echo(self, const uint8_t* sent, uint8_t* ulaw) noexcept nogil
    cdef void receive(self, const uint8_t* ulaw) noexcept nogil
    cdef void receive_tty(self, const uint8_t* ulaw) noexcept nogil
    cdef void receive_level(self, const uint8_t* ulaw) noexcept nogil
    cdef void interject(self) noexcept nogil
    cdef bint mix(self, uint8_t* ulaw) noexcept nogil
    cdef bint transmit(self, uint8_t* ulaw) noexcept nogil
    cdef bint transmit_tty(self, uint8_t* ulaw, bint line_free) noexcept nogil
    cdef bint transmit_hook(self) noexcept nogil
    cdef void check_wake(self) noexcept nogil

    cdef object event(self, Report* report)
