"""One budget of work for each message. Work is counted here, and `tests.bench.hostile_input` times it."""

import gzip
import sys
import zlib

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from keypulse.sip import sdp
from keypulse.sip.body import PIDF, read_parts, write_parts
from keypulse.sip.budget import WORK, Budget, document, fair_share, head
from keypulse.sip.content import describe, is_emergency, nanp, read_caller, read_location
from keypulse.sip.content.text import decode
from keypulse.sip.dialog import Peer
from keypulse.sip.edge import compose
from keypulse.sip.message import MAX_MESSAGE, Framer, Message, SipError, glance, parse
from tests.sip.content.build import ADDRESS, CIVIC, held_by, pidf, point, presence
from tests.sip.hostile import (
    HOLDER,
    HOSTILE,
    LARGE,
    ORDINARY,
    PLACE,
    SDP,
    TCP,
    beside,
    header,
    joined,
    located,
    part,
    request,
    set_body,
)

PEER = Peer("tcp", "192.0.2.9", 5060)
OFFER = b"v=0\r\nc=IN IP4 192.0.2.9\r\nm=audio 4000 RTP/AVP 0 101\r\na=rtpmap:101 telephone-event/8000\r\n"
JUNK = "<a/>" * 20_000
MOST_LINES = 120_000
"""Of Python, for all that `take` does."""


def take(data):
    """All that the main process does with an INVITE's bytes."""
    (invite,) = Framer().feed(data)
    assert is_emergency(invite)
    offer, caller = compose.description(invite, PEER)[1], read_caller(invite)
    compose.carried(invite)
    write_parts(onward := Message(), describe(caller, "example.test")[1])
    assert len(onward.body) < MAX_MESSAGE
    return offer, caller, bytes(compose.response(invite, PEER, 183, "ours"))


def refuse(data):
    (invite,) = Framer(glance).feed(data)
    return bytes(compose.response(invite, PEER, 403, "ours"))


def counted(action, data):
    """How many lines of Python it ran, and its result."""
    lines = 0

    def count(frame, event, argument):
        nonlocal lines
        lines += 1
        return count

    before = sys.gettrace()
    sys.settrace(count)
    try:
        result = action(data)
    finally:
        sys.settrace(before)
    return lines, result


@pytest.mark.parametrize("size", [TCP, 40_000, 8000])
@pytest.mark.parametrize("name", HOSTILE)
def test_junk_costs_bounded_work_and_nothing_that_stands_beside_it(name, size):
    lines, (offer, caller, response) = counted(take, HOSTILE[name].dress(request(), OFFER, size))
    assert lines < MOST_LINES
    assert offer.lines[0] == "m=audio 4000 RTP/AVP 0 101"
    assert caller.callback == "9195550100"
    assert caller.location.civic == ADDRESS
    assert (compose.tag(parse(response), "From"), compose.top_via(parse(response)).branch) == (
        "5",
        "z9hG4bK7",
    )


@pytest.mark.parametrize("name", [*HOSTILE, *LARGE])
def test_a_glance_is_enough_for_a_short_refusal(name):
    lines, response = counted(refuse, (HOSTILE | LARGE)[name].dress(request(), OFFER))
    assert lines < MOST_LINES // 10
    assert len(response) < 20_000
    assert (compose.top_via(parse(response)).branch, parse(response).get("CSeq")) == ("z9hG4bK7", "1 INVITE")


@pytest.mark.parametrize("name", LARGE)
def test_a_real_large_message_is_read_whole(name):
    data = LARGE[name].dress(sent := request(), OFFER)
    _, caller, response = take(data)
    assert caller.warnings == ()
    assert parse(data).headers[:-1] == sent.headers
    assert parse(response).get_all("Via") == parse(refuse(data)).get_all("Via") == sent.get_all("Via")
    assert len(caller.attachments) == data.count(b"+xml\r\n")
    assert all(attachment.content in data for attachment in caller.attachments)
    assert (caller.location.shape == "Polygon") == ("polygon" in name)


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("Via with commas", "shortened: Via"),
        ("a thousand routes", "shortened: Record-Route"),
        ("a long Request-URI", "shortened: the Request-URI"),
        ("lines that are no headers", "over 2000 lines"),
        ("many parts", "found by its look, among the parts that were ignored"),
        ("many part headers", "too costly to unpack"),
        ("idle deflate blocks", "too costly to unpack"),
        ("gzip bombs", "too large once decompressed"),
        ("many XML parts", "its largest parts were ignored"),
        ("many elements", "only its places were taken"),
        ("many codecs", "the SDP is too long"),
    ],
)
def test_what_is_left_out_is_a_warning(name, warning):
    assert warning in " ".join(take(HOSTILE[name].dress(request(), OFFER))[1].warnings)


