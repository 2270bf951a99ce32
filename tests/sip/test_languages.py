"""RFC 8373, from an offer to the screen and on to a transfer."""

import re

import pytest

from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.ali.screens import Screens, read_screen
from keypulse.gateway.directory.ali.settings import PsapDialect
from keypulse.gateway.directory.routing.route import Route
from keypulse.gateway.sides.esinet.settings import SipSettings
from keypulse.sip import sdp
from keypulse.sip.caller import Caller, Location
from keypulse.sip.content import read_caller
from keypulse.sip.languages import Languages
from keypulse.sip.message import Message
from tests.e2e.live import live
from tests.e2e.test_text import peer_of
from tests.gateway.rig import COUNTY
from tests.peers import needs_pjsua2
from tests.sip.msrp.chatter import stream
from tests.sip.peer import SipPeer
from tests.sip.text.typist import sdp as description

AUDIO, VIDEO = "m=audio 4000 RTP/AVP 0", "m=video 4002 RTP/AVP 31"
TEXT = ["m=text 4004 RTP/AVP 98", "a=rtpmap:98 t140/1000"]


def tags(body):
    return re.findall(r"a=hlang-\w+:([^\r]*)", body.decode())


def asked(*streams, headers=()):
    headers = [("Content-Type", "application/sdp"), *headers]
    return read_caller(
        Message("INVITE", "urn:service:sos", headers=headers, body=description(*streams))
    ).languages


def screen(*languages, **caller):
    home = Location(civic={"HNO": "12", "RD": "Alder"})
    caller = Caller(**{"callback": "9195550100", "location": home, "languages": languages} | caller)
    return Screens(PsapDialect()).render(Listing("call", caller, Route(destination="", rule=""), 0), None)


@pytest.mark.parametrize(
    ("offered", "answer"),
    [
        ([], ["en", "en"]),
        (["a=hlang-send:ko es en", "a=hlang-recv:fr-ca es"], ["fr-CA", "es"]),
        (["a=hlang-send:ES-mx"], ["es", "es"]),
        (["a=hlang-recv:fr-BE"], ["fr", "fr"]),
        (["a=hlang-send:hu", "a=hlang-recv:*"], ["en", "en"]),
    ],
)
def test_an_answer_has_one_of_our_languages_each_way_on_each_stream_that_is_taken(offered, answer):
    session = sdp.Session(lambda: Languages(["en", "es", "fr", "fr-CA"], assumed=True))
    session.inward(sdp.read(description([AUDIO, *offered], [VIDEO, *offered], TEXT), "127.0.0.1"))
    ours = session.outward(AUDIO.encode(), "127.0.0.1", sdp.TextLines(2, TEXT))
    assert [tags(each) for each in ours.split(b"m=")[1:]] == [answer, [], ["en", "en"]]


@pytest.mark.parametrize("assumed", [False, True])
def test_an_offer_lists_them_all_and_our_own_are_not_read_as_a_callers(assumed):
    session = sdp.Session(lambda: Languages(["es", "en"], assumed))
    offer = session.outward(AUDIO.encode(), "127.0.0.1", sdp.TextLines(None, TEXT))
    assert tags(offer) == ["es en"] * 4
    assert sdp.asked_languages(offer) == (() if assumed else ("es", "en"))


def test_the_callers_languages_are_only_what_its_own_offer_says():
    spanish = [AUDIO, "a=hlang-recv:es"]
    assert asked([VIDEO, "a=hlang-send:ase"], spanish, stream("a=hlang-send:pt-BR es")) == ("pt-BR", "es")
    assert asked([AUDIO], headers=[("Accept-Language", "es")]) == ()
    assert asked(spanish, headers=[("Contact", "<sip:conference@example.net>;isfocus")]) == ()
    assert asked(spanish, headers=[("Contact", "<sip:conference@example.net;isfocus>")]) == ()
    assert asked([AUDIO, f"a=hlang-send:und <b> e \x03 {'en-' * 20}x x-private vi"]) == ("vi",)
    assert len(asked([AUDIO, "a=hlang-send:" + " ".join(f"en-{n}" for n in range(999))])) == 8


def test_a_description_that_is_too_long_keeps_its_language_and_its_session():
    relays = " ".join(f"msrp://relay{n}.example.net/{'t' * 60};tcp" for n in range(4))
    body = description(stream(*["a=junk"] * 9000, "a=hlang-send:es", "a=setup:actpass", path=relays))
    [chat] = sdp.read(body, "127.0.0.1").chats
    assert (" ".join(chat.path), chat.setup, sdp.asked_languages(body)) == (relays, "actpass", ("es",))


@pytest.mark.parametrize(
    ("tag", "shown"), [("es-MX", "SPANISH"), ("zh-yue", "CANTONESE"), ("qaa-919-555-0199", "QAA")]
)
def test_the_screen_names_the_first_and_nothing_else_moves(tag, shown):
    first, *rest = screen(tag, "en").split("\n")
    assert (first, rest) == (f"919-555-0100 LANG {shown}", screen().split("\n")[1:])
    assert read_screen(screen(tag)) == read_screen(screen())


def test_a_long_callback_loses_nothing_to_the_language():
    rows = screen("ht", callback=None, other_number="somebody@long-name.example.net").split("\n")
    assert (rows[0], rows[8]) == ("somebody@long-name.example.net>", ">LANG HAITIAN CREOLE")


@pytest.mark.parametrize("languages", [["English"], ["en es"], ["en\r\na=x"], ["und"]])
def test_a_bad_setting_names_the_fix(languages):
    with pytest.raises(ValueError, match="list each apart"):
        SipSettings(languages=languages)


@needs_pjsua2
async def test_a_call_that_goes_on_by_sip_carries_the_callers_languages_or_else_ours(tmp_path):
    async with SipPeer(also_tcp=True) as agency:
        settings = f'sip.languages = ["en", "fr"]\nrouting.default = "{agency.uri}"'
        async with live(tmp_path, COUNTY, settings, lines=0) as rig, peer_of(rig) as caller:
            for offered, onward in (["a=hlang-send:ko vi"], "ko vi"), ([], "en fr"):
                caller.send(caller.call().request("INVITE", body=(await caller.rtp()).sdp(*offered)))
                invite = await agency.expect("INVITE")
                assert tags(invite.body) == [onward] * 2
                assert read_caller(invite).languages == (("ko", "vi") if offered else ())
                agency.send(agency.called(invite).response(invite, 486))
                await caller.expect(486)
                agency.inbox.clear()
