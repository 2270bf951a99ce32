"""Finding ports for a stream."""

import contextlib
import random
import socket
from collections.abc import Callable
from typing import TypeVar

from keypulse.sip.addresses import family

_MOST_BINDS = 100
_Bound = TypeVar("_Bound")


def bind_pair(host: str, ports: tuple[int, int]) -> list[socket.socket]:
    """An even port for RTP, and the next for RTCP. They are hard to guess. Raises OSError."""
    return _somewhere(host, ports, _bind, "no two ports are")


def listen(host: str, ports: tuple[int, int]) -> socket.socket:
    """For TCP. Raises OSError."""
    listener = _somewhere(host, ports, _listen, "no TCP port is")
    listener.setblocking(False)
    return listener


def _somewhere(host: str, ports: tuple[int, int], bind: Callable[[str, int], _Bound], lack: str) -> _Bound:
    evens, reason = range(ports[0] + ports[0] % 2, ports[1], 2), ""
    first = random.SystemRandom().randrange(len(evens) or 1)
    # A narrow range is tried whole. In a wide one the steps are long, to get past a run of taken ports.
    step = max(len(evens) // _MOST_BINDS, 1)
    for turn in range(min(len(evens), 2 * _MOST_BINDS)):
        try:
            return bind(host, evens[(first + turn * step) % len(evens)])
        except OSError as error:
            reason = f" ({error.strerror})"
    raise OSError(f"{lack} free on {host} from {ports[0]} to {ports[1]}{reason}")


def _listen(host: str, port: int) -> socket.socket:
    return socket.create_server((host, port), family=family(host), backlog=8)


def _bind(host: str, port: int) -> list[socket.socket]:
    with contextlib.ExitStack() as undo:
        kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        pair = [undo.enter_context(socket.socket(family(host), kind)) for _ in range(2)]
        for offset, sock in enumerate(pair):
            sock.bind((host, port + offset))
        undo.pop_all()
        return pair