def test_the_head_and_the_body_share_one_budget():
    def attachments(*kinds):
        message = request()
        data = [junk.dress(message, OFFER, 40_000) for junk in kinds][-1]
        return len(read_parts(parse(data))[0])

    parts = HOSTILE["many XML parts"]
    assert attachments(HOSTILE["Route with commas"], parts) < attachments(parts)


def test_a_body_is_inflated_once_for_its_sdp_and_its_caller(monkeypatch):
    invite, made, real = parse(ORDINARY.dress(request(), OFFER)), [], zlib.decompressobj
    invite.set("Content-Encoding", "gzip")
    invite.body = gzip.compress(invite.body)
    monkeypatch.setattr(zlib, "decompressobj", lambda bits: made.append(bits) or real(bits))
    assert take(bytes(invite))[1].location.civic == ADDRESS
    assert len(made) == 1


def test_a_body_that_has_changed_is_read_again():
    message = parse(ORDINARY.dress(request(), OFFER))
    assert read_parts(message)[0][1].content == PLACE
    message.body = message.body.replace(b"Elm", b"Oak")
    assert b"Oak" in read_parts(message)[0][1].content


def test_a_location_after_its_sdp_and_too_many_parts_is_found():
    data = beside(lambda size: [part(OFFER, SDP), *[part("a")] * 100]).dress(request(), OFFER)
    assert [each.content for each in read_parts(parse(data))[0] if each.content_type == PIDF] == [PLACE]


def test_a_header_that_only_the_configuration_names_is_bounded_too():
    invite = parse(header("X-Ani", "<tel:+19195550177>@", ",a").dress(request(), OFFER))
    assert len(invite.values("X-Ani")) < 400
    assert read_caller(invite, callback_headers=["X-Ani"]).callback == "9195550177"


def test_a_number_between_two_lots_of_junk_is_kept():
    junk = header("From", f'"{"a" * 100_000}" <tel:+19195550177>;tag=5{";a" * 50_000}', "a")
    assert read_caller(parse(junk.dress(request(), OFFER))).callback == "9195550177"


@given(st.integers(60, 400), st.sampled_from(["-", "-;", "-,", "%2d", '"', "\\"]))
def test_a_shortened_value_is_within_its_share_and_is_no_new_number(work, filler):
    (short,) = head.shorten([f"<tel:+1919555{filler * 9000}7{filler * 9000}0177>"], work)
    assert head.cost(short) <= work + 20
    assert nanp(short) is None


@given(st.lists(st.integers(0, 1000)), st.integers(0, 3000))
@example([1, 1, 500, 900], 102)
def test_a_fair_share_is_the_most_that_the_work_allows(costs, work):
    share = fair_share(costs, work)
    assert sum(min(cost, share) for cost in costs) <= work
    assert share == max(costs, default=0) or sum(min(cost, share + 1) for cost in costs) > work


def test_a_stage_spends_from_the_whole_and_leaves_it_half():
    whole = Budget(100)
    stage = whole.half()
    assert (stage.spend(30), stage.spend(30), whole.left) == (True, False, 70)


def test_an_excerpt_keeps_the_method_and_the_order_of_places():
    text = presence(held_by("person", point("1 1"), "GPS"), JUNK, held_by("device", JUNK + CIVIC, "Cell"))
    expected = presence(held_by("person", point("1 1"), "GPS"), held_by("device", CIVIC, "Cell"))
    assert document.excerpt(text, Budget()) == expected
    location, warnings = read_location(text)
    assert (location, "too large" in warnings[0]) == (read_location(expected)[0], True)


