"""A recording's metadata, and what is made of a recorder's descriptions."""

from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from keypulse.sip.siprec.media import Media, Place, UnusableError
from keypulse.sip.siprec.metadata import Cast, Labelled, Participant, snapshot
from keypulse.sip.siprec.tracks import Track
from keypulse.sip.text.srtp import Key
from tests.interop.recorders import metadata_schema

CALLER = Participant("sip:+19195550100@example.test", "A <b>&\x00\u202e Caller", "caller", 10)
COUNTY = Participant("sip:county@example.test", "county", "others", 11, left=20.5)
POLICE = Participant("sip:police@example.test", None, "others", 15)
FIRE = Participant("sip:tandem.north/5185550111@example.test", None, "others", 25)
STREAMS = [
    Labelled("1", "audio", "caller"),
    Labelled("2", "audio", "others"),
    Labelled("3", "text", "caller"),
]
HEAD = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"


def document(*parties):
    return etree.fromstring(snapshot(Cast(10, parties), STREAMS, 10).content)


def flows(root, party):
    labels = {each.get("stream_id"): each[0].text for each in root.iterfind("{*}stream")}
    found = root.find(f"{{*}}participantstreamassoc[@participant_id='{party.id}']")
    return ["".join(labels[each.text] for each in found.iterfind(way)) for way in ("{*}send", "{*}recv")]


def test_a_party_sends_its_sides_streams_and_receives_those_of_the_others_who_are_present():
    root = document(CALLER, COUNTY, POLICE)
    assert [flows(root, each) for each in (CALLER, COUNTY, POLICE)] == [["13", "2"], ["", ""], ["2", "13"]]
    assert root.findtext(".//{*}disassociate-time") == "1970-01-01T00:00:20.500Z"
    assert flows(document(CALLER, POLICE, FIRE), FIRE) == ["2", "123"]


def test_a_caller_with_only_text_is_in_no_audio_stream():
    typist = Participant("sip:typist@example.test", None, "caller", 10, voiced=False)
    assert [flows(document(typist, POLICE), each) for each in (typist, POLICE)] == [["3", ""], ["2", "3"]]


def test_a_name_stays_text():
    assert document(CALLER).findtext(".//{*}name") == "A <b>& Caller"


def test_metadata_is_valid_by_the_rfcs_schema_which_can_tell():
    schema, root = metadata_schema(), document(CALLER, COUNTY, POLICE, FIRE)
    schema.assertValid(root)
    root.append(root[0])
    assert not schema.validate(root)


def offered(encrypt=False):
    tracks = {side: Track(0) for side in ("caller", "others", "all")}
    media = Media(tracks, Place("127.0.0.1", "192.0.2.1", (20000, 60000)))
    media.add_audio("caller", 0)
    media.add_audio("others", 0)
    assert b"c=IN IP4 192.0.2.1\r\n" in media.offer(encrypt=encrypt).content
    return closing(media)


@pytest.mark.parametrize(
    ("encrypt", "stream"),
    [
        (False, ""),
        (False, "m=audio 0 RTP/AVP 0"),
        (False, "m=audio 70000 RTP/AVP 0"),
        (False, "m=audio 9 RTP/AVP 18"),
        (False, "m=audio 9 RTP/AVP 96\r\na=rtpmap:96 PCMU/8000"),
        (False, "m=video 9 RTP/AVP 0"),
        (False, "m=text 9 RTP/AVP 98\r\na=rtpmap:98 t140/1000"),
        (False, "m=audio 9 RTP/AVP 0\r\nc=IN IP6 ::1"),
        (False, "m=audio 9 RTP/AVP 0\r\nc=IN IP4 224.0.0.1"),
        (False, f"m=audio 9 RTP/SAVP 0\r\n{Key.create().line()}"),
        (True, "m=audio 9 RTP/AVP 0"),
        (True, "m=audio 9 RTP/SAVP 0"),
        (True, f"m=audio 9 RTP/SAVP 0\r\n{Key.create().line()} UNENCRYPTED_SRTP"),
        (True, f"m=audio 9 RTP/SAVP 0\r\n{Key.create(suite='AES_CM_128_HMAC_SHA1_32').line()}"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_answer_that_leaves_no_way_to_send_is_refused(encrypt, stream):
    with offered(encrypt) as media, pytest.raises(UnusableError):
        media.answered(f"{HEAD}{stream}\r\n".encode(), "127.0.0.1")


def test_a_key_that_we_did_not_ask_for_does_not_pass_for_agreement_on_srtp():
    with offered() as media:
        media.answered(
            f"{HEAD}m=audio 9 RTP/AVP 0\r\na=inactive\r\na=rtcp:0\r\n{Key.create().line()}\r\n".encode(),
            "127.0.0.1",
        )
        media.offer(encrypt=True)
        assert not media.encrypted


def test_a_recorders_offer_is_answered_with_one_law_and_its_own_suite_and_tag():
    key = Key.create("7", "AES_CM_128_HMAC_SHA1_32")
    with offered(True) as media:
        stream = f"m=audio 9 RTP/SAVP 18 8 0\r\na=inactive\r\na=rtcp:0\r\n{key.line()}\r\n"
        answer = media.answer((HEAD + stream * 2).encode(), "127.0.0.1").content.decode()
        assert answer.count(" RTP/SAVP 8\r\n") == answer.count("a=crypto:7 AES_CM_128_HMAC_SHA1_32 ") == 2
        assert key.line() not in answer


WORDS = [
    "m=audio ",
    "m=text ",
    "0 ",
    "8 ",
    "101 ",
    "-1 ",
    "x ",
    "RTP/AVP ",
    "RTP/SAVP ",
    "\r\n",
    "a=rtcp:",
    "\xff",
]


@given(
    st.lists(
        st.sampled_from([*WORDS, "a=rtpmap:101 telephone-event/8000", "m=audio 9 RTP/AVP "]), max_size=20
    )
)
def test_any_description_is_either_refused_or_leaves_audio(words):
    held = HEAD.replace("c=IN IP4 127.0.0.1", "c=IN IP4 0.0.0.0")  # so that nothing is ever sent
    with offered() as media:
        try:
            media.answer((held + "".join(words)).encode("latin-1"), "127.0.0.1")
        except UnusableError:
            assert [each.side for each in media.streams] == ["caller", "others"]
        else:
            assert any(feed.far for feed in media.audio)
