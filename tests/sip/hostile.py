"""A catalogue of messages that are under the size limit, and built to be costly to read.

Each is an ordinary message with junk in one place, or in many. `dress` puts it into any request or response.
"""

import base64
import gzip
import zlib
from collections.abc import Callable
from dataclasses import dataclass

from keypulse.sip.message import Message
from tests.sip.content.build import CIVIC, block, held_by, pidf, presence

TCP, UDP = 230_000, 58_000
"""Bytes of junk that fit in a message."""

PLACE = pidf(CIVIC, "Manual")
HOLDER = held_by("tuple", CIVIC, "Manual")
XML, SDP = "Content-Type: application/pidf+xml", "Content-Type: application/sdp"
BLOCK = "Content-Type: application/EmergencyCallData.Comment+xml"
MULTIPART = "Content-Type: multipart/mixed;boundary={}"


@dataclass(frozen=True)
class Junk:
    spoil: Callable[[Message, bytes, int], None]
    """Is given an ordinary message, its SDP, and the number of bytes to add."""

    def dress(self, message, sdp, size=TCP):
        """The message's bytes. A line break in a header, which `Message` would not write, is given as ¶."""
        message.set("Geolocation", "<cid:here@example.test>")
        set_body(message, part(sdp, SDP), located(PLACE))
        self.spoil(message, sdp, size)
        return bytes(message).replace("¶".encode(), b"\n")


def request():
    """An INVITE to dress, for a test with no peer."""
    headers = [
        ("Via", "SIP/2.0/TCP 192.0.2.9;branch=z9hG4bK7"),
        ("From", '"Test Caller" <sip:+19195550100@example.test>;tag=5'),
        ("To", "<urn:service:sos>"),
        ("Call-ID", "call"),
        ("CSeq", "1 INVITE"),
        ("Contact", "<sip:phone@192.0.2.9>"),
    ]
    return Message("INVITE", "urn:service:sos", headers=headers)


