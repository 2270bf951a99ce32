"""Fuzz targets for an INVITE, and for each thing inside it."""

import base64
import contextlib
import gzip
import quopri

from keypulse.sip import sdp
from keypulse.sip.body import PIDF, SDP, read_parts
from keypulse.sip.caller import Service
from keypulse.sip.content import describe, is_emergency, read_caller, read_document, read_file, write_pidf
from keypulse.sip.content.markup import well_formed
from keypulse.sip.dialog import Peer
from keypulse.sip.edge import compose
from keypulse.sip.headers import NameAddr
from keypulse.sip.message import MAX_MESSAGE, Framer, Message, SipError, parse
from tests import ROOT
from tests.fuzz.ali import check_screen, draw
from tests.sip.content import build

CALLS = ROOT / "deploy" / "county" / "calls"
SAVED = {path.stem: read_file(path.read_bytes()) for path in sorted(CALLS.glob("*.sip"))}
ORDINARY = bytes(SAVED["wireless"])
PEER = Peer("udp", "192.0.2.9", 5060)
SEGMENT = 1460
KEY = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + "A" * 40


def sip(data, meter):
    """As a datagram if the length is even, and as a stream if it is odd. The ordinary cost is the same."""
    with meter:
        message = _from_stream(data) if len(data) % 2 else _from_datagram(data)
        response = message and _answer(message)
    if response:
        head, _, body = response.partition(b"\r\n\r\n")
        assert not body, "a header has ended the response's head"
        assert head.count(b"\r") == head.count(b"\n") == head.count(b"\r\n")
        with contextlib.suppress(SipError):
            assert parse(response).status == 486


def _from_datagram(data):
    try:
        return parse(data)
    except SipError as error:
        return error


def _from_stream(data):
    """The first message or error. Each that follows has a cost of its own."""
    framer = Framer()
    items = (item for at in range(0, len(data), SEGMENT) for item in framer.feed(data[at : at + SEGMENT]))
    return next((item for item in items if isinstance(item, Message | SipError)), None)


def _answer(message):
    if isinstance(message, SipError):
        message = message.message
    else:
        compose.cseq(message), compose.carried(message), compose.cause(message), compose.bindings(message)
        compose.tag(message, "From"), compose.reply_port(message, PEER)
        str(NameAddr.parse(message.get("Contact")))
        is_emergency(message), read_caller(message), compose.description(message, PEER)
    return bytes(compose.response(message, PEER, 486, "ours"))


def sip_seeds():
    others = [
        build.invite(Geolocation="<https://lis.example/1>", P_Charge_Info="<tel:+19195110100>"),
        build.invite(From='"A \\"B\\"" <sips:anonymous@[2001:db8::1]:5061;oli=62>;tag=1', Privacy="id"),
        build.invite(uri="sip:911@192.0.2.1;user=phone", Session_Expires="1800;refresher=uac", k="100rel"),
        Message("REGISTER", "sip:192.0.2.1", headers=[("m", "<sip:a@192.0.2.9>;expires=60")]),
        Message(status=486, headers=[("Reason", "Q.850;cause=17"), ("v", "SIP/2.0/UDP 192.0.2.9;rport")]),
    ]
    return [start + bytes(message) for message in [*SAVED.values(), *others] for start in (b"", b"\n")]


def session(data, meter):
    with meter:
        remote, call = sdp.read(data, PEER.host), sdp.Session()
        inward = remote and call.inward(remote)
        outward = remote and call.outward(inward, "192.0.2.1")
    if remote:
        assert inward.isascii() and outward.isascii()
        assert len(inward) < 2000, "the worker would cut its message short"
        assert outward.count(b"\nm=") == len(remote.streams), "RFC 3264 answers every stream"
        assert remote.chosen is None or sdp.read(inward, PEER.host).lines == remote.lines


