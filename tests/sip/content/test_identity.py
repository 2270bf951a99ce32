import pytest

from keypulse.sip.caller import Service
from keypulse.sip.content import (
    called_user,
    is_emergency,
    nanp,
    read_caller,
    read_document,
    service_under_test,
)
from tests.sip.content.build import invite, presence

CALL = "urn:emergency:uid:callid:0123456789:example.com"


@pytest.mark.parametrize(
    "text",
    [
        "9195550100",
        "1-919-555-0100",
        "+1 (919) 555.0100",
        "tel:+1-919-555-0100;ext=12",
        "tel:555-0100;phone-context=+1-919",
        "tel:9195550100;phone-context=+1919",
        "tel:9195550100;phone-context=example.com",
        "sip:9195550100",
        '"Test, Caller" <sips:%2B19195550100;npdi;rn=+15185550199@[::1];user=phone>;tag=1',
    ],
)
def test_spellings(text):
    assert nanp(text) == "9195550100"


@pytest.mark.parametrize(
    "text",
    [
        *("", "911", "5550100", "0195550100", "9190550100", "91955501000", "x9195550100", "٩١٩٥٥٥٠١٠٠"),
        *("+9195550100", "+4312345678", "+4420794601", "442079460100", "011442079460100", "4930555010"),
        *("tel:4312345678;phone-context=+43", "sip:202.255.25.10"),
    ],
)
def test_what_is_not_north_american(text):
    assert nanp(text) is None


@pytest.mark.parametrize(
    ("asserted", "sender", "expected"),
    [
        ("<tel:+15185550111>", "<tel:9195550100>", ("5185550111", None, False)),
        ("<sip:desk@example.com>, <tel:+15185550111>", "<tel:9195550100>", ("5185550111", None, False)),
        ("<sip:desk@example.com>", "Caller, Test <tel:9195550100>", ("9195550100", None, False)),
        ("<tel:+15185550111>", "<sip:anonymous@anonymous.invalid>", ("5185550111", None, False)),
        ("", "<sip:911-012-3456@example.com>", ("9110123456", None, False)),
        ("", '"Anonymous" <sip:Restricted@example.com>', (None, None, True)),
        ("", "<sip:unavailable@unknown.invalid>", (None, None, False)),
        ("", "", (None, None, False)),
        ("", "<sip:desk@example.com>", (None, "desk@example.com", False)),
        ("<sip:desk@example.com>", "<sip:4012@example.com>", (None, "4012", False)),
        ("<tel:+44-20-7946-0100>", "<tel:9195550100>", (None, "+442079460100", False)),
        ("<sip:2079460100@example.com>", "<tel:+442079460100>", (None, "+442079460100", False)),
        ("<sip:4312345678@example.com>, <tel:+4312345678>", "", (None, "+4312345678", False)),
    ],
)
def test_who_is_calling(asserted, sender, expected):
    caller = read_caller(invite(P_Asserted_Identity=asserted, From=sender))
    assert (caller.callback, caller.other_number, caller.anonymous) == expected
    assert bool(caller.warnings) == (caller.callback is None)


def test_a_header_is_a_callback_or_a_key_never_both():
    message = invite(P_Charge_Info="<tel:+19195110001>", X_CBN="(518) 555-0111")
    assert read_caller(message).key == "9195110001"
    caller = read_caller(message, callback_headers=["X-CBN", "p-charge-info"])
    assert (caller.callback, caller.key) == ("5185550111", None)
    assert read_caller(invite(P_Charge_Info="<tel:+19195550100>")).key is None


def test_an_untrusted_sender_asserts_nothing():
    message = invite(P_Asserted_Identity="<tel:+15185550111;oli=62>", P_Charge_Info="<tel:+19195110001>")
    caller = read_caller(message, trusted=False)
    assert (caller.callback, caller.key, caller.service) == ("9195550100", None, None)
    assert "not trusted" in caller.warnings[0]
    assert read_caller(invite(), trusted=False).warnings == ()