def fill(pattern, size):
    """The pattern over and over, with a new number each time for any {}."""
    width = len(pattern.format(size // 4).encode(errors="surrogateescape"))
    return "".join(pattern.format(n) for n in range(size // width))


def part(content, *headers):
    content = content.encode(errors="surrogateescape") if isinstance(content, str) else content
    return "".join(f"{line}\r\n" for line in [*headers, ""]).encode() + content


def located(document, *headers):
    return part(document, XML, "Content-ID: <here@example.test>", *headers)


def joined(parts, boundary="top"):
    delimiter = f"--{boundary}".encode()
    return b"".join(delimiter + b"\r\n" + each + b"\r\n" for each in parts) + delimiter + b"--\r\n"


def set_body(message, *parts):
    message.set("Content-Type", "multipart/mixed;boundary=top")
    message.body = joined(parts)


def nested(inner, *headers, encode=bytes):
    for depth in range(7):
        inner = part(encode(joined([inner], f"b{depth}")), MULTIPART.format(f"b{depth}"), *headers)
    return inner


def header(name, template, pattern):
    """In the template, @ stands for the junk and $ for the header's ordinary value."""

    def spoil(message, sdp, size):
        message.set(name, template.replace("@", fill(pattern, size)).replace("$", message.get(name)))

    return Junk(spoil)


def inside(name, before, pattern):
    """Junk in the middle of an ordinary value."""

    def spoil(message, sdp, size):
        message.set(name, message.get(name).replace(before, fill(pattern, size) + before, 1))

    return Junk(spoil)


def lines(name, value, count=960, first=False):
    def spoil(message, sdp, size):
        more = [(name.format(n), fill(value, size // count - 20) or value) for n in range(count)]
        message.headers = more + message.headers if first else message.headers + more

    return Junk(spoil)


def beside(make):
    """Parts ahead of the SDP and the location."""
    return Junk(lambda message, sdp, size: set_body(message, *make(size), part(sdp, SDP), located(PLACE)))


def document(template, pattern, encoding="utf-8"):
    """A location document. In the template, @ stands for the junk and $ for an ordinary tuple."""

    def spoil(message, sdp, size):
        junk = fill(pattern, size // (1 if encoding == "utf-8" else 2))
        text = presence("|").decode().replace("|", template.replace("@", junk).replace("$", HOLDER))
        set_body(message, part(sdp, SDP), located(text.encode(encoding, "surrogateescape")))

    return Junk(spoil)


def offer(before, pattern):
    """Junk in the SDP, ahead of these bytes or else at its end."""

    def spoil(message, sdp, size):
        junk = fill(pattern, size).encode()
        set_body(
            message,
            part(sdp.replace(before, junk + before, 1) if before else sdp + junk, SDP),
            located(PLACE),
        )

    return Junk(spoil)


def gzipped(junk):
    def spoil(message, sdp, size):
        junk.spoil(message, sdp, TCP)
        message.set("Content-Encoding", "gzip")
        message.body = gzip.compress(message.body)

    return Junk(spoil)


def together(*kinds):
    def spoil(message, sdp, size):
        for junk in kinds:
            junk.spoil(message, sdp, size // len(kinds))

    return Junk(spoil)


def long_uri(message, sdp, size):
    message.uri += fill(";a", size)


def idle_deflate(size):
    """Blocks that each bring their own code tables, and hold next to nothing."""
    packer = zlib.compressobj(9, strategy=zlib.Z_HUFFMAN_ONLY)
    blocks = [packer.compress(b"a" * 40) + packer.flush(zlib.Z_BLOCK) for _ in range(size // 20)]
    return [part(b"".join(blocks), "Content-Encoding: deflate")]


def polygon(count, form="{} {} "):
    """A ring that is 0.01 degrees across."""
    corners = [
        (35.5 + 0.01 * min(n, count - n) / count, -78.5 + 0.01 * (2 * n > count)) for n in range(count)
    ]
    ring = "".join(form.format(f"{lat:.7f}", f"{lon:.7f}") for lat, lon in [*corners[:-1], corners[0]])
    ring = ring if "pos" in form else f"<gml:posList>{ring}</gml:posList>"
    return f"<gml:Polygon><gml:exterior><gml:LinearRing>{ring}</gml:LinearRing></gml:exterior></gml:Polygon>"


def blocks(count, text="A comment"):
    return [
        part(block("Comment", DataProviderReference=n, Comment=text).content, BLOCK) for n in range(count)
    ]


def long_path(message, sdp, size):
    hops = [f"proxy{n}.example.test:5060" for n in range(69)]
    message.headers += [
        ("Via", f"SIP/2.0/TCP {hop};rport=1;received=192.0.2.1;branch=z9hG4bK{n:032}")
        for n, hop in enumerate(hops)
    ]
    message.headers += [("Record-Route", f"<sip:{hop};transport=tcp;lr;ftag=1234567890>") for hop in hops]


def area(*more, form="{} {} "):
    return Junk(
        lambda message, sdp, size: set_body(
            message, part(sdp, SDP), located(pidf(polygon(2000, form) + CIVIC)), *more
        )
    )


ORDINARY = Junk(lambda message, sdp, size: None)

LARGE = {
    "70 Vias and routes": Junk(long_path),
    "long Identity headers": Junk(
        lambda m, sdp, size: m.set("Identity", *[f"{'e' * (size // 8)};ppt=div"] * 4)
    ),
    "a polygon of 2,000 vertices": area(),
    "a polygon of 2,000 pos elements": area(form="<gml:pos>{} {} 100.5</gml:pos>"),
    "60 additional-data blocks": beside(lambda size: blocks(60)),
    "a long comment": beside(lambda size: blocks(1, fill("Some words. ", size // 2))),
    "a long path, a polygon and blocks": together(Junk(long_path), area(*blocks(12))),
}
"""These are real, and must be read whole."""

_MARKS = {"parameters": ";a{}", "commas": ",a", "quotes": '""', "escapes": "\\\\", "brackets": "<>"}
_LISTS = (
    "Route",
    "Record-Route",
    "Call-Info",
    "Require",
    "Supported",
    "Allow",
    "Reason",
    "Resource-Priority",
)
_HEADERS = {
    **{
        f"{name} with {kind}": header(name, "$;x=@", pattern)
        for name in ("Via", "From", "To", "Contact", "Geolocation", "Content-Type")
        for kind, pattern in _MARKS.items()
    },
    **{f"{name} with commas": header(name, "@", "<a:b;c>,") for name in _LISTS},
    **{
        f"P-Asserted-Identity with {kind}": header("P-Asserted-Identity", "<tel:+19195550100>;x=@", pattern)
        for kind, pattern in _MARKS.items()
    },
    "parameters ahead of a branch": inside("Via", ";branch", ";a"),
    "parameters ahead of a tag": inside("From", ";tag", ";a"),
    "parameters on both sides of a tag": together(inside("From", ";tag", ";a"), header("From", "$@", ";a")),
    "parameters in a URI": inside("From", ">", ";a"),
    "a long name": inside("From", "Caller", "a"),
    "a name of escapes": inside("From", "Caller", '\\"'),
    "a name that is not UTF-8": inside("From", "Caller", "\udce9"),
    "a user of escapes": header("P-Charge-Info", "<tel:@>", "%31"),
    "a long Call-ID": header("Call-ID", "$@", "\udce9"),
    "a long Request-URI": Junk(long_uri),
    "a long unknown header": header("Subject", "@", "\x01"),
    "folded lines": inside("From", ";tag", "¶ "),
    "lines that are no headers": header("Via", "$@", "¶a"),
    "a thousand Vias": lines("Via", "SIP/2.0/TCP a;b,"),
    "a thousand routes": lines("Record-Route", "<sip:a;lr>,"),
    "a thousand identities": lines("P-Asserted-Identity", "<a:;b>,"),
    "a thousand unknown headers": lines("X-{}", "é", first=True),
}
_HEADERS["every header at once"] = together(*(junk for name, junk in _HEADERS.items() if " with " in name))

_PARTS = {
    "many parts": beside(lambda size: [part("a")] * (size // 12)),
    "many part headers": beside(lambda size: [part("a", fill("a:b\r\n", size) + "a:b")]),
    "many parts with many headers": beside(lambda size: [part("a", *["a:b"] * (size // 320))] * 60),
    "a folded part header": beside(lambda size: [part("a", "Content-Type: a" + fill("\r\n ab=c", size))]),
    "part types with parameters": beside(lambda size: [part("a", XML + fill(";a", size // 60))] * 60),
    "false delimiters": beside(lambda size: [part(fill("--x\n", size))]),
    "near delimiters": beside(lambda size: [part(fill("--topx\n", size))]),
    "nested false delimiters": beside(lambda size: [nested(part(fill("--x\n", size)))]),
    "nested dashes": beside(lambda size: [nested(part(fill("-", size)))]),
    "nested blanks": beside(lambda size: [nested(part(fill("\n", size) + "a"))]),
    "an undeclared boundary": beside(lambda size: [part(fill("--c{}\n", size), MULTIPART.format("b"))]),
    "quoted-printable": beside(
        lambda size: [nested(part(fill("=\n", size)), "Content-Transfer-Encoding: quoted-printable")]
    ),
    "stacked encodings": beside(
        lambda size: [
            nested(
                part(fill("--x\n", size)),
                *("Content-Encoding: gzip", "Content-Transfer-Encoding: base64"),
                encode=lambda content: base64.encodebytes(gzip.compress(content)),
            )
        ]
    ),
    "gzip bombs": beside(
        lambda size: [part(gzip.compress(b"<a/>" * 200_000), XML, "Content-Encoding: gzip")] * 40
    ),
    "idle deflate blocks": beside(idle_deflate),
    "nested quoted-printable": beside(
        lambda size: [nested(part(fill("a\n", size)), "Content-Transfer-Encoding: quoted-printable")]
    ),
    "gzipped control characters": beside(
        lambda size: [
            part(fill("\x01", size), BLOCK),
            part(gzip.compress(bytes(250_000)), BLOCK, "Content-Encoding: gzip"),
        ]
    ),
    "SRTP keys": beside(lambda size: [part(fill("inline:a ", size))]),
    "bytes that are not UTF-8": beside(lambda size: [part(fill("\udce9", size), BLOCK)]),
    "many XML parts": beside(lambda size: [part(f"<a>{fill('<b/>', size // 62)}</a>", BLOCK)] * 60),
    "many broken XML parts": beside(lambda size: [part(f"<a>{fill('&', size // 62)}</b>", BLOCK)] * 60),
    "many empty locations": beside(lambda size: [part(pidf(fill("<b/>", size // 70)), XML)] * 60),
}

_INFO = held_by("tuple", "@" + CIVIC, "Manual")
_XML = {
    "many elements": document("@$", "<a/>"),
    "many names of elements": document("@$", "<x:A{}/>"),
    "many elements beside the address": document(_INFO, "<a/>"),
    "many tuples": document("$@", "<tuple></tuple>"),
    "many attributes": document("<a @/>$", 'a{}="b" '),
    "many namespaces": document("<a @/>$", 'xmlns:a{}="b" '),
    "a long namespace": document(f'<a xmlns="@">{"<b/>" * 4000}</a>$', "a"),
    "elements under many namespaces": document(
        "<a " + "".join(f'xmlns:a{n}="b" ' for n in range(1500)) + ">@</a>$", "<a1:b/>" + " " * 50
    ),
    "tags that are nearly PIDF-LO's": document("@$", "<pp:points"),
    "bare names": document("$@", "<a"),
    "deep elements": document("$@", "<a>"),
    "stray end tags": document("$@", "</a>"),
    "bare brackets": document("$@", "<"),
    "bare ampersands": document("<a>@</a>$", "&"),
    "character references": document("<a>@</a>$", "&#9;"),
    "comments": document("@$", "<!---->"),
    "DOCTYPEs": document("$@", "<!DOCTYPE>"),
    "an endless DOCTYPE": document("$<!DOCTYPE[@", "a"),
    "control characters": document("<a>@</a>$", "\x01"),
    "elements in UTF-16": document("@$", "<a/>", encoding="utf-16"),
    "many methods": document(held_by("tuple", CIVIC * 16, "", "@"), "<method/>"),
    "hidden characters": document(
        "$" + held_by("tuple", "<civicAddress>@</civicAddress>"), "<a>" + "\u202e" * 400 + "</a>"
    ),
    "words in nested addresses": document(
        "$" + held_by("tuple", "<civicAddress><a>" * 15 + "@" + "</a></civicAddress>" * 15), "a "
    ),
    "many posLists": document(held_by("tuple", "<Polygon>@</Polygon>" + CIVIC), "<posList/>"),
    "many vertices": document(held_by("tuple", "<Polygon><posList>@</posList></Polygon>" + CIVIC), "1 "),
    "many numbers in a point": document(held_by("tuple", "<Point><pos>@</pos></Point>" + CIVIC), "1 "),
    "many polygons": document(
        held_by("tuple", CIVIC + "@"), f"<Polygon><posList>{'1 1 1 2 2 2 2 1 ' * 499}</posList></Polygon>"
    ),
}

_SDP = {
    "many SDP attributes": offer(b"m=audio", "a=x\r\n"),
    "many blank SDP lines": offer(b"m=audio", "\n"),
    "many SDP addresses": offer(b"c=IN", "c=IN IP4 127.0.0.1\r\n"),
    "many streams": offer(b"", "m=text 9 RTP/AVP 98\r\n"),
    "many codecs": offer(b" 0 101", " 1{}0 18"),
    "many rtpmaps": offer(b"a=rtpmap", "a=rtpmap:{} x/8000\r\n"),
    "many SDP keys": offer(b"", "a=crypto:1 X inline:a\r\n"),
    "many descriptions": beside(
        lambda size: [part("v=0\r\n" + fill("m=text 9 RTP/AVP 9\n", size // 62), SDP)] * 60
    ),
}

HOSTILE = _HEADERS | _PARTS | _XML | _SDP
HOSTILE |= {
    f"{name}, gzipped": gzipped(HOSTILE[name])
    for name in ("nested false delimiters", "many parts", "many elements", "many SDP attributes")
}
HOSTILE["headers and body at once"] = together(
    _HEADERS["every header at once"], gzipped(_XML["many polygons"])
)
HOSTILE["elements up to the budget, and an unknown header"] = Junk(
    lambda message, sdp, size: (
        _XML["many elements"].spoil(message, sdp, min(size, 44_000)),
        _HEADERS["a long unknown header"].spoil(message, sdp, max(size - 44_000, 0)),
    )
)
HOSTILE["headers and a polygon"] = together(
    _HEADERS["every header at once"], LARGE["a polygon of 2,000 pos elements"]
)
