"""Whether a configuration's listeners can open."""

import socket
from collections.abc import Iterator

from keypulse.gateway.base.listening import cannot_listen
from keypulse.gateway.base.settings import Address, Endpoint, UserError
from keypulse.gateway.service.config import Config
from keypulse.gateway.service.host.finding import Finding
from keypulse.gateway.sides.spans.settings import UdpSpan
from keypulse.gateway.sides.tandem.link import open_socket
from keypulse.sip.addresses import family


def ports(config: Config) -> list[Finding]:
    """Each is bound and let go. Nothing is sent."""
    listeners = list(_listeners(config))
    faults = [fault for setting, endpoint in listeners if (fault := _try(setting, endpoint))]
    for name, tandem in config.tandems.items():
        try:
            open_socket(name, tandem, tandem.m3ua.address if tandem.listens else tandem.bind).close()
        except UserError as error:
            faults.append(str(error))
    free = ", ".join(str(endpoint) for _, endpoint in listeners if endpoint.address.port)
    return [Finding("ports", fault, "fault") for fault in faults] or [
        Finding("ports", f"free: {free or 'any'}")
    ]


def _listeners(config: Config) -> Iterator[tuple[str, Endpoint]]:
    yield from (("sip.listen", each) for each in config.sip.listen)
    if config.sip.rtp_address:
        yield "sip.rtp_address", Endpoint("udp", Address(str(config.sip.rtp_address), 0))
    links = (each.listen for each in config.ali.every_link())
    yield from (("ali.listen", each) for each in links if isinstance(each, Endpoint))
    yield "http.listen", Endpoint("tcp", config.http.listen)
    yield "eido.listen", Endpoint("tcp", config.eido.listen)
    if config.ecrf:
        yield "ecrf.listen", Endpoint("tcp", config.ecrf.listen)
    for name, span in config.spans.items():
        if isinstance(span, UdpSpan):
            yield f"spans.{name}.listen", Endpoint("udp", span.listen)


def _try(setting: str, endpoint: Endpoint) -> str | None:
    host, stream = endpoint.address.host, endpoint.scheme != "udp"
    try:
        with socket.socket(family(host), socket.SOCK_STREAM if stream else socket.SOCK_DGRAM) as sock:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, stream)
            sock.bind((host, endpoint.address.port))
    except OSError as error:
        return str(cannot_listen(setting, endpoint, error))
    return None