@pytest.mark.parametrize(
    "text",
    [
        presence(JUNK, f"<!-- {held_by('tuple', CIVIC)} -->"),
        presence(JUNK, f"<![CDATA[{held_by('tuple', CIVIC)}]]>"),
        pidf(f"<relative-location>{JUNK}<offset>{point()}</offset></relative-location>"),
        pidf("", extra=f"<provided-by>{JUNK}{CIVIC}</provided-by>"),
        pidf(f"<Polygon><pos>1 1</pos><pos>1 2</pos><pos>2 2</pos>{JUNK}<pos>9 9</pos></Polygon>"),
        pidf(point(), f"Cell{JUNK}"),
        pidf(point() + JUNK + "<tuple></tuple>" * 1000, "Cell"),
        f"<EmergencyCallData.ProviderInfo>{JUNK}{CIVIC}</EmergencyCallData.ProviderInfo>".encode(),
    ],
    ids=["comment", "cdata", "offset", "provider", "half a ring", "long method", "far method", "block"],
)
def test_an_excerpt_gives_no_place_that_the_sender_did_not(text):
    assert read_location(text)[0] is None


def test_an_excerpt_of_an_sdp_gives_the_same_streams():
    key = b"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + b"k" * 40
    lines = [b"v=0", b"c=IN IP4 192.0.2.7", b"a=sendonly", b"m=video 6 RTP/AVP 96", b"a=mid:v"]
    lines += [b"m=audio 4000 RTP/SAVP 97 8 101", b"a=rtpmap:97 PCMU/8000", b"a=rtcp:4009", b"a=mid:a", key]
    lines += [b"m=text 8 RTP/SAVP 98", b"a=rtpmap:98 t140/1000", b"a=fmtp:98 cps=9", b"a=recvonly", key, b""]
    plain, padded = (sdp.read(gap.join(lines), "") for gap in (b"\r\n", b"\r\n" + b"a=x\r\n" * 2000))
    assert (padded, len(plain.texts)) == (plain, 1)


@pytest.mark.parametrize("blank", [b"\n\n", b"\n\r\n"])
@pytest.mark.parametrize("length", [*range(4060, 4070), 50_000])
def test_the_end_of_a_long_head_is_found(length, blank):
    message = parse(b"INVITE tel:911 SIP/2.0\nSubject: " + b"a" * length + blank + b"a\n\nb\n\r\nc")
    assert (len(message.get("Subject")), message.body) == (length, b"a\n\nb\n\r\nc")


def test_a_glance_at_a_message_past_the_limit_can_still_refuse_it():
    (error,) = Framer(glance).feed(ORDINARY.dress(request(), OFFER + bytes(MAX_MESSAGE)))
    assert (type(error), error.status, error.message.get("Call-ID")) == (SipError, 513, "call")


def test_junk_in_every_place_at_once_leaves_the_sdp_and_the_location():
    message = request()
    HOSTILE["every header at once"].dress(message, OFFER, 60_000)
    crowd = [part("a", *["a:b"] * 30)] * 60
    set_body(message, *crowd, part(OFFER + b"a=x\r\n" * 4000, SDP), located(presence(JUNK, HOLDER)))
    offer, caller, _ = take(bytes(message))
    assert (offer.address, caller.callback, caller.location.civic) == ("192.0.2.9", "9195550100", ADDRESS)


@pytest.mark.parametrize("formats", [b"0" + b" 10" * 80_000, b"10 " * 80_000 + b"0"], ids=["first", "last"])
def test_a_codec_at_either_end_of_an_endless_media_line_is_found(formats):
    offer = sdp.read(b"v=0\r\nc=IN IP4 192.0.2.9\r\nm=audio 4000 RTP/AVP " + formats + b"\r\n", PEER.host)
    assert offer.lines[0] == "m=audio 4000 RTP/AVP 0"


@pytest.mark.parametrize(("strays", "letter"), [(3, "é"), (2000, "Ã©")])
def test_a_few_stray_bytes_are_mended_and_many_mean_another_encoding(strays, letter):
    assert decode("é".encode() + b"\x81\xf1" * strays, None, []) == letter + "ñ" * strays


def test_even_a_short_part_is_charged_for_being_parsed():
    message = Message(headers=[("Content-Type", "multipart/mixed;boundary=top")], spent=WORK // 2)
    message.body = joined([part("<a>")] * 60)
    parts, warnings = read_parts(message)
    assert (40 < len(parts) < 50, "too costly" in warnings[0]) == (True, True)
