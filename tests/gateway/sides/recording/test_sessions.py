"""What reaches a recorder, sample for sample, and what the gateway does about all that a recorder may do."""

import asyncio
import struct
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import pytest_asyncio

from keypulse.dsp import g711
from keypulse.gateway.base.events import Recording, Signal, Typed
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.phone import open_phone
from keypulse.gateway.lab.recorder import Recorder
from keypulse.gateway.sides.recording import session, side
from keypulse.sip.settings import AgentSettings
from keypulse.sip.siprec import audio, tracks
from tests.gateway.rig import COUNTY, configure
from tests.gateway.sides.recording.bed import CALL, bed, description, lines_of, spoken
from tests.peers import needs_pjsua2
from tests.sip.peer import SipPeer

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]

PATIENT = "timeout = 32\n"
SNAPSHOT = b'<requestsnapshot xmlns="urn:ietf:params:xml:ns:recording:1"/>'


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def agent():
    async with open_phone(AgentSettings(capacity=1)) as phone:
        yield phone.agent


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(side, "PAUSES", (0.05,))
    monkeypatch.setattr(side, "PARTING", 0.05)
    monkeypatch.setattr(session, "LOOK_AGAIN", 0.02)
    monkeypatch.setattr(audio, "_SETTLED", 0.1)


async def begun(b, recorder, count=1):
    b.seat()
    await b.until(lambda: len(recorder.sessions) >= count and "media_started" in b.stages)
    return recorder.sessions[count - 1]


@asynccontextmanager
async def by_hand(agent, settings=""):
    """A session with a recorder whose every message the test writes."""
    async with SipPeer(also_tcp=True) as peer, bed(agent, east=(peer.uri, PATIENT + settings)) as b:
        with closing(b.listen()) as one, closing(b.listen()) as two:
            h = SimpleNamespace(peer=peer, one=one, two=two, call=None)

            async def accept(*streams, status=200, **options):
                invite = await peer.expect("INVITE")
                h.call = h.call if "tag=" in invite.get("To") else peer.called(invite)
                body = description(*streams or (one, two), **options) if status == 200 else b""
                contact = ("Contact", f"<{peer.uri};transport=tcp>;+sip.srs")
                peer.send(h.call.response(invite, status, contact, body=body))
                await peer.expect("ACK")
                return invite

            async def offer(*streams, status=200, **options):
                invite = h.call.request("INVITE", body=description(*streams, **options))
                h.call.ack(response := await peer.ask(invite, status))
                return response

            h.accept, h.offer = accept, offer
            b.seat()
            yield b, h


async def test_each_side_arrives_whole_through_an_overflow_a_transfer_and_a_new_leg(agent):
    async with bed(agent, east=(east := Recorder(), PATIENT)) as b:
        taped = await begun(b, east)
        caller, others = [b.say(b.caller)], [b.say(b.taker)]
        police, fire = b.party("police"), b.party("sip:fire@example.test;transport=tcp")
        b.seat(police)
        b.say(b.taker)
        others.append(b.say(police))
        b.seat(police, fire)
        others += [b.say(fire), b.say(police)]
        old, b.caller = b.caller, b.party("caller")
        b.seat(fire)
        b.say(old), b.say(police)
        caller.append(b.say(b.caller)), others.append(b.say(fire))
        b.tap.close()
        await b.until(lambda: taped.ended)
        assert [spoken(each) for each in taped.streams] == [b"".join(caller), b"".join(others)]
        assert [each.gaps for each in taped.streams] == [[], []]
        assert taped.present == ["sip:+19195550100@keypulse.invalid", "sip:fire@example.test"]
        assert [each for each in b.stages if each != "metadata"] == [
            *("started", "media_started", "media_ended", "ended")
        ]
        assert (len(east.sessions), b.alarms, b.warnings, agent.free_slots) == (1, {}, [], 1)


