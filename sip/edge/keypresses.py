"""Keys in INFO requests, a usage that is older than RFC 6086 and that no standard describes."""

import re
from collections import deque
from collections.abc import Callable

from keypulse.sip.body import Part, write_parts
from keypulse.sip.dialog import KeyForm
from keypulse.sip.edge.wire import Wire
from keypulse.sip.headers import read_params
from keypulse.sip.message import Message
from keypulse.sip.rtp.events import KEYS

RELAY = "application/dtmf-relay"

_KEY = rb"[ \t]*+(1[0-5]|[0-9*#a-d])[ \t]*+\r?$"
_BODIES = {
    RELAY: re.compile(rb"(?im)^[ \t]*+signal[ \t]*+=" + _KEY),
    "application/dtmf": re.compile(rb"(?im)^" + _KEY),
}
_LONGEST_BODY = 256
_MOST_WAITING = 32


def read_key(info: Message) -> str | None:
    """Some senders write `*` and `#` as their event codes, 10 and 11. A flash, 16, is no key."""
    form = _BODIES.get(read_params(info.get("Content-Type"))[0].lower())
    found = form.search(info.body[:_LONGEST_BODY]) if form else None
    return (KEYS[int(found[1])] if found[1].isdigit() else found[1].decode().upper()) if found else None


def forms_in(message: Message) -> list[KeyForm]:
    """Events are for its SDP to agree to. INFO is used only if it says that it accepts such a body."""
    accepts = any(read_params(each)[0].lower() == RELAY for each in message.values("Accept"))
    return ["events", "info"] if accepts else ["events"]


class KeySender:
    """Each waits for the last one's response, since a request that is overtaken gets refused."""

    def __init__(self, wire: Wire, is_up: Callable[[], bool]) -> None:
        self._wire = wire
        self._is_up = is_up
        self._keys: deque[str] = deque()

    def send(self, key: str) -> None:
        if len(self._keys) < _MOST_WAITING:
            self._keys.append(key)
            if len(self._keys) == 1:
                self._send_first()

    def _send_first(self) -> None:
        if self._keys and self._is_up():
            info = self._wire.request("INFO")
            write_parts(info, [Part(RELAY, f"Signal={self._keys[0]}\r\nDuration=160\r\n".encode())])
            self._wire.start(info, self._on_response)

    def _on_response(self, response: Message) -> None:
        if response.status >= 200:
            self._keys.popleft()
            self._send_first()
