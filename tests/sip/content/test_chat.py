import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.sip.body import PIDF, Part, read_parts, write_parts
from keypulse.sip.content.alerts import CAP
from keypulse.sip.content.chat import ACCEPTED, CPIM, read_chat, without_words
from keypulse.sip.message import Message

COMPOSING = Part("application/im-iscomposing+xml", b"<isComposing><state>active</state></isComposing>")
PLACE = Part(PIDF, b"<presence/>", "place")
ALERT = b"""<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2"><identifier>7</identifier>
<status>Actual</status><msgType>Alert</msgType><info><category>Fire</category><event>Smoke</event>
<severity>Severe</severity><senderName>Larkfield Alarms</senderName>
<description>Detector 4
has tripped</description><parameter><valueName>Zone</valueName><value>Attic</value></parameter>
<area><areaDesc>Upstairs</areaDesc></area></info></alert>"""
ENVELOPE = b"From: <im:a@example.com>\r\nTo: <im:b@example.com>\r\n"


def message(*parts):
    write_parts(built := Message("MESSAGE", "urn:service:sos"), parts)
    return built


def wrapped(inner):
    head = f"\r\nContent-Type: {inner.get('Content-Type')}\r\n\r\n".encode()
    return Part(CPIM, ENVELOPE + head + inner.body)


@pytest.mark.parametrize(
    ("part", "text"),
    [
        (Part("text/plain", "café".encode()), "café"),
        (Part("text/plain", "café".encode("latin-1"), charset="ISO-8859-1"), "café"),
        (Part("text/plain", "café".encode("utf-16"), charset="UTF-16"), "café"),
        (Part("text/plain", "火事".encode("utf-16-be"), charset="UTF-16BE"), "火事"),
        (Part("text/plain", "пожар".encode("koi8-r"), charset="koi8-r"), "пожар"),
        (Part("text/plain", b"caf\xe9", charset="punycode"), "café"),
        (Part("text/plain", b" a\b\b\x1b\x00\tb\r\n\r\nc\r\n"), "a b\nc"),
        (Part("text/html", b"<style>p{}</style><p>2 &lt; 3</p>\n<b>go</b><br>now"), "2 < 3\ngo\nnow"),
        (Part(CPIM, ENVELOPE + b"\r\nContent-Type: text/plain\r\n\r\none\r\n\r\ntwo"), "one\ntwo"),
        (Part(CPIM, ENVELOPE + b"Content-Type: text/plain\r\n\r\none\r\n\r\ntwo"), "one\ntwo"),
        (Part(CPIM, ENVELOPE + b"\r\nContent-type: text/plain;charset=cp1251\r\n\r\n\xe4\xe0"), "да"),
        (wrapped(message(Part("text/plain", b"help"), PLACE)), "help"),
    ],
)
def test_the_words_are_found(part, text):
    assert read_chat(message(part)).text == text
    assert read_chat(message(PLACE, part)).text == text


def test_a_compressed_or_unlabelled_body_is_read():
    assert read_chat(Message(headers=[("e", "gzip")], body=gzip.compress(b"help"))).text == "help"


def test_alternatives_are_read_once():
    assert read_chat(message(Part("text/plain", b"help"), Part("text/html", b"<i>help</i>"))).text == "help"


@pytest.mark.parametrize("part", [COMPOSING, Part("message/imdn+xml", b"<imdn/>")])
def test_typing_indications_and_receipts_say_nothing(part):
    for each in message(part), message(wrapped(message(part))), message(part, PLACE):
        said = read_chat(each)
        assert (said.text, said.unreadable, said.status_only) == ("", (), True)
    assert not read_chat(message(part, Part("text/plain", b"help"))).status_only
    assert not read_chat(message(PLACE)).status_only


def test_a_picture_is_named():
    picture = Part("image/png", b"\x89PNG")
    assert read_chat(message(picture)).unreadable == ("image/png",)
    assert (
        read_chat(message(Part("text/plain", b"him"), picture)).text
        == "him (attachment not shown: image/png)"
    )


def test_wrappers_are_opened_only_so_deep():
    deep = message(wrapped(message(wrapped(message(wrapped(message(Part("text/plain", b"help"))))))))
    assert (read_chat(deep).text, read_chat(deep).unreadable) == ("", (CPIM,))


def test_an_alert_becomes_lines():
    said = read_chat(message(Part(CAP, ALERT, "alert"), PLACE))
    assert said.alert
    assert said.text.split("\n") == [
        "Automatic alert",
        "Smoke",
        "Detector 4 has tripped",
        "Area: Upstairs",
        "Severity: Severe",
        "From: Larkfield Alarms",
        "Zone: Attic",
    ]


@pytest.mark.parametrize(
    ("document", "heading"),
    [
        (ALERT.replace(b"Actual", b"Exercise"), "Automatic alert (Exercise)"),
        (ALERT.replace(b">Alert<", b">Cancel<"), "Automatic alert (Cancel)"),
        (b"nonsense", "Automatic alert, which could not be read"),
    ],
)
def test_an_alert_that_is_not_a_plain_one_says_so(document, heading):
    assert read_chat(message(Part(CAP, document))).text.split("\n")[0] == heading


def test_a_record_can_keep_the_location_and_not_the_words():
    kept = without_words(message(Part("text/plain", b"secret"), Part(CAP, ALERT), PLACE))
    assert read_parts(kept)[0] == [PLACE]


@given(st.sampled_from(ACCEPTED), st.binary() | st.text("<>&#;/9a \r\n-:").map(str.encode))
def test_any_body_gives_plain_lines(kind, body):
    text = read_chat(Message(headers=[("Content-Type", kind)], body=body)).text
    assert not any(character < " " for character in text.replace("\n", ""))
