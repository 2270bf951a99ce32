import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.sip.headers import NameAddr, Uri, Via


@pytest.mark.parametrize(
    ("text", "uri"),
    [
        ("sip:911@host:5060;user=phone;lr", Uri("sip", "911", "host", 5060, {"user": "phone", "lr": None})),
        ("sips:[2001:db8::1]:5061", Uri("sips", "", "2001:db8::1", 5061)),
        (
            "sip:+19195550100;oli=62@host?Replaces=a",
            Uri("sip", "+19195550100;oli=62", "host", headers="Replaces=a"),
        ),
        ("tel:911;phone-context=+1", Uri("tel", "911", params={"phone-context": "+1"})),
        ("urn:service:sos.fire", Uri("urn", "service:sos.fire")),
    ],
)
def test_uris_read_and_write(text, uri):
    assert Uri.parse(text) == uri
    assert str(uri) == text


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("sip:a@b;tag=1", "<sip:a@b>;tag=1"),
        ('sip:a@b;+sip.instance="<urn:uuid:1>"', '<sip:a@b>;+sip.instance="<urn:uuid:1>"'),
        ("Test Caller <SIP:a:secret@b:99999; lr> ; TAG = 1", '"Test Caller" <sip:a@b;lr>;tag=1'),
        (r'"a <b> \"c\"" <tel:911>', r'"a <b> \"c\"" <tel:911>'),
        ("<sip:a@b:\x1d 5070>", "<sip:a@b:5070>"),
        ('"Unclosed <sip:a@b', '"Unclosed" <sip:a@b>'),
    ],
)
def test_addresses(text, written):
    assert str(NameAddr.parse(text)) == written


def test_via():
    via = Via.parse("SIP / 2.0 / tcp [::1]:5070 ;rport;branch=z9hG4bK1")
    assert (via.transport, via.host, via.port, via.branch) == ("TCP", "::1", 5070, "z9hG4bK1")
    assert str(via) == "SIP/2.0/TCP [::1]:5070;rport;branch=z9hG4bK1"


@given(st.lists(st.sampled_from([*'<>"\\;:@[]=? a1²', "sip:", "SIP/2.0/UDP "])).map("".join))
def test_noise_gives_a_usable_port_or_none(text):
    for port in (Uri.parse(text).port, NameAddr.parse(text).uri.port, Via.parse(text).port):
        assert port is None or 0 < port < 65536


@given(st.text(st.characters(exclude_characters="\n")))
def test_any_display_name_survives(name):
    address = NameAddr(Uri("sip", "a", "b"), name, {"tag": "1"})
    assert NameAddr.parse(str(address)) == address
