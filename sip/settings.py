"""What a user agent can be told. The gateway's configuration is checked elsewhere, and ends up here."""

import ssl
from collections.abc import Sequence
from dataclasses import dataclass

from keypulse.sip.dialog import Transport

CALLS_PER_WORKER = 96
"""Unless a site says otherwise. A worker is one thread, so more would use one core, and share one fate."""


@dataclass(frozen=True)
class Limits:
    connections: int = 512
    """At this many, a new connection displaces the longest idle one that carries no call."""
    idle_seconds: float = 300
    """A connection with no call is closed after this long without a whole message or a keep-alive."""


@dataclass(frozen=True)
class AgentSettings:
    listen: Sequence[tuple[Transport, str, int]] = (("udp", "127.0.0.1", 0), ("tcp", "127.0.0.1", 0))
    """Transport, address and port. Port 0 is a free one, the same for UDP and TCP."""
    capacity: int = 4
    """Calls at once, incoming and outgoing together."""
    accept_register: bool = False
    """Answer REGISTER with 200, for softphones that insist. Nothing is stored."""
    domain: str = "keypulse.invalid"
    """This element's name, in reports of its state."""
    limits: Limits = Limits()
    tls_server: ssl.SSLContext | None = None
    """For `tls` listeners. See `keypulse.sip.tls`."""
    tls_client: ssl.SSLContext | None = None
    """For calling out. By default the far end is verified against the system's authorities."""
    advertised_address: str | None = None
    """The public address to give in Via, Contact and SDP, behind a NAT."""
    rtp_address: str | None = None
    """The IPv4 address for RTP. By default, the one that the call's signalling uses."""
    rtp_ports: tuple[int, int] = (16384, 32767)
    """The first and last port for RTP and RTCP. A call takes two. MSRP takes one for TCP."""
    rtp_timeout: float = 300
    """Seconds without RTP or RTCP that end an answered call which is not on hold. 0 is never."""
    worker_timeout: float = 5
    """Seconds without a sign of life after which a worker is killed and replaced."""
    t1: float = 0.5
    """RFC 3261's round-trip estimate, in seconds. A transaction gives up after 64 times this."""
    codecs: Sequence[str] | None = None
    """Best first, such as `PCMU` or `speex/8000`. By default G.711, and G.722 if the build has it."""
    calls_per_worker: int | None = None
    """By default, as many as the build of PJSIP allows."""
    rtp_ipv6_address: str | None = None
    """The same as `rtp_address`, for IPv6."""
    nameservers: Sequence[tuple[str, int]] = ()
    """Addresses and ports. By default, the system's."""
    languages: Sequence[str] = ()
    """BCP 47 tags, best first, for offers and answers."""
    keep_words: bool = False
    """Leave the text of a dialog's messages in its traces."""
