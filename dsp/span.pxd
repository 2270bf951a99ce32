from cpython.ref cimport PyObject
from libc.stdint cimport uint32_t, uint64_t

from keypulse.dsp.frame cimport CHANNELS, Frame
from keypulse.dsp.impairments cimport Impairments
from keypulse.dsp.mailbox cimport Mailbox
from keypulse.dsp.port cimport Alarm
from keypulse.dsp.slack cimport Slack

cdef enum:
    DEPTH = 16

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
    cdef Alarm state
    cdef Store inbound
    cdef Store outbound
    cdef Frame said
    cdef Impairments impairments
    cdef uint64_t received
    cdef uint64_t lost
    cdef uint64_t rejected

    # A driver overrides these three. The pump calls the first two every 10 ms, with the lock held.
    cdef int poll(self) noexcept nogil
    cdef void send(self, const Frame* frame) noexcept nogil
    cdef close(self)

    # A driver whose hook states do not travel in its frames overrides this too.
    cdef uint32_t next_hooks(self) noexcept nogil

    # A driver's `poll` calls these.
    cdef void accept(self, Frame* frame) noexcept nogil
    cdef void coast(self) noexcept nogil
    cdef void set_alarm(self, Alarm alarm) noexcept nogil

    # The pump calls these.
    cdef int due
    cdef void receive(self) noexcept nogil
    cdef void transmit(self) noexcept nogil
