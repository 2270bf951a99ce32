"""A call's SIP, MSRP and M3UA as a capture file.

The messages were taken above the transport, and after TLS. So they are written as Wireshark's "exported
PDUs", which name the dissector and the addresses, and no TCP or SCTP header has to be invented.
"""

import base64
import ipaddress
import struct
from collections.abc import Iterator
from enum import IntEnum

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.settings import Address, Endpoint

_LINKTYPE_WIRESHARK_UPPER_PDU = 252
_SNAP_LENGTH = 262144
_CAPTURED = ("sip", "msrp", "isup")
_PORT_TYPES = {"sctp": 1, "tcp": 2, "tls": 2, "udp": 3}


class Tag(IntEnum):
    """From Wireshark's wsutil/exported_pdu_tlvs.h. Each destination's tag is one more than its source's."""

    END = 0
    DISSECTOR = 12
    IPV4_SOURCE = 20
    IPV6_SOURCE = 22
    PORT_TYPE = 24
    SOURCE_PORT = 25


def pcap(call: Json) -> bytes:
    signals = (event for event in call.get("events", ()) if event.get("protocol") in _CAPTURED)
    # Past `store.max_bytes` a message keeps only its rung.
    signals = (signal for signal in signals if signal["raw"] or signal.get("octets"))
    header = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _SNAP_LENGTH, _LINKTYPE_WIRESHARK_UPPER_PDU)
    return header + b"".join(map(_packet, sorted(signals, key=lambda signal: signal["time"])))


def _packet(signal: Json) -> bytes:
    if signal["protocol"] == "isup":
        dissector, message = b"m3ua", bytes.fromhex(signal["raw"])
    else:
        octets = base64.b64decode(signal.get("octets", ""))
        dissector, message = signal["protocol"].encode(), octets or signal["raw"].encode(errors="replace")
    data = b"".join([_tlv(Tag.DISSECTOR, dissector), *_addresses(signal), _tlv(Tag.END, b""), message])
    seconds, microseconds = divmod(round(signal["time"] * 1e6), 10**6)
    kept = data[:_SNAP_LENGTH]
    return struct.pack("<IIII", seconds, microseconds, len(kept), len(data)) + kept


def _addresses(signal: Json) -> Iterator[bytes]:
    """Of each end that the record has. Older records have neither for M3UA."""
    if not signal.get("peer"):
        return
    peer = Endpoint.parse(signal["peer"], *_PORT_TYPES)
    local = Address.parse(signal["local"]) if signal.get("local") else None
    yield _tlv(Tag.PORT_TYPE, _PORT_TYPES[peer.scheme].to_bytes(4))
    for side, end in enumerate((peer.address, local) if signal["inbound"] else (local, peer.address)):
        if end:
            host = ipaddress.ip_address(end.host)
            yield _tlv((Tag.IPV4_SOURCE if host.version == 4 else Tag.IPV6_SOURCE) + side, host.packed)
            yield _tlv(Tag.SOURCE_PORT + side, end.port.to_bytes(4))


def _tlv(tag: int, value: bytes) -> bytes:
    value += bytes(-len(value) % 4)
    return struct.pack(">HH", tag, len(value)) + value
