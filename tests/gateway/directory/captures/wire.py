"""Calls, packets and capture files, built with `struct` alone. tests/interop has tshark read the same."""

import ipaddress
import struct

from keypulse.gateway.directory.captures.reader import read_calls
from keypulse.sip.content import read_caller
from keypulse.sip.message import Message, parse
from tests.sip.content import build

CALLER, GATEWAY, PROXY = ("192.0.2.1", 5062), ("192.0.2.2", 5080), ("192.0.2.3", 5060)
CALLER6, GATEWAY6 = ("2001:db8::1", 5062), ("2001:db8::2", 5080)
EPOCH = 1_800_000_000
"""2027-01-15T08:00:00Z"""
ELM = ("9195550142", "1204 Elmhurst Ave")


def civic(street="Elmhurst"):
    parts = {"A3": "Millpond", "HNO": "1204", "RD": street, "STS": "Ave"}
    inside = "".join(f"\r\n<ca:{name}>{text}</ca:{name}>" for name, text in parts.items())
    return f"<ca:civicAddress>{inside}\r\n</ca:civicAddress>"


def invite(number="9195550142", street="Elmhurst", call_id="one@example.com", cseq=1, via=CALLER, **headers):
    usual = {
        "Via": f"SIP/2.0/UDP {via[0]}:{via[1]};branch=z9hG4bK{via[1]}.{cseq}",
        "From": f"<sip:+1{number}@example.com>;tag={number[-4:]}",
        "Call_ID": call_id,
        "CSeq": f"{cseq} INVITE",
    }
    message = build.invite(build.located(civic(street)), **usual | headers)
    boundary = message.get("Content-Type").partition("=")[2]
    message.set("Content-Type", "multipart/mixed;boundary=edge")
    message.body = message.body.replace(boundary.encode(), b"edge")
    return bytes(message)


def response(request, status, reason="OK", body=b"", **headers):
    asked = parse(request)
    copied = [(name, value) for name in ("Via", "From", "Call-ID", "CSeq") for value in asked.get_all(name)]
    lines = [*copied, ("To", asked.get("To").partition(";tag")[0] + ";tag=far"), *headers.items()]
    lines += [("Content-Type", "application/sdp")] * bool(body)
    return bytes(Message(status=status, reason=reason, headers=lines, body=body))


def request(first, method, cseq, *, back=False, body=b"", **headers):
    """In the dialog that the INVITE `first` began. With `back` it is the far end's."""
    asked = parse(first)
    ends = [asked.get("From"), asked.get("To") + ";tag=far" * (method != "CANCEL")]
    via = asked.get("Via") + f".{cseq}" * (method != "CANCEL")
    lines = [("Via", via), ("From", ends[back]), ("To", ends[not back]), ("Call-ID", asked.get("Call-ID"))]
    lines += [("CSeq", f"{cseq} {method}"), *((name.replace("_", "-"), v) for name, v in headers.items())]
    return bytes(Message(method, "sip:peer@192.0.2.2", headers=lines, body=body))


def packed(end):
    return ipaddress.ip_address(end[0]).packed


def checksum(data):
    total = sum(struct.unpack(f"!{(len(data) + 1) // 2}H", data + bytes(len(data) % 2)))
    return -total % 0xFFFF or 0xFFFF


def datagram(payload, source=CALLER, destination=GATEWAY):
    head = struct.pack("!HHH", source[1], destination[1], 8 + len(payload))
    total = checksum(packed(source) + packed(destination) + b"\0\x11" + head[4:] + head + payload)
    return head + total.to_bytes(2) + payload


def ip(data, protocol=17, source=CALLER, destination=GATEWAY, fragment=None):
    """`fragment` is an identification, an offset, and whether more follow."""
    ends, (identification, offset, more) = packed(source) + packed(destination), fragment or (0, 0, False)
    if len(ends) == 8:
        fields = 0x45, 20 + len(data), identification, more << 13 | offset // 8, 64, protocol
        return struct.pack("!BxHHHBB2x", *fields) + ends + data
    if fragment:
        data, protocol = struct.pack("!BxHI", protocol, offset | more, identification) + data, 44
    options = struct.pack("!BxBB4x", protocol, 1, 4)
    return struct.pack("!IHBB", 6 << 28, 8 + len(data), 0, 64) + ends + options + data


def udp(payload, source=CALLER, destination=GATEWAY):
    return ip(datagram(payload, source, destination), 17, source, destination)


def fragments(payload, size=400, source=CALLER, destination=GATEWAY, identification=7):
    whole = datagram(payload, source, destination)
    return [
        ip(whole[at : at + size], 17, source, destination, (identification, at, at + size < len(whole)))
        for at in range(0, len(whole), size)
    ]


def tcp(payload, sequence, source=CALLER, destination=GATEWAY, flags=0x18):
    head = struct.pack("!HHIIBBH4x", source[1], destination[1], sequence % 2**32, 1, 0x50, flags, 65535)
    return ip(head + payload, 6, source, destination)


def syn(sequence):
    return tcp(b"", sequence - 1, flags=0x02)


def segments(stream, size=300, first=1000):
    return [tcp(stream[at : at + size], first + at) for at in range(0, len(stream), size)]


def kind(packet):
    return b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd"