async def test_the_invite_is_a_recording_clients_and_a_plain_call_needs_no_other(agent):
    async with by_hand(agent) as (b, h):
        invite = await h.accept()
        assert (invite.get("Require"), invite.get("Contact").endswith(">;+sip.src")) == ("siprec", True)
        assert invite.values("Call-Info") == [
            f"<{b.identity.nena_call_id}>;purpose=emergency-CallId",
            f"<{b.identity.nena_incident_id}>;purpose=emergency-IncidentId",
        ]
        assert lines_of(invite, "a=(?:label|send|hlang)") == [
            "a=sendonly",
            "a=label:1",
            "a=sendonly",
            "a=label:2",
        ]
        assert b"application/rs-metadata+xml\r\nContent-Disposition: recording-session" in invite.body
        b.seat()
        await b.carries(h.one, b.say(b.caller))
        b.tap.close()
        await h.call.accept("BYE")
        assert not h.peer.inbox
        assert {each.party for each in b.events if isinstance(each, Signal)} == {"recorder:east"}


async def test_what_is_said_before_the_answer_is_sent_after_it_and_reported_at_its_own_time(agent):
    async with by_hand(agent) as (b, h):
        said = b.say(b.caller, 1)
        await h.accept()
        await b.carries(h.one, said)
        b.tap.close()
        await b.until(lambda: h.one.reports and h.one.reports[-1][-7] == 203)
        ntp, timestamp, packets = struct.unpack_from("!QII", h.one.reports[-1], 8)
        started = next(each.time for each in b.events if isinstance(each, Recording))
        assert started <= ntp / 2**32 - 2_208_988_800 <= b.events[-1].time + 1
        assert (packets, (timestamp - h.one.packets[0].timestamp) // 160) == (len(h.one.packets),) * 2


async def test_a_call_that_ends_before_the_answer_is_still_recorded(agent):
    async with by_hand(agent) as (b, h):
        said = b.say(b.caller, 0.51)
        b.tap.close()
        await h.accept()
        await h.call.accept("BYE")
        await b.carries(h.one, said)


async def test_audio_past_the_backlog_is_lost_and_the_record_says_how_much(agent, monkeypatch):
    monkeypatch.setattr(tracks, "KEPT", 0.5)
    async with by_hand(agent) as (b, h):
        said = b.say(b.caller, 2)
        await b.until(lambda: b.stages)
        b.tap.close()
        await h.accept()
        await h.call.accept("BYE")
        await b.until(lambda: b.warnings and len(h.one.packets) == 25)
        assert said.endswith(spoken(h.one))
        assert b.warnings == ["recorder east may lack 1.5 s of the call"]


@pytest.mark.parametrize("how", ["declines one", "answers one", "is set to mixed"])
async def test_a_recorder_with_one_stream_gets_everybody_in_it_and_is_told_so(agent, how):
    async with by_hand(agent, 'streams = "mixed"' * (how == "is set to mixed")) as (b, h):
        said = [b.say(b.caller), b.say(b.taker)]
        invite = await h.accept(*[h.one, None][: 1 + (how == "declines one")])
        if how != "is set to mixed":
            invite = await h.accept(h.one, None)
            assert lines_of(invite, "m=")[1].startswith("m=audio 0 ")
        assert (invite.body.count(b"<stream "), invite.body.count(b"<send>")) == (1, 2)
        await b.carries(h.one, *said)


async def test_a_recorder_that_takes_only_a_law_gets_it(agent):
    async with bed(agent, east=(east := Recorder("PCMA"), PATIENT)) as b:
        stream = (await begun(b, east)).streams[0]
        said = g711.decode(np.frombuffer(b.say(b.caller), np.uint8)).astype(float)
        await b.until(lambda: len(stream.packets) == 6)
        heard = g711.decode_alaw(np.frombuffer(b"".join(each.payload for each in stream.packets), np.uint8))
        assert {each.payload_type for each in stream.packets} == {8}
        assert np.allclose(heard[abs(heard) > 8], said, rtol=0.04, atol=16)


async def test_a_recorder_holds_the_audio_and_takes_it_again_at_another_port(agent):
    async with by_hand(agent) as (b, h):
        await h.accept()
        await b.carries(h.one, b.say(b.caller))
        assert lines_of(await h.offer(h.one, h.two, direction="inactive"), "a=inactive") == ["a=inactive"] * 2
        await b.until(lambda: "on hold" in b.alarms.get("east", ""))
        b.say(b.caller)
        b.seat()
        with closing(b.listen()) as moved:
            answer = await h.offer(moved, h.two)
            assert (lines_of(answer, "a=sendonly"), "+sip.src" in answer.get("Contact")) == (
                ["a=sendonly"] * 2,
                True,
            )
            await b.carries(moved, b.say(b.caller))
            last, first = h.one.packets[-1], moved.packets[0]
            assert (first.sequence - last.sequence, first.timestamp - last.timestamp) == (1, 160 + 960)
            await b.until(lambda: not b.alarms)


async def test_a_recorder_that_is_not_ready_at_first_still_gets_the_start(agent):
    async with by_hand(agent) as (b, h):
        await h.accept(direction="inactive")
        said = b.say(b.caller)
        b.seat()
        await h.offer(h.one, h.two)
        await b.carries(h.one, said)


async def test_an_invite_with_no_offer_gets_ours_and_is_answered_in_its_ack(agent):
    async with by_hand(agent) as (b, h):
        await h.accept()
        response = await h.peer.ask(h.call.request("INVITE"))
        assert b"<participant " in response.body
        h.call.ack(response, description(h.two, h.one))
        await h.peer.ask(h.call.request("OPTIONS"))
        await b.carries(h.two, b.say(b.caller))


async def test_an_offer_that_cannot_be_used_is_refused_and_changes_nothing(agent):
    async with by_hand(agent) as (b, h):
        await h.accept()
        await h.offer(None, None, status=488)
        await h.offer(h.two, h.two, h.two, status=488)
        await h.peer.ask(h.call.request("REFER"), 405)
        await b.carries(h.one, b.say(b.caller))


async def test_a_request_for_a_snapshot_gets_one(agent):
    async with by_hand(agent) as (_, h):
        first = await h.accept()
        await h.peer.ask(h.call.request("UPDATE", ("Content-Type", "application/rs-metadata"), body=SNAPSHOT))
        again = await h.accept()
        assert again.body.partition(b"<?xml")[2][:-34] == first.body.partition(b"<?xml")[2][:-34] != b""
        assert lines_of(again, "a=label") == lines_of(first, "a=label")


async def test_offers_that_cross_are_both_refused_and_ours_is_made_again(agent, monkeypatch):
    monkeypatch.setattr(session.random, "uniform", lambda least, most: 0.1)
    async with by_hand(agent) as (b, h):
        await h.accept()
        b.seat(added=b.party("police"))
        await h.peer.until(lambda: h.peer.inbox)
        await h.offer(h.one, h.two, status=491)
        await h.accept(status=491)
        assert b"sip:police@" in (await h.accept()).body


async def test_a_refused_update_costs_the_update_alone(agent):
    async with by_hand(agent) as (b, h):
        await h.accept()
        b.stream.publish(Typed(call=CALL, party="caller", text="help"))
        assert len(lines_of(await h.accept(status=488), "m=")) == 3
        await b.carries(h.one, b.say(b.caller))
        assert (b.warnings, b.alarms) == (
            ["recorder east answered 488 to a change of parties or streams"],
            {},
        )
        b.seat(added=b.party("police"))
        assert len(lines_of(await h.accept(), "m=")) == 2


async def test_after_a_recorders_bye_a_new_session_goes_on_from_the_same_sample(agent):
    async with by_hand(agent) as (b, h):
        first = await h.accept()
        await b.carries(h.one, b.say(b.caller))
        await h.peer.ask(h.call.request("BYE"))
        said = b.say(b.caller)
        await b.until(lambda: b.alarms)
        await h.accept(status=503)
        while (invite := await h.peer.expect("INVITE")).get("Call-ID") == h.call.call_id:
            h.peer.send(h.call.response(invite, 503))
        h.peer.inbox.append(invite)
        assert (await h.accept(h.two, h.one)).get("Call-ID") != first.get("Call-ID")
        await b.carries(h.two, said)
        await b.until(lambda: not b.alarms)
        assert b.warnings[0] == "recorder east is not recording: it ended the session"
        assert "BYE" not in [each.method for each in h.peer.inbox]


async def test_a_recorder_that_has_forgotten_the_session_is_sent_the_audio_again(agent):
    async with by_hand(agent, "probe = 0.05") as (b, h):
        await h.accept()
        probe = await h.peer.expect("OPTIONS")
        await b.carries(h.one, said := b.say(b.caller))
        h.peer.send(h.call.response(probe, 481))
        await h.accept(h.two, h.one)
        await b.carries(h.two, said)
        assert "OPTIONS" not in [each.label for each in b.events if isinstance(each, Signal)]


async def test_a_recorder_that_dies_is_noticed_by_its_port_and_the_other_has_it_all(agent):
    east, west = Recorder(), Recorder()
    async with bed(agent, east=(east, PATIENT), west=(west, PATIENT)) as b:
        said, _ = [], await begun(b, east)

        async def talk_until(condition):
            while not condition():
                said.append(b.say(b.caller, 0.02))
                await b.until(lambda: west.sessions)
                await b.carries(west.sessions[0].streams[0], *said)

        await talk_until(lambda: len(east.sessions[0].streams[0].packets) > 40)
        east.suffer("down")
        before = len(said)
        await talk_until(lambda: b.alarms)
        assert b.warnings[0] == "recorder east is not recording: it stopped taking RTP"
        east.suffer(None)
        again = (await begun(b, east, 2)).streams[0]
        await b.until(lambda: spoken(again).endswith(b"".join(said[before:])) and not b.alarms)
        assert (len(west.sessions), west.sessions[0].streams[0].gaps) == (1, [])


async def test_a_port_that_was_never_open_is_an_alarm_and_the_session_stays(agent):
    async with by_hand(agent) as (b, h):
        h.two.close()
        await h.accept()
        said = []
        while not b.alarms:
            said.append(b.say(b.caller, 0.02))
            await b.carries(h.one, *said)
        assert (b.alarms, h.peer.inbox) == (
            {"east": "recorder east is not recording: its RTP port is closed"},
            [],
        )


@pytest.mark.parametrize(
    ("fault", "why"),
    [
        ("down", "it cannot be reached"),
        ("slow", "it did not answer within 0.1 s"),
        ("nonsense", "it took no G.711 audio"),
    ],
)
async def test_each_fault_is_named_once_and_every_start_has_its_end(agent, fault, why):
    async with bed(agent, east=(east := Recorder(), "timeout = 0.1" if fault == "slow" else PATIENT)) as b:
        east.suffer(fault)
        b.seat()
        await b.reaches("ended", 2)
        assert b.warnings == [*b.alarms.values()] == [f"recorder east is not recording: {why}"]
    assert b.stages.count("started") == b.stages.count("ended")


@pytest.mark.parametrize(
    ("setting", "call", "sent"), [("as-call", True, True), ("always", False, True), ("never", True, False)]
)
async def test_srtp_follows_the_call_or_the_setting(agent, setting, call, sent):
    async with bed(agent, east=(east := Recorder(), f'{PATIENT}srtp = "{setting}"')) as b:
        b.caller.text.srtp_only = call
        taped = await begun(b, east)
        b.stream.publish(Typed(call=CALL, party="caller", text="help"))
        await b.carries(taped.streams[0], b.say(b.caller))
        await b.until(
            lambda: [each.text for each in taped.of("text")] == ["help"] and taped.streams[0].reports
        )
        assert [bool(each.cipher) for each in taped.streams] == [sent] * 3
        key = lines_of(taped.invite, "a=crypto")[0][-40:] if sent else "inline:"
        assert key not in str(b.events)


async def test_once_an_encrypted_party_joins_nothing_more_goes_in_the_clear(agent):
    async with by_hand(agent) as (b, h):
        await h.accept()
        await b.carries(h.one, said := b.say(b.caller))
        (police := b.party("police")).text.srtp_only = True
        b.seat(added=police)
        b.say(b.caller), b.say(police)
        assert all("RTP/SAVP" in each for each in lines_of(await h.accept(), "m="))
        await h.call.accept("BYE")
        await h.accept(status=488)
        await b.until(lambda: len(b.warnings) == 2)
        assert [each.partition(": ")[2] for each in b.warnings] == [
            "it took no G.711 audio over SRTP",
            "it answered 488 to an offer of SRTP",
        ]
        h.one.close(), h.two.close()
        assert (spoken(h.one), spoken(h.two)) == (said, b"")


async def test_a_stream_that_turns_to_srtp_has_no_gap(agent):
    async with bed(agent, east=(east := Recorder(), PATIENT)) as b:
        stream = (await begun(b, east)).streams[0]
        await b.carries(stream, said := b.say(b.caller))
        b.taker.text.srtp_only = True
        await b.carries(stream, said, b.say(b.caller))
        assert (bool(stream.cipher), stream.gaps) == (True, [])


async def test_each_sides_text_has_a_stream_and_all_of_it_goes_before_the_bye(agent):
    async with bed(agent, east=(east := Recorder(), PATIENT)) as b:
        b.stream.publish(Typed(call=CALL, party="caller", text="Fuego, "))
        b.seat()
        for party, text in [("caller", "¡ayúdenme!"), ("t1:1", "WHERE GA")]:
            b.stream.publish(Typed(call=CALL, party=party, text=text))
        b.stream.publish(Typed(call="another", party="caller", text="wrong"))
        b.tap.close()
        await b.until(lambda: east.sessions and east.sessions[0].ended)
        assert [each.text for each in east.sessions[0].of("text")] == ["Fuego, ¡ayúdenme!", "WHERE GA"]


async def test_a_number_that_is_learnt_late_renames_the_caller(agent):
    async with bed(agent, east=(east := Recorder(), PATIENT)) as b:
        known, b.identity = b.identity, replace(b.identity, callback=None)
        taped = await begun(b, east)
        assert taped.present[0] == "sip:anonymous@anonymous.invalid"
        b.identity = known
        b.seat()
        await b.until(lambda: "9195550100" in taped.present[0])
        assert b"disassociate" not in taped.snapshots[-1]


async def test_the_next_call_on_the_same_ports_has_nothing_of_the_last(agent):
    async with bed(agent, east=(east := Recorder(), PATIENT)) as b:
        await begun(b, east)
        b.say(b.caller)
        b.tap.close()
        old, b.caller = b.caller, b.party("caller")
        b.say(old)
        b.tap = b.services.tap("call-2", lambda: b.identity)
        taped = await begun(b, east, 2)
        b.say(old)
        await b.carries(taped.streams[0], b.say(b.caller))


async def test_stopping_leaves_no_task_behind(agent):
    before = asyncio.all_tasks()
    async with by_hand(agent) as (_, h):
        await h.peer.expect("INVITE")
    assert [each for each in asyncio.all_tasks() - before if "record" in repr(each)] == []


@pytest.mark.parametrize("uri", ["192.0.2.9", "https://example.test", "sip:", "sip:a b@example.test"])
async def test_a_bad_uri_is_an_error_that_shows_a_good_one(uri):
    with pytest.raises(UserError, match=r"recorders.east.uri.*such as sip:recorder@"):
        configure(COUNTY, f'[recorders.east]\nuri = "{uri}"')