def session_seeds():
    text = "m=text 4002 RTP/AVP 100 98\na=rtpmap:98 t140/1000\na=rtpmap:100 red/1000\na=fmtp:98 cps=20\n"
    secure = f"m=audio 4004 RTP/SAVP 9 101\na=rtpmap:101 telephone-event/8000\na=rtcp:4009\n{KEY}\n"
    streams = [text, secure, f"{text}{KEY}\n", "m=video 4006 RTP/AVP 96\na=mid:1\na=sendonly\n"]
    head = build.OFFER.content.partition(b"m=")[0]
    return _saved(SDP) + [start + each.encode() for start in (head, build.OFFER.content) for each in streams]


def multipart(data, meter):
    """A body's headers, and the body. It is compressed here if they say so, as a mutation never could."""
    head, _, body = data.partition(b"\r\n\r\n")
    if head.endswith(b"gzip"):
        body = gzip.compress(body, 1, mtime=0)
    with contextlib.suppress(SipError):
        message = parse(b"INVITE urn:service:sos SIP/2.0\r\n" + head + b"\r\n\r\n" + body)
        with meter:
            parts, _ = read_parts(message)
        assert sum(len(part.content) for part in parts) <= 4 * MAX_MESSAGE
        for content in (part.content for part in parts if part.content_type == SDP):
            assert content.count(b"\n") == content.count(b"\r\n")


def multipart_seeds():
    bodies = [(message.get("Content-Type").encode(), message.body) for message in SAVED.values()]
    plain = [b"Content-Type: %s\r\n\r\n%s" % each for each in bodies]
    document = build.pidf(build.CIVIC)
    encoded = [
        b"Content-Type: %s\r\nContent-Transfer-Encoding: %s\r\n\r\n%s" % (PIDF.encode(), name, code(document))
        for name, code in [(b"base64", base64.encodebytes), (b"quoted-printable", quopri.encodestring)]
    ]
    nested = b'Content-Type: multipart/mixed;boundary="o"\r\n\r\n--o\r\n%s\r\n--o--\r\n'
    compressed = [b"Content-Type: %s\r\nContent-Encoding: gzip\r\n\r\n%s" % each for each in bodies]
    return [*plain, *compressed, *(nested % each for each in plain + encoded)]


def pidf(data, meter):
    with meter:
        caller = read_document(data)
    describe(caller, "gateway.example")
    for service in Service:
        check_screen(draw(caller, service))
    if found := caller.location:
        assert found.lat is None or (abs(found.lat) <= 90 and abs(found.lon) <= 180)
        written = write_pidf(found, "pres:caller@example.com")
        assert well_formed(written)
        again = read_document(written).location
        assert again and (again.lat, again.lon) == (found.lat, found.lon)


def pidf_seeds():
    ring = "<gml:posList>35.5 -78.5 35.6 -78.5 35.6 -78.4 35.5 -78.5</gml:posList>"
    shapes = [
        build.point("35.5 -78.5 30"),
        build.shape("Circle", radius=50) + "<confidence>90</confidence>",
        build.shape("Ellipse", semiMajorAxis=90, semiMinorAxis=40, orientation=10),
        build.shape("ArcBand", innerRadius=100, outerRadius=900, startAngle=20, openingAngle=120),
        f"<gml:Polygon><gml:exterior><gml:LinearRing>{ring}</gml:LinearRing></gml:exterior></gml:Polygon>",
    ]
    return [
        *_saved(PIDF),
        (CALLS / "address.xml").read_bytes(),
        *(build.pidf(each, "GPS") for each in shapes),
        build.presence(build.held_by("device", shapes[0], "Cell"), build.held_by("person", build.CIVIC)),
        build.block("ServiceInfo", ServiceType="wireless", ServiceEnvironment="Business").content,
    ]


def _saved(kind):
    parts = (part for message in SAVED.values() for part in read_parts(message)[0])
    return [part.content for part in parts if part.content_type == kind]
