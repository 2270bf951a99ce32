import re
import unicodedata
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keypulse.sip.body import PIDF, Part
from keypulse.sip.caller import Service
from keypulse.sip.content import moved, read_caller
from keypulse.sip.message import parse
from tests.sip.content.build import ADDRESS, CIVIC, block, invite, located, point, shape
from tests.sip.content.test_writer import passed_on

WIRELESS = block("ServiceInfo", DataProviderReference="r1", ServiceType="wireless")


def test_geolocation_orders_the_documents():
    parts = located(point("1 1") + CIVIC, cid="a"), located(point("2 2"), cid="b@c")
    caller = read_caller(invite(*parts, Geolocation="<CID:b%40c>, <https://lis.example/1;x>;a=b, <cid:a>"))
    assert (caller.location.lat, caller.location.civic) == (2, ADDRESS)
    assert caller.location_uris == ("https://lis.example/1;x",)


@pytest.mark.parametrize(
    ("message", "warning"),
    [
        (invite(located(point()), Geolocation="<cid:wrong>"), "cid:wrong"),
        (invite(located(point()), Geolocation=""), "no Geolocation"),
        (invite(replace(located(point()), content_type="text/plain")), "text/plain"),
        (invite(Part(PIDF, b"\xff\0junk", "junk"), located(point())), "encoding"),
    ],
)
def test_a_mislabelled_location_is_taken_with_a_warning(message, warning):
    caller = read_caller(message)
    assert caller.location.lat == 35.5
    assert warning in caller.warnings[0]


@pytest.mark.parametrize(
    ("fields", "method", "service", "code"),
    [
        ({"ServiceType": "POTS", "ServiceEnvironment": "Residence"}, "Manual", Service.WIRELINE, "RESD"),
        ({"ServiceType": "digital", "ServiceEnvironment": "business"}, "", Service.WIRELINE, "BUSN"),
        ({"ServiceType": "MLTS-hosted"}, "", Service.WIRELINE, "PBXB"),
        ({"ServiceType": "POTS"}, "", Service.WIRELINE, None),
        ({"ServiceType": "OTT", "ServiceMobility": "Mobile"}, "A-GPS", Service.VOIP, "VOIP"),
        ({"ServiceType": "wireless"}, "", Service.WIRELESS, "WRLS"),
        ({"ServiceType": "wireless"}, "Manual", Service.WIRELESS, "WRLS"),
        ({"ServiceType": "wireless"}, "cell", Service.WIRELESS, "WPH1"),
        ({"ServiceMobility": "Mobile"}, "GPS", Service.WIRELESS, "WPH2"),
        ({}, "Cell", Service.WIRELESS, "WPH1"),
        ({}, "OTDOA", Service.WIRELESS, "WPH2"),
        ({}, "GPS", None, None),
    ],
)
def test_class_of_service(fields, method, service, code):
    caller = read_caller(invite(located(point(), method), block("ServiceInfo", **fields)))
    assert (caller.service, caller.class_of_service) == (service, code)


def test_blocks_count_alike_as_parts_and_in_provided_by():
    blocks = [
        block("ProviderInfo", DataProviderReference="r0", DataProviderString="Transit Net"),
        block("ProviderInfo", DataProviderReference="r1", DataProviderString="Example Mobile"),
        block("SubscriberInfo", SubscriberData="<vcard><fn><text>Test Caller</text></fn></vcard>"),
        WIRELESS,
    ]
    inline = f"<gp:provided-by>{''.join(part.content.decode() for part in blocks)}</gp:provided-by>"
    for message in (invite(located(point()), *blocks), invite(located(point(), extra=inline))):
        caller = read_caller(message)
        assert (caller.carrier, caller.name, caller.service) == (
            "Example Mobile",
            "Test Caller",
            Service.WIRELESS,
        )


def test_a_move_replaces_the_location_and_nothing_else():
    before = read_caller(invite(located(point() + CIVIC, "Cell"), WIRELESS))
    update = located(point("36 -79"), "GPS")
    after = moved(before, invite(update, From="<sip:other@example.com>"))
    assert (after.location.lat, after.location.civic, after.class_of_service) == (36, {}, "WPH2")
    assert (after.callback, after.warnings) == ("9195550100", ())
    assert [attachment.content for attachment in after.attachments] == [update.content, WIRELESS.content]
    for unmoved in (invite(), invite(update), invite(located(point("99 99")))):
        assert moved(after, unmoved) is None
    by_reference = moved(after, invite(Geolocation="<https://lis.example/2>"))
    assert by_reference == replace(after, location_uris=("https://lis.example/2",))
    assert moved(by_reference, invite()) is None
    assert moved(by_reference, invite(located(point("37 -80")))).location_uris == ()


RICH = invite(
    located(shape("ArcBand", innerRadius=1, outerRadius=9, startAngle=0, openingAngle=90) + CIVIC, "Cell"),
    located(
        "<gs:Prism><gml:posList>1 1 1 1 2 1 2 2 1 1 1 1</gml:posList><gs:height>3</gs:height></gs:Prism>"
    ),
    block("ProviderInfo", DataProviderString="Example Mobile"),
    WIRELESS,
    P_Asserted_Identity='"Test Caller" <tel:+15185550111>',
    Call_Info="<urn:emergency:uid:callid:0123456789:example.com>",
)
START, REST = re.sub(rb"[0-9a-f]{24}", b"boundary", bytes(RICH)).split(b"\n", 1)
TOKENS = re.findall(rb"<[^<>]*>|[\w.-]+|\s+|.", REST)
junk = st.sampled_from(
    [*TOKENS, b"", b"\x1b", b"\xc2\x9b", b"\xe2\x80\xae", b"&#27;", b"1e308", b"-0", b"%1b"]
)


@settings(max_examples=300)
@given(st.dictionaries(st.integers(0, len(TOKENS) - 1), junk | st.binary(max_size=3), max_size=12))
def test_a_damaged_invite_gives_a_sound_caller_that_can_be_passed_on(damage):
    caller = read_caller(
        parse(START + b"\n" + b"".join(damage.get(i, token) for i, token in enumerate(TOKENS)))
    )
    assert "the body could not be read" not in caller.warnings
    assert re.fullmatch(r"[0-9]{10}|None", str(caller.callback))
    texts = [caller.name, caller.carrier, caller.other_number, caller.nena_call_id, *caller.warnings]
    if at := caller.location:
        assert at.civic or (abs(at.lat) <= 90 and abs(at.lon) <= 180)
        texts += [at.method, *at.civic.values()]
    assert not any(unicodedata.category(char)[0] == "C" for text in texts for char in text or "")
    assert passed_on(caller).callback == caller.callback


@pytest.mark.parametrize(("size", "most"), [(10, 64), (100_000, 3)])
def test_updates_cannot_pile_up_attachments(size, most):
    caller = read_caller(invite(located(point("1 1"))))
    for index in range(2, 80):
        data = Part(f"application/EmergencyCallData.Kind{index}+json", b"1" * size)
        caller = moved(caller, invite(located(point(f"{index} 1")), data))
    kinds = [each.content_type for each in caller.attachments]
    assert (len(kinds), kinds[0], "kind79" in kinds[1]) == (most, PIDF, True)
