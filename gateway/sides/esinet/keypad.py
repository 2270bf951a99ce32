"""A SIP party's keys. However each one comes, and in however many forms at once, it sounds once."""

from collections.abc import Callable

from keypulse.dsp import tones
from keypulse.dsp.events import Detect
from keypulse.dsp.pump import Port
from keypulse.gateway.calls.keypresses import MOST_WAITING, Twins
from keypulse.sip.dialog import KeyForm

TWIN_SECONDS = 1.0
"""An event comes as a key goes down, and an INFO as it comes up."""


class Keypad:
    def __init__(self, port: Port, on_key: Callable[[str, KeyForm], None]) -> None:
        self._port = port
        self._on_key = on_key
        self._twins = Twins(TWIN_SECONDS)
        self._busy_until = 0
        port.detect(Detect.DTMF)

    def heard(self, key: str) -> None:
        """It came as tones, and so has sounded already."""
        if self._twins.is_new(key, "tones"):
            self._on_key(key, "tones")

    def sound(self, key: str, form: KeyForm) -> None:
        """Keys past a few seconds' worth are dropped, as each takes the place of the party's voice."""
        port, tone = self._port, tones.keypresses(key)
        start = max(self._busy_until, port.now)
        room = start - port.now < MOST_WAITING * len(tone)
        if room and port.key_down != key and self._twins.is_new(key, form):
            self._busy_until = start + len(tone)
            port.say(tone)
            self._on_key(key, form)

    def close(self) -> None:
        self._port.hush()
        self._port.detect(Detect.NOTHING)
        self._port.hear_keys(True)
