import pytest

from keypulse.dsp import baudot, g711, modem
from tests.dsp import signals
from tests.interop import minimodem, spandsp

TEXT = (
    "HELP 123 MAIN ST APT 4 B, 2 PEOPLE HURT. CALL (919) 555 0100 QUICK? JUMPY FOX VEXED WIZ 7-8/6:$;'\"! GA"
)

pytestmark = pytest.mark.parametrize("snr", [None, 15])


@pytest.mark.parametrize("receive", [spandsp.tty_rx, minimodem.receive], ids=["spandsp", "minimodem"])
def test_they_read_ours(receive, snr):
    pcm = g711.decode(modem.modulate(baudot.encode(TEXT + "\nSK")))
    assert receive(signals.with_noise(pcm, snr)) == TEXT + "\r\nSK"


@pytest.mark.parametrize("send", [spandsp.tty_tx, minimodem.send], ids=["spandsp", "minimodem"])
def test_we_read_theirs(send, snr):
    ulaw = g711.encode(signals.with_noise(send(TEXT), snr))
    assert baudot.decode(code for code, _ in modem.demodulate(ulaw)) == TEXT
