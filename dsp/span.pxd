from cpython.ref cimport PyObject
from libc.stdint cimport uint32_t, uint64_t

from keypulse.dsp.frame cimport CHANNELS, Frame
from keypulse.dsp.impairments cimport Impairments
from keypulse.dsp.mailbox cimport Mailbox
from keypulse.dsp.outstanding cimport Outstanding
from keypulse.dsp.port cimport Alarm
from keypulse.dsp.slack cimport Slack

cdef enum:
    DEPTH = 16
    GAP_AFTER = 10  # frames missing in a row
    ALARM_AFTER = 300  # frames of a gap. A T1 fails after about 2.5 s, and a call must outlast that.
    RECOVERY = 10  # frames of a gap that each good one makes up for

# An elastic store: frames on their way between the line's clock and the pump's.
cdef struct Store:
    Frame frames[DEPTH]
    uint64_t written
    uint64_t taken
    Slack slack
    bint flowing
    uint64_t underruns
    uint64_t dropped


cdef class Span:
    cdef object __weakref__
    cdef readonly tuple channels
    cdef PyObject* ports[CHANNELS]
    cdef Mailbox mailbox
    cdef Alarm state  # as declared
    cdef Alarm defect  # as the driver sees it now
    cdef bint overdue  # no frame has come for GAP_AFTER, and the driver cannot yet say why
    cdef bint in_gap
    cdef int unheard, unheeded  # frames toward an alarm: without the far end's signal, and with its yellow
    cdef Store inbound
    cdef Store outbound
    cdef Frame said
    cdef Outstanding outstanding
    cdef Impairments impairments
    cdef uint64_t received
    cdef uint64_t lost
    cdef uint64_t rejected
    cdef uint64_t gaps

    # A driver overrides these three. The pump calls the first two every 10 ms, with the lock held.
    cdef int poll(self) noexcept nogil
    cdef void send(self, const Frame* frame) noexcept nogil
    cdef close(self)

    # A driver whose hook states do not travel in its frames overrides this too.
    cdef uint32_t next_hooks(self) noexcept nogil

    # A driver's `poll` calls these.
    cdef void accept(self, Frame* frame) noexcept nogil
    cdef void coast(self) noexcept nogil
    cdef void set_defect(self, Alarm defect, int lasted=*, int unnoticed=*) noexcept nogil

    # The pump calls these.
    cdef int due
    cdef void receive(self) noexcept nogil
    cdef void transmit(self) noexcept nogil
