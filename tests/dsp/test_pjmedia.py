"""The port's own edges. tests/sip/ carries real calls through it."""

import ctypes

import numpy as np
import pytest

from keypulse.dsp.pjmedia import RingPort
from keypulse.dsp.pump import Pump
from keypulse.dsp.rings import Rings
from tests.peers import needs_pjsua2

pytestmark = needs_pjsua2
AUDIO = 1


class Frame(ctypes.Structure):
    _fields_ = (
        ("type", ctypes.c_int),
        ("samples", ctypes.c_void_p),
        ("size", ctypes.c_size_t),
        ("rest", ctypes.c_uint64 * 2),
    )


def transfer(way, port, value=0, kind=AUDIO):
    """Through PJMEDIA's own function, which must find ours where it expects it. The audio, if any."""
    from keypulse.sip.workers.media import NATIVE

    pcm = np.full(160, value, np.int16)
    frame = Frame(kind, pcm.ctypes.data, pcm.nbytes)
    function = getattr(NATIVE, f"pjmedia_port_{way}_frame")
    assert function(ctypes.c_void_p(port.address), ctypes.byref(frame)) == 0
    return set(pcm.tolist()) if frame.type == AUDIO else None


@pytest.fixture
def echo():
    """A port, and a pump that sends back what is said on slot 1."""
    rings, pump = Rings.create(2), Pump()
    party = pump.add_ring_port(rings, 1)
    party.hear(party)
    yield RingPort(rings), pump
    pump.close()
    rings.close()


def test_a_renegotiated_call_keeps_its_audio_and_the_next_call_gets_none_of_it(echo):
    port, pump = echo
    port.attach(1)
    for _ in range(2):
        transfer("put", port, 8)
    pump.step(4)
    port.attach(1)
    assert transfer("get", port) == {8}
    port.detach()
    assert transfer("get", port) is None
    port.attach(1)
    assert transfer("get", port, 99) == {0}


def test_only_an_attached_ports_audio_frames_are_passed_on(echo):
    port, pump = echo
    transfer("put", port, 8)
    port.attach(1)
    transfer("put", port, 8, kind=0)
    pump.step(2)
    assert transfer("get", port) == {0}


def test_a_slot_outside_the_rings_is_refused(echo):
    with pytest.raises(IndexError):
        echo[0].attach(2)
