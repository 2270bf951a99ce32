import base64
import re

import pytest

from keypulse.sip.body import SDP, Part, read_parts, write_parts
from keypulse.sip.content import called_user, read_caller, read_file, replay
from keypulse.sip.message import Message, SipError, parse
from tests.peers import SAMPLES
from tests.sip.content.build import CIVIC, invite, located, point

OURS = Part(SDP, b"v=0\r\ns=ours\r\nc=IN IP4 127.0.0.1\r\nm=audio 7000 RTP/AVP 0\r\n")
DIALOG = [
    ("Via", "SIP/2.0/TCP 127.0.0.1:7"),
    ("Call-ID", "ours"),
    ("CSeq", "9 INVITE"),
    ("Contact", "<sip:127.0.0.1:7>"),
]


def replayed(saved):
    parties = [("From", "<sip:test@127.0.0.1>;tag=ours"), ("To", "<sip:911@127.0.0.1>")]
    ours = Message("INVITE", "sip:911@127.0.0.1:5060", headers=DIALOG + parties)
    write_parts(ours, [OURS])
    replay(saved, ours)
    return parse(bytes(ours))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\n", "\r", "\r\r\n"])
def test_files_from_any_editor(encoding, line_end):
    message = invite(located(CIVIC), From='"Test Café" <tel:9195550100>')
    text = re.sub(r"Content-Length: \d+\r\n", "Content-Length: 7\r\n ", bytes(message).decode())
    saved = read_file(("\r\n" + text).replace("\r\n", line_end).encode(encoding))
    assert read_caller(saved) == read_caller(message)


@pytest.mark.parametrize("data", [b"", b"\x89PNG\r\n", b"callback,lat\n"])
def test_other_files_are_refused(data):
    with pytest.raises(SipError):
        read_file(data)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("invite/*")), ids=lambda path: path.name)
def test_a_replayed_sample_says_the_same_from_our_address(path):
    saved = read_file(path.read_bytes())
    message = replayed(saved)
    before, after = read_caller(saved), read_caller(message)
    assert (after.callback, after.location, after.name) == (before.callback, before.location, before.name)
    assert (after.nena_call_id, len(after.warnings)) == (before.nena_call_id, len(before.warnings))
    assert called_user(message) == called_user(saved)
    assert [part for part in read_parts(message)[0] if part.content_type == SDP] == [OURS]
    assert read_parts(message)[1] == read_parts(saved)[1]
    assert set(re.findall(rb"\d+\.\d+\.\d+\.\d+", bytes(message))) == {b"127.0.0.1"}
    assert [(name, *message.get_all(name)) for name, _ in DIALOG] == DIALOG
    assert re.fullmatch(r"(<sip:\w+@127\.0\.0\.1:5060;[\w;=]+>)?", message.get("Route"))
    assert after.location_uris == ()


@pytest.mark.parametrize("encoded", [False, True])
def test_nothing_saved_can_be_contacted(encoded):
    part = located(point(), extra='<a ref="https://saved.example/1"/><b>sip:x@saved.example</b>')
    saved = invite(
        part,
        uri="sip:911@saved.example:5080;maddr=saved.example;user=phone",
        From='"Test Caller" <sip:9195550100@[2001:db8::1]>;tag=theirs',
        To="<sip:911@saved.example>;tag=theirs",
        Record_Route="<sip:saved.example;lr>",
        P_Asserted_Identity="<sip:+15185550111@saved.example;maddr=saved.example;oli=62>",
        Geolocation="<https://saved.example/2>, <cid:here@example.com>, <pres:a@saved.example>",
        Call_Info="<http://saved.example/3>;purpose=EmergencyCallData.Comment",
        X_Site="kept",
    )
    if encoded:
        headers = b"Content-Transfer-Encoding: base64\r\n\r\n"
        saved.body = saved.body.replace(b"\r\n" + part.content, headers + base64.b64encode(part.content))
    message = replayed(saved)
    everything = bytes(message) + b"".join(part.content for part in read_parts(message)[0])
    assert not re.search(rb"saved\.example|2001:db8|192\.0\.2|theirs", everything)
    assert b'"http://www.opengis.net/gml"' in everything
    assert (message.uri, message.get("X-Site")) == ("sip:911@127.0.0.1:5060;user=phone", "kept")
    caller = read_caller(message)
    assert (caller.callback, caller.class_of_service, caller.location.lat) == ("5185550111", "WRLS", 35.5)


def test_a_saved_invite_without_an_offer_gets_ours():
    saved = invite(located(point()))
    write_parts(saved, [located(point())])
    assert read_parts(replayed(saved))[0] == [OURS, located(point())]
