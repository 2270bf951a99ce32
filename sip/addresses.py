"""What an IP address says about where its owner is."""

import functools
import ipaddress
import socket

Address = ipaddress.IPv4Address | ipaddress.IPv6Address

_REALMS = [
    ipaddress.ip_network(each)
    for each in (
        *("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "192.0.0.0/29"),
        *("169.254.0.0/16", "127.0.0.0/8", "fc00::/7", "fe80::/10", "::1/128"),
    )
]


@functools.lru_cache(maxsize=256)
def numeric(host: str) -> Address | None:
    """None for a name."""
    try:
        address = ipaddress.ip_address(host.partition("%")[0])
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def canonical(host: str) -> str:
    return str(numeric(host) or host.lower())


def family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def realm(host: str) -> str | None:
    """The block of private addresses that it is in, if any."""
    address = numeric(host)
    return next((str(block) for block in _REALMS if address and address in block), None)


def is_loopback(host: str) -> bool:
    return bool((address := numeric(host)) and address.is_loopback)


def is_local(host: str) -> bool:
    """Whether a URI's host is loopback, by address or by name."""
    return host.lower() == "localhost" or is_loopback(host)


def is_unspecified(host: str) -> bool:
    return host in ("0.0.0.0", "::")
