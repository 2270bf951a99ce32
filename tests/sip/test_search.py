"""A call that we place finds someone who takes it: forks, redirections, and INVITEs tried again."""

import pytest

from keypulse.sip.body import PIDF, SDP, Part, read_parts
from keypulse.sip.dialog import Confirmed, Ended, Hop, Noted, Provisional, ReferProgress
from keypulse.sip.edge.search import MOST_HOPS, Search
from keypulse.sip.message import Message
from tests.peers import needs_pjsua2
from tests.sip.rig import Scene

live = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]

COMMENT = "application/emergencycalldata.comment+xml"
CARRIED = {
    "parts": [Part(PIDF, b"<presence/>", "here@a.test"), Part(COMMENT, b"<c/>", "note@a.test")],
    "headers": [
        ("Geolocation", "<cid:here@a.test>, <https://lis.test/1>"),
        ("Call-Info", "<cid:note@a.test>;purpose=EmergencyCallData.Comment"),
    ],
}


def walk(first, responses, allowed=Hop):
    """The destinations that are tried, and the warnings. A list of contacts stands for a 302."""
    tried, warnings = [], []
    search = Search(Hop(first), allowed, warnings.append)
    while hop := search.next():
        tried.append(hop.target)
        given = responses(hop.target) if callable(responses) else responses.get(hop.target, 486)
        moved = isinstance(given, list)
        search.failed(
            Message(status=302 if moved else given, headers=[("Contact", c) for c in given] if moved else [])
        )
    return tried, [warning.rpartition(": ")[2] for warning in warnings]


def test_contacts_are_tried_by_preference_and_each_once():
    contacts = [
        "<sip:c@h>;q=0.1",
        "<sip:b@h;maddr=third.test?Route=x>;q=0.9, <sip:a@h>",
        "<tel:+19195550100>;q=0",
    ]
    tried, warnings = walk("sip:a@h", {"sip:a@h": contacts, "sip:b@h": ["<sip:d@h>, <sip:c@h>"]})
    assert tried == ["sip:a@h", "sip:b@h", "sip:d@h", "sip:c@h"]
    assert warnings == ["it has been tried", "the configuration does not name it"]


def test_a_6xx_ends_the_search():
    assert walk("sip:a@h", {"sip:a@h": ["<sip:b@h>, <sip:c@h>"], "sip:b@h": 603})[0] == ["sip:a@h", "sip:b@h"]


def test_endless_redirection_is_bounded():
    tried, [warning] = walk("sip:a@h", lambda target: [f"<{target}x>"])
    assert (len(tried), "redirected over 5 times" in warning) == (MOST_HOPS, True)


def test_a_redirection_never_leaves_tls_or_the_configuration():
    assert walk("sips:a@h", {"sips:a@h": ["<sip:b@h>"]}) == (["sips:a@h"], ["it would leave TLS"])
    assert walk("sip:a@h", {"sip:a@h": ["<sip:b@h>"]}, lambda uri: None)[0] == ["sip:a@h"]


async def again(scene, status, *headers, at=None):
    """Refuses the INVITE, and takes the next."""
    scene.respond(status, *headers)
    peer, number = at or scene.peer, int(scene.invite.get("CSeq").split()[0]) + 1
    invite = await peer.until(
        lambda: next((m for m in peer.inbox if m.get("CSeq") == f"{number} INVITE"), None)
    )
    assert [invite.get(name) for name in ("Call-ID", "From", "To")] == [
        scene.invite.get(name) for name in ("Call-ID", "From", "To")
    ]
    peer.inbox.clear()
    scene.rtp.aim(invite)
    return Scene(scene.party, peer, peer.called(invite), scene.rtp, invite)


