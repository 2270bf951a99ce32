"""Opens a `udp` span."""

import socket

from keypulse.dsp.pump import Pump, Span
from keypulse.gateway.base.listening import cannot_listen
from keypulse.gateway.base.settings import Address
from keypulse.gateway.sides.spans.settings import UdpSpan
from keypulse.sip.addresses import family


def open_udp(pump: Pump, settings: UdpSpan, key: str, *, far: bool = False) -> tuple[Span, Address]:
    """The span, and where it is bound. `key` names the setting that gave `listen`. `far` is a PSAP's end."""
    sock = _bind(settings.listen, key)
    span = pump.add_udp_span(sock, (settings.peer.host, settings.peer.port), clock=settings.clock)
    span.impair(**settings.impairments.figures(far=far))
    return span, Address(*sock.getsockname()[:2])


def _bind(address: Address, setting: str) -> socket.socket:
    sock = socket.socket(family(address.host), socket.SOCK_DGRAM)
    try:
        sock.bind((address.host, address.port))
    except OSError as error:
        sock.close()
        raise cannot_listen(setting, f"udp:{address}", error) from None
    return sock
