"""From a SIP URI to the servers to try, in order (RFC 3263 section 4).

| The URI has                | Looked up                                            |
|----------------------------|------------------------------------------------------|
| An address                 | Nothing                                              |
| A name and a port          | A and AAAA                                           |
| A name and a transport     | That transport's SRV, or else A and AAAA             |
| A name alone               | NAPTR, or else each transport's SRV, or else A, AAAA |
"""

import asyncio
import contextlib
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from keypulse.sip.addresses import numeric
from keypulse.sip.dialog import Peer, Transport
from keypulse.sip.headers import Uri

if TYPE_CHECKING:
    from dns.asyncresolver import Resolver

MOST_FOR_UDP = 1300
"""Bytes of a request, above which it goes by TCP if it can (RFC 3261 section 18.1.1)."""
HOSTS = Path("/etc/hosts")
MOST_SERVERS = 16
LOOKUP_SECONDS = 2.0
"""For each query. A name server that does not know SRV may never answer, and a call is waiting."""

_SERVICES: dict[Transport, tuple[bytes, str]] = {
    "udp": (b"SIP+D2U", "_sip._udp"),
    "tcp": (b"SIP+D2T", "_sip._tcp"),
    "tls": (b"SIPS+D2T", "_sips._tcp"),
}
"""Each transport's NAPTR service and SRV prefix, in our order of preference."""


@dataclass(frozen=True)
class Way:
    """One server, by its address."""

    peer: Peer
    name: str = ""
    """What its certificate must name: the URI's host, and never what DNS led to (RFC 5922 section 4)."""


def default_port(transport: str) -> int:
    return 5061 if transport == "tls" else 5060


def stated_transport(uri: Uri) -> Transport | None:
    named = "tls" if uri.scheme == "sips" else (uri.params.get("transport") or "").lower()
    return next((each for each in _SERVICES if each == named), None)


def without_lookup(uri: Uri) -> list[Way] | None:
    """None if the URI has a name that must be looked up."""
    transport = stated_transport(uri) or "udp"
    if address := numeric(_target(uri)):
        return [Way(Peer(transport, str(address), uri.port or default_port(transport)), uri.host)]
    return [] if not uri.host or _target(uri).endswith(".invalid") else None


class Locator:
    """With no `nameservers` it asks the system's, and finds addresses as other programs do."""

    def __init__(self, nameservers: Sequence[tuple[str, int]] = ()) -> None:
        self._nameservers = nameservers
        self._resolver: Resolver | None = None
        self._starting = asyncio.Lock()

    async def find(self, uri: Uri) -> list[Way]:
        """Empty if the name leads nowhere."""
        if (known := without_lookup(uri)) is not None:
            return known
        name, stated = _target(uri), stated_transport(uri)
        direct = (
            uri.port
            or _is_local(name)
            or (not self._nameservers and await asyncio.to_thread(_is_listed, name))
        )
        servers = [] if direct else await self._servers(name, stated)
        servers = servers or [(stated or "udp", name, uri.port or default_port(stated or "udp"))]
        found = await asyncio.gather(*(self._addresses(host) for _, host, _ in servers))
        ways = (
            Way(Peer(transport, address, port), uri.host)
            for (transport, _, port), addresses in zip(servers, found, strict=True)
            for address in addresses
        )
        return list(dict.fromkeys(ways))[:MOST_SERVERS]

    async def _servers(self, name: str, stated: Transport | None) -> list[tuple[Transport, str, int]]:
        usable = [stated] if stated else list(_SERVICES)
        usual = [(transport, f"{_SERVICES[transport][1]}.{name}") for transport in usable]
        if stated:
            return await self._offering(usual)
        # Both at once, so that a name server that is down is waited for only once.
        records, otherwise = await asyncio.gather(self.ask(name, "NAPTR"), self._offering(usual))
        pointers = [
            (transport, str(record.replacement))
            for record in records
            for transport in usable
            if (record.service.upper(), record.flags.lower()) == (_SERVICES[transport][0], b"s")
        ]
        return await self._offering(pointers[:MOST_SERVERS]) if pointers else otherwise

    async def _offering(self, services: list[tuple[Transport, str]]) -> list[tuple[Transport, str, int]]:
        found = await asyncio.gather(*(self.ask(service, "SRV") for _, service in services))
        return [
            (transport, str(record.target), record.port)
            for (transport, _), records in zip(services, found, strict=True)
            for record in records
        ][:MOST_SERVERS]

    async def _addresses(self, name: str) -> list[str]:
        """IPv4 first. An SRV target of `.` says that there is no such service (RFC 2782)."""
        if not (name := name.rstrip(".")):
            return []
        if self._nameservers and not _is_local(name):
            found = await asyncio.gather(self.ask(name, "A"), self.ask(name, "AAAA"))
            return [record.address for records in found for record in records]
        with contextlib.suppress(OSError, UnicodeError):
            async with asyncio.timeout(3 * LOOKUP_SECONDS):
                return await resolve(name)
        return []

    async def ask(self, name: str, kind: str) -> list[Any]:
        """In the order in which they are to be tried, by priority and then by weighted chance."""
        async with self._starting:
            self._resolver = self._resolver or await asyncio.to_thread(_new_resolver, self._nameservers)
        from dns.exception import DNSException

        try:
            answer = await self._resolver.resolve(name, kind, search=False)
        except (DNSException, OSError, ValueError):
            return []
        return list(answer.rrset.processing_order()) if answer.rrset else []


async def resolve(host: str) -> list[str]:
    """The addresses of a host, IPv4 first. Raises OSError."""
    if address := numeric(host):
        return [str(address)]
    found = await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_DGRAM)
    return sorted((str(each[4][0]) for each in found), key=lambda address: ":" in address)


def _target(uri: Uri) -> str:
    return (uri.params.get("maddr") or uri.host).strip("[]").rstrip(".").lower()


def _is_local(name: str) -> bool:
    """RFC 6761 section 6.3."""
    return f".{name}".endswith(".localhost")


def _is_listed(name: str) -> bool:
    """A site that names a host in this file may have no name server, and must not wait for one."""
    with contextlib.suppress(OSError):
        lines = HOSTS.read_text(errors="replace").lower().splitlines()
        return any(name in line.partition("#")[0].split()[1:] for line in lines)
    return False


def _new_resolver(nameservers: Sequence[tuple[str, int]]) -> "Resolver":
    """It imports much and reads a file, so it is run on a thread."""
    import dns.asyncresolver
    import dns.nameserver
    import dns.rdata
    import dns.resolver

    dns.rdata.load_all_types(disable_dynamic_load=False)  # type: ignore[no-untyped-call]
    resolver = dns.asyncresolver.Resolver(configure=False)
    if nameservers:
        resolver.nameservers = [dns.nameserver.Do53Nameserver(*each) for each in nameservers]
    else:
        with contextlib.suppress(dns.resolver.NoResolverConfiguration):
            resolver.read_resolv_conf("/etc/resolv.conf")
    resolver.cache = dns.resolver.LRUCache(1024)
    resolver.lifetime, resolver.timeout = LOOKUP_SECONDS, LOOKUP_SECONDS / 3
    return resolver
