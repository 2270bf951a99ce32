"""The fuzz target for MSRP: a connection's frames, their chunks, and the words in them."""

import contextlib

from keypulse.sip.content.chat import read_chat
from keypulse.sip.edge.links import _BATCH
from keypulse.sip.msrp.endpoint import PLAIN, Endpoint, wrapped
from keypulse.sip.msrp.frames import LARGEST, Framer, FramingError
from keypulse.sip.msrp.streams import Address
from tests.sip.msrp.chatter import OWN, request

LONGEST = 2 * LARGEST
OURS = Address(False, "127.0.0.1", 2855, "session")


def connection(data, meter):
    """Each frame has a turn of the loop to itself, so four are enough to find what one can cost."""
    framer, endpoint = Framer(), Endpoint(_take, lambda warning: None, lambda: None)
    endpoint.address, replies = OURS, []
    with meter, contextlib.suppress(FramingError):
        frames = (each for at in range(0, len(data), _BATCH) for each in framer.feed(data[at : at + _BATCH]))
        for _, frame in zip(range(4), frames, strict=False):
            replies += endpoint.receive(frame) if frame.method and endpoint.is_meant(frame) else []
    for reply in replies:
        [read] = Framer().feed(bytes(reply))
        assert (read.id, read.status, len(read.headers)) == (reply.id, reply.status, len(reply.headers))


def _take(message):
    assert len(message.body) <= LARGEST
    return 415 if read_chat(message).unreadable else 200


def seeds():
    to, relayed = str(OURS), f"msrps://[2001:db8::1]:2855/token;tcp {OWN}"
    return [
        request(to) + request(to, "12½ Elm".encode(), ("Success-Report", "yes"), kind=PLAIN, back=relayed),
        request(to, wrapped("fire", "sip:a@example.net", "urn:service:sos"), kind="message/cpim"),
        request(to, b"re", ("Byte-Range", "3-4/4"), name="m")
        + request(to, b"fi", ("Byte-Range", "1-*/*"), ("Failure-Report", "partial"), flag="+", name="m"),
        request(to, b"", ("Status", "000 408 Timeout"), method="REPORT") + request(to, b"x", flag="#"),
    ]
