"""Finding ports for a stream."""

import contextlib
import random
import socket

from keypulse.sip.addresses import family

_MOST_BINDS = 100


def bind_pair(host: str, ports: tuple[int, int]) -> list[socket.socket]:
    """An even port for RTP, and the next for RTCP. They are hard to guess. Raises OSError."""
    evens, reason = range(ports[0] + ports[0] % 2, ports[1], 2), ""
    first = random.SystemRandom().randrange(len(evens) or 1)
    # A narrow range is tried whole. In a wide one the steps are long, to get past a run of taken ports.
    step = max(len(evens) // _MOST_BINDS, 1)
    for turn in range(min(len(evens), 2 * _MOST_BINDS)):
        try:
            return _bind(host, evens[(first + turn * step) % len(evens)])
        except OSError as error:
            reason = f" ({error.strerror})"
    raise OSError(f"no two ports are free on {host} from {ports[0]} to {ports[1]}{reason}")


def _bind(host: str, port: int) -> list[socket.socket]:
    with contextlib.ExitStack() as undo:
        kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        pair = [undo.enter_context(socket.socket(family(host), kind)) for _ in range(2)]
        for offset, sock in enumerate(pair):
            sock.bind((host, port + offset))
        undo.pop_all()
        return pair