class TestLive:
    pytestmark = live

    @pytest.mark.parametrize("status", [413, 415, 500])
    async def test_a_peer_that_takes_sdp_alone_keeps_the_references_and_what_it_lacks_is_noted(
        self, rig, status
    ):
        scene = await again(await rig.dialled(**CARRIED), status)
        assert [scene.invite.get(name) for name in ("Content-Type", "Geolocation", "Call-Info")] == [
            *(SDP, "<https://lis.test/1>", ""),
        ]
        assert (await scene.party.next(Noted)).text.endswith("did not get the location, the comment data")
        await scene.pick_up()
        await scene.talk()

    async def test_a_415_gets_the_bodies_that_it_accepts_and_then_sdp_alone_and_then_no_more(self, rig):
        accept = ("Accept", f"{SDP}, multipart/mixed, {PIDF}")
        scene = await again(await rig.dialled(**CARRIED), 415, accept)
        assert [part.content_type for part in read_parts(scene.invite)[0]] == [SDP, PIDF]
        assert "<cid:here@a.test>" in scene.invite.get("Geolocation")
        scene = await again(scene, 415, accept)
        assert scene.invite.get("Content-Type") == SDP
        scene.respond(415, accept)
        assert (await scene.party.next(Ended)).status == 415

    async def test_a_500_with_a_cause_is_not_about_the_body(self, rig):
        scene = await rig.dialled(**CARRIED)
        scene.respond(500, ("Reason", "Q.850;cause=41"))
        assert await scene.party.next() == Ended(500, 41, "Test")

    async def test_a_422_is_met_once_for_each_rise(self, rig):
        scene = await rig.dialled()
        for least in ("2000", "3600"):
            scene = await again(scene, 422, ("Min-SE", least))
            assert scene.invite.get("Min-SE") == scene.invite.get("Session-Expires") == least
        await scene.pick_up(("Require", "timer"), ("Session-Expires", "3600;refresher=uac"))
        scene.party.dialog.text.offer()
        refresh = await scene.peer.expect("INVITE")
        assert (refresh.get("Min-SE"), refresh.get("Session-Expires")[:4]) == ("3600", "3600")

    async def test_a_redirection_takes_the_whole_invite_and_leaves_the_early_media_behind(self, rig):
        first, night = await rig.dialled(redirect=Hop, **CARRIED), await rig.callee("127.0.0.7")
        first.respond(183, body=first.rtp.sdp())
        await first.talk()
        scene = await again(first, 302, ("Contact", f"<{night.uri}>"), at=night)
        assert (scene.invite.uri, scene.invite.body) == (night.uri, first.invite.body)
        scene.rtp = await night.rtp("127.0.0.7")
        scene.rtp.aim(scene.invite)
        await scene.pick_up()
        await scene.talk(500, 900)

    @pytest.mark.parametrize("winner", [0, 1])
    async def test_each_fork_gets_its_own_prack_and_the_one_that_answers_gets_the_audio(self, rig, winner):
        first = await rig.dialled()
        forks = [
            first,
            Scene(
                first.party, first.peer, first.peer.called(first.invite), await first.peer.rtp(), first.invite
            ),
        ]
        for rseq, fork in zip(("900", "5"), forks, strict=True):
            fork.rtp.aim(first.invite)
            for _ in range(2):
                fork.respond(183, ("Require", "100rel"), ("RSeq", rseq), body=fork.rtp.sdp())
            prack = await fork.call.accept("PRACK")
            assert (prack.get("To"), prack.get("RAck")) == (fork.call.local, f"{rseq} 1 INVITE")
            assert await first.party.next() == Provisional(183, media=True)
            await fork.talk(theirs=int(rseq[0]) * 100)
        won, lost = forks[winner], forks[1 - winner]
        won.respond(200)
        assert await first.party.next() == Confirmed()
        lost.respond(200, body=lost.rtp.sdp())
        assert (await lost.call.accept("BYE")).get("To") == lost.call.local
        await first.peer.ask(lost.call.request("BYE"), 481)
        await won.talk(1300, 1700)
        assert first.party.events.empty()

    async def test_each_notify_goes_with_its_own_refer(self, rig):
        scene = await rig.answered()

        async def notify(number, status, state="active", expected=200):
            headers = [("Event", f"refer;id={number}" if number else "refer"), ("Subscription-State", state)]
            await scene.peer.ask(
                scene.call.request("NOTIFY", *headers, body=f"SIP/2.0 {status} X".encode()), expected
            )

        numbers = []
        for target in ("sip:a@a.test", "sip:b@a.test"):
            scene.party.dialog.refer(target)
            numbers.append((await scene.call.accept("REFER")).get("CSeq").split()[0])
            assert await scene.party.next() == ReferProgress(100)
        await notify(None, 183)
        await notify(numbers[0], 486, "terminated")
        await notify(numbers[0], 200, expected=481)
        await notify(99, 200, expected=481)
        await notify(numbers[1], 180)
        await notify(None, 200, "terminated")
        assert [await scene.party.next() for _ in range(2)] == [ReferProgress(180), ReferProgress(200)]
