"""Our side of generation in tests/bench/dsp.py: a port driven as the pump drives it, with no span around it."""

from libc.stdint cimport uint8_t

from keypulse.dsp.g711 cimport FRAME
from keypulse.dsp.mailbox cimport Mailbox
from keypulse.dsp.port cimport Port

from keypulse.dsp import tones


def generate(symbols, timing, int repeats, uint8_t[::1] ulaw not None):
    """Makes, queues and sends one spill to `ulaw`, `repeats` times over. Returns its length in whole frames."""
    cdef Port port = Port(Mailbox())
    cdef Py_ssize_t length = 0
    for _ in range(repeats):
        port.play(tones.mf(symbols, timing))
        length = 0
        while length + FRAME <= ulaw.shape[0] and port.transmit(&ulaw[length]):
            length += FRAME
    return length
