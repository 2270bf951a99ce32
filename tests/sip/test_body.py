import base64
import email
import gzip
import quopri

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.sip.body import MAX_DEPTH, MAX_PARTS, PIDF, SDP, Part, read_parts, write_parts
from keypulse.sip.message import MAX_MESSAGE, Message

OFFER = b"v=0\r\ns=-\r\nm=audio 4000 RTP/AVP 0\r\n"
XML = b'<presence a="b"/>'
BODY = (
    b"--b\r\nContent-Type: application/pidf+xml\r\nContent-ID: <here>\r\n\r\n" + XML + b"\r\n"
    b"--b\r\nContent-Type: application/sdp\r\n\r\n" + OFFER + b"\r\n--b--\r\n"
)
PARTS = [Part(PIDF, XML, "here"), Part(SDP, OFFER)]

parts = st.builds(Part, st.sampled_from([PIDF, "image/png"]), st.binary().filter(bytes.strip), st.just("a@b"))


def read(body, content_type="multipart/mixed;boundary=b", *headers):
    return read_parts(Message(headers=[("Content-Type", content_type), *headers], body=body))


def nest(body, depth):
    for level in range(depth):
        inner = b"b%d" % (level - 1) if level else b"b"
        head = b"--b%d\r\nContent-Type: multipart/mixed;\r\n boundary=%s\r\n\r\n" % (level, inner)
        body = head + body + b"\r\n--b%d--" % level
    return body, f"multipart/mixed;boundary=b{depth - 1}"


@pytest.mark.parametrize(
    "case",
    [
        (BODY, 'Multipart/Mixed; boundary="b"'),
        (b"A preamble\r\n" + BODY + b"An epilogue",),
        (BODY.replace(b"\r\n", b"\n"),),
        (BODY.removesuffix(b"--b--\r\n"),),
        (BODY.removeprefix(b"--b\r\n"),),
        (BODY.replace(b"--b\r\n", b"--b \r\n\r\n"),),
        (
            BODY.replace(
                b"\r\n\r\n" + XML, b"\r\nContent-Transfer-Encoding: BASE64\r\n\r\n" + base64.b64encode(XML)
            ),
        ),
        (
            BODY.replace(
                b"\r\n" + XML,
                b"Content-Transfer-Encoding: quoted-printable\r\n\r\n" + quopri.encodestring(XML),
            ),
        ),
        (gzip.compress(BODY, mtime=0), "multipart/mixed;boundary=b", ("Content-Encoding", "gzip")),
        nest(BODY, MAX_DEPTH - 1),
    ],
)
def test_harmless_variations(case):
    assert read(*case) == (PARTS, [])


@pytest.mark.parametrize(
    ("case", "warning"),
    [
        ((BODY, "multipart/mixed;boundary=other"), "boundary"),
        ((BODY, "multipart/mixed"), "boundary"),
        ((BODY, SDP), "boundary"),
        ((BODY, ""), "boundary"),
        ((BODY.replace(b"\r\n\r\n", b"\r\n"),), "no blank line"),
        ((BODY.replace(b"application/sdp", b"text/plain"),), "SDP"),
        ((BODY, "multipart/mixed;boundary=b", ("Content-Encoding", "gzip")), "not valid gzip"),
    ],
)
def test_faults_cost_only_a_warning(case, warning):
    found, warnings = read(*case)
    assert found == PARTS
    assert warning in warnings[0]


def test_an_indented_body():
    found, _ = read(b"".join(b"    " + line for line in BODY.splitlines(keepends=True)))
    assert [part.content.lstrip() for part in found] == [XML, OFFER]


@pytest.mark.parametrize(
    ("case", "warning"),
    [(nest(BODY, 50), "nested"), ((b"--b\r\n\r\nfiller\r\n" * 500 + BODY,), "after the first")],
    ids=["depth", "parts"],
)
def test_limits_never_cost_the_sdp(case, warning):
    found, warnings = read(*case)
    assert found[-1] == Part(SDP, OFFER)
    assert len(found) <= MAX_PARTS + 1
    assert warning in warnings[0]


def test_decompression_is_bounded():
    bomb = b"--b\r\nContent-Encoding: gzip\r\n\r\n" + gzip.compress(b"x" * 5_000_000, mtime=0) + b"\r\n"
    found, _ = read(bomb * 20 + BODY)
    assert sum(len(part.content) for part in found) < 2 * MAX_MESSAGE
    assert found[-1] == Part(SDP, OFFER)


@given(st.lists(parts, max_size=4))
def test_written_parts_read_back_here_and_in_pythons_email(others):
    message, sent = Message(), [Part(SDP, OFFER), *others]
    write_parts(message, sent)
    assert read_parts(message) == (sent, [])
    mail = email.message_from_bytes(
        f"Content-Type: {message.get('Content-Type')}\r\n\r\n".encode() + message.body
    )
    assert [leaf.get_content_type() for leaf in mail.walk() if not leaf.is_multipart()] == [
        p.content_type for p in sent
    ]
    assert not mail.defects


@given(
    st.lists(
        st.sampled_from([*BODY.splitlines(keepends=True)[:6], b"--b--\r\n", b"--c\n"]) | st.binary(max_size=9)
    )
)
def test_the_sdp_is_found_after_any_noise(noise):
    found, _ = read(b"".join(noise) + b"\r\n" + BODY)
    assert Part(SDP, OFFER) in found