def ethernet(packet, tags=b""):
    return b"\2\0\0\0\0\1\2\0\0\0\0\2" + tags + kind(packet) + packet


def gre(flags, protocol, inner):
    return ethernet(ip(struct.pack("!HH", flags, protocol) + inner, 47, PROXY, GATEWAY))


def hep(message):
    chunks = [(1, b"\2"), (2, b"\x11"), (3, packed(CALLER)), (4, packed(GATEWAY)), (11, b"\1")]
    chunks += [(7, CALLER[1].to_bytes(2)), (8, GATEWAY[1].to_bytes(2)), (9, EPOCH.to_bytes(4)), (15, message)]
    body = b"".join(struct.pack("!HHH", 0, number, 6 + len(value)) + value for number, value in chunks)
    return b"HEP3" + (6 + len(body)).to_bytes(2) + body


def websocket(message, first=0x81, mask=b"\x11\x22\x33\x44"):
    length = bytes([0x80 | len(message)]) if len(message) < 126 else b"\xfe" + len(message).to_bytes(2)
    return bytes([first]) + length + mask + bytes(byte ^ mask[n % 4] for n, byte in enumerate(message))


LINKS = {
    "ethernet": (1, ethernet),
    "vlan": (1, lambda p: ethernet(p, b"\x81\0\0\7")),
    "qinq": (1, lambda p: ethernet(p, b"\x88\xa8\0\5\x81\0\0\7")),
    "trailer": (1, lambda p: ethernet(p) + b"\xde\xad\xbe\xef"),
    "mpls": (1, lambda p: bytes(12) + b"\x88\x47\0\1\0\x40\0\2\1\x40" + p),
    "pppoe": (
        1,
        lambda p: (
            bytes(12) + struct.pack("!HHHHH", 0x8864, 0x1100, 1, len(p) + 2, 0x21 if p[0] < 96 else 0x57) + p
        ),
    ),
    "cooked": (113, lambda p: struct.pack("!HHH8x", 0, 1, 6) + kind(p) + p),
    "cooked-vlan": (113, lambda p: struct.pack("!HHH8x", 0, 1, 6) + b"\x81\0\0\7" + kind(p) + p),
    "cooked2": (276, lambda p: kind(p) + struct.pack("!2xIHBB8x", 1, 1, 0, 6) + p),
    "null": (0, lambda p: (2 if p[0] < 96 else 30).to_bytes(4, "little") + p),
    "loop": (108, lambda p: (2 if p[0] < 96 else 24).to_bytes(4) + p),
    "raw": (101, lambda p: p),
    "ipip": (101, lambda p: ip(p, 4 if p[0] < 96 else 41, PROXY, GATEWAY)),
    "gre": (1, lambda p: gre(0x2000, int.from_bytes(kind(p)), bytes(4) + p)),
    "erspan1": (1, lambda p: gre(0, 0x88BE, ethernet(p))),
    "erspan2": (1, lambda p: gre(0x1000, 0x88BE, bytes(4) + b"\x10" + bytes(7) + ethernet(p))),
    "erspan3": (1, lambda p: gre(0x1000, 0x22EB, bytes(4) + b"\x20" + bytes(11) + ethernet(p))),
    "vxlan": (1, lambda p: ethernet(udp(b"\x08" + bytes(7) + ethernet(p), PROXY, (GATEWAY[0], 4789)))),
}


def timed(packets):
    """A packet may come with its seconds from the start. Others are 10 ms apart."""
    return [each if isinstance(each, tuple) else (n / 100, each) for n, each in enumerate(packets)]


def pcap(packets, link=101, order="<", nano=False, snap=262144):
    head = struct.pack(f"{order}IHH8xII", 0xA1B23C4D if nano else 0xA1B2C3D4, 2, 4, snap, link)
    unit = 10**9 if nano else 10**6
    return head + b"".join(
        struct.pack(f"{order}IIII", *divmod(EPOCH * unit + round(at * unit), unit), len(p[:snap]), len(p))
        + p[:snap]
        for at, p in timed(packets)
    )


def block(order, number, body):
    body += bytes(-len(body) % 4)
    length = struct.pack(f"{order}I", len(body) + 12)
    return struct.pack(f"{order}I", number) + length + body + length


def pcapng(*interfaces, order="<", digits=6, snap=262144):
    """One section. Each interface is a link type and its packets."""
    blocks = [block(order, 0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for link, _ in interfaces:
        blocks.append(block(order, 1, struct.pack(f"{order}H2xIHHB3x4x", link, snap, 9, 1, digits)))
    for number, (_, packets) in enumerate(interfaces):
        for at, p in timed(packets):
            ticks = divmod(EPOCH * 10**digits + round(at * 10**digits), 2**32)
            blocks.append(
                block(order, 6, struct.pack(f"{order}5I", number, *ticks, len(p[:snap]), len(p)) + p[:snap])
            )
    return b"".join(blocks)


def calls(data):
    return list(read_calls(data))


def told(call):
    """The number and the street that a call taker would get."""
    caller = read_caller(call.invite)
    place = caller.location.civic if caller.location else {}
    street = " ".join(place[name] for name in ("HNO", "RD", "STS") if name in place)
    return caller.callback or caller.other_number, street or None


def found(data):
    return [told(call) for call in calls(data)]