@pytest.mark.parametrize(
    ("sender", "service"),
    [
        ("<sip:9195550100;isup-oli=61@example.com>", Service.WIRELESS),
        ("<sip:9195550100@example.com;oli=62>", Service.WIRELESS),
        ('<tel:9195550100>;isup-oli="63"', Service.WIRELESS),
        ("<tel:9195550100;oli=00>", None),
    ],
)
def test_originating_line_information(sender, service):
    assert read_caller(invite(From=sender)).service is service


def test_names_are_safe_and_bounded():
    name = "Caf\udce9\x1b\x03\x9b\u202e Test" + "x" * 999
    assert read_caller(invite(From=f'"{name}" <tel:9195550100>')).name == ("Café Test" + "x" * 999)[:200]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (f"<{CALL}>;purpose=emergency-CallId", (CALL, None)),
        (CALL, (CALL, None)),
        ("<urn:nena:uid:incidentid:1:a>;purpose=nena-IncidentId", (None, "urn:nena:uid:incidentid:1:a")),
        (
            "<urn:nena:uid:1>;purpose=CallId,<urn:nena:uid:2>; purpose=IncidentId",
            ("urn:nena:uid:1", "urn:nena:uid:2"),
        ),
        ("<https://example.com/a.png>;purpose=icon", (None, None)),
        (f"<{CALL}\x1b>", (None, None)),
    ],
)
def test_identifiers(value, expected):
    caller = read_caller(invite(Call_Info=value))
    assert (caller.nena_call_id, caller.nena_incident_id) == expected


@pytest.mark.parametrize(
    ("uri", "expected"),
    [
        *(
            (uri, True)
            for uri in ("URN:Service:SOS", "urn:service:sos.animal-control", "sips:911@a", "sip:911")
        ),
        *(
            (uri, True)
            for uri in ("tel:9-1-1;phone-context=+1", "sip:%39%31%31;phone-context=+1919@a;user=phone")
        ),
        *(
            (uri, False)
            for uri in ("urn:service:sosx", "urn:service:test.sos", "sip:9110@a", "sip:a@b", "urn:911")
        ),
    ],
)
def test_emergency_in_either_place(uri, expected):
    assert is_emergency(invite(uri=uri, To="<sip:a@b>")) is expected
    assert is_emergency(invite(uri="sip:a@b", To=f"<{uri}>")) is expected


def test_an_esinet_call_to_a_named_element_needs_both_markings():
    marks = {"Resource_Priority": "esnet.1", "Call_Info": CALL}
    assert is_emergency(invite(uri="sip:psap@a", **marks))
    assert not any(is_emergency(invite(uri="sip:psap@a", **{name: marks[name]})) for name in marks)
    assert not any(is_emergency(invite(uri=uri, **marks)) for uri in ("sip:411@a", "urn:service:test.sos"))


@pytest.mark.parametrize(
    ("uri", "to", "tested", "emergency"),
    [
        ("URN:service:TEST.sos.fire", "sip:a@b", "urn:service:test.sos.fire", False),
        ("sip:911@a", "urn:service:test.sos", "urn:service:test.sos", False),
        ("urn:service:test.sos", "sip:911@a", "urn:service:test.sos", False),
        ("urn:service:test:sos", "sip:911@a", "urn:service:test:sos", False),
        ("urn:service:sos", "urn:service:test.sos", None, True),
        ("urn:service:test.counseling", "sip:a@b", None, False),
    ],
)
def test_the_first_service_urn_tells_a_test_from_an_emergency(uri, to, tested, emergency):
    message = invite(uri=uri, To=f"<{to}>")
    assert (service_under_test(message), is_emergency(message)) == (tested, emergency)


def test_called_user():
    assert called_user(invite(uri="sip:+1-919-555-0111@a", To="URN:service:sos")) == [
        "9195550111",
        "urn:service:sos",
    ]


@pytest.mark.parametrize(
    "entity", ["pres:+19195550100@example.com", "tel:+1-919-555-0100", "sip:9195550100@a"]
)
def test_a_bare_document_names_its_caller(entity):
    assert read_document(presence(entity=entity)).callback == "9195550100"
