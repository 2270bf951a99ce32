"""The `loop` driver: two spans in one pump, wired back to back with a frame of delay."""

from keypulse.dsp.frame cimport Frame, silence
from keypulse.dsp.port cimport NO_ALARM, RED
from keypulse.dsp.span cimport Span


cdef class LoopSpan(Span):
    cdef LoopSpan far
    cdef Frame arriving
    cdef bint broken

    @staticmethod
    def pair(mailbox):
        cdef LoopSpan one = LoopSpan(mailbox), other = LoopSpan(mailbox)
        one.far, other.far = other, one
        silence(&one.arriving)
        silence(&other.arriving)
        return one, other

    def cut(self, bint broken):
        self.mailbox.lock()
        self.broken = broken
        self.far.broken = broken
        self.mailbox.unlock()

    cdef int poll(self) noexcept nogil:
        self.set_defect(RED if self.broken else NO_ALARM)
        if self.broken:
            self.coast()
        else:
            self.accept(&self.arriving)
        return 1

    cdef void send(self, const Frame* frame) noexcept nogil:
        self.far.arriving = frame[0]
