"""The fuzz target for real-time text: RTP, its redundancy, and T.140."""

import re

from keypulse.sip.text import rtp
from keypulse.sip.text.receiver import Receiver
from keypulse.sip.text.sender import Formats
from keypulse.sip.text.stream import _BATCH, _MOST_BLOCKS, LARGEST_PACKET
from tests.fuzz import pieces

LONGEST = _BATCH * LARGEST_PACKET
"""The packets that one turn of the loop reads."""
FORMATS = Formats()
INTERVAL = 0.3


def stream(data, meter):
    receiver, text = Receiver(), ""
    datagrams = [each[:LARGEST_PACKET] for each in pieces.split(data, _BATCH)]
    for number, datagram in enumerate(datagrams):
        with meter:
            packet, blocks = _read(datagram)
            text += receiver.expire(now := number * INTERVAL)
            if packet:
                text += receiver.receive(packet.source, packet.sequence, blocks[-_MOST_BLOCKS:], now)
        if packet:
            assert rtp.Packet.parse(bytes(packet)) == packet
            earlier = [(0, block) for block in blocks[:-1]]
            assert rtp.unpack_redundant(rtp.pack_redundant(FORMATS.t140, earlier, blocks[-1])) == blocks
    with meter:
        text += receiver.flush()
    assert not re.search("[\x00-\x07\t\x0b-\x1f\x7f-\x9f\u2028\u2029\ufeff]", text), "a control got through"
    assert len(text.encode()) <= 3 * len(data), "more came out than went in"


def _read(datagram):
    try:
        packet = rtp.Packet.parse(datagram)
        redundant = packet.payload_type == FORMATS.red
        return packet, rtp.unpack_redundant(packet.payload) if redundant else [packet.payload]
    except ValueError:
        return None, []


def seeds():
    typed = "\ufeffHELP\r\nfire at 12½ Elm\b\b\u2028\x1b[31m🔥\x1ba\x98x\x9c\t".encode()
    blocks = [typed[at : at + 7] for at in range(0, len(typed), 7)]
    plain = [rtp.Packet(FORMATS.t140, (65533 + n) % 2**16, n, 1, block) for n, block in enumerate(blocks)]
    redundant = [
        rtp.Packet(FORMATS.red, n, n, 1, rtp.pack_redundant(FORMATS.t140, [(600, a), (300, b)], c))
        for n, (a, b, c) in enumerate(zip([b"", b"", *blocks], [b"", *blocks], blocks, strict=False))
    ]
    orders = [packets[::step] for packets in (plain, redundant) for step in (1, -1, 2, 4)]
    return [pieces.join(*map(bytes, packets)) for packets in orders]
