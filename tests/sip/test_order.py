"""Requests within a dialog that come after a newer one."""

import pytest

from keypulse.sip.dialog import Ended, Updated
from keypulse.sip.element import EVENT
from tests.peers import needs_pjsua2

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]


async def established(rig, direction):
    if direction == "in":
        return await rig.answered()
    scene = await rig.dialled()
    await scene.pick_up()
    return scene


def updates(party):
    events = [party.events.get_nowait() for _ in range(party.events.qsize())]
    return [event.message.get("CSeq") for event in events if isinstance(event, Updated)]


@pytest.mark.parametrize("direction", ["in", "out"])
@pytest.mark.parametrize("method", ["UPDATE", "INVITE", "INFO", "REFER", "NOTIFY", "OPTIONS", "PRACK"])
async def test_a_late_request_gets_500_and_changes_nothing(rig, direction, method):
    scene = await established(rig, direction)
    await scene.peer.ask(scene.call.request("UPDATE", cseq=8))
    elsewhere = [("Contact", "<sip:old@127.0.0.1:9>"), ("Refer-To", "<sip:fire@127.0.0.1:9>")]
    await scene.peer.ask(
        scene.call.request(method, *elsewhere, body=scene.rtp.sdp("a=inactive"), cseq=7), 500
    )
    assert scene.party.events.qsize() == 1
    assert updates(scene.party) == ["8 UPDATE"]
    await scene.talk()
    scene.party.dialog.release()
    assert "old" not in (await scene.call.accept("BYE")).uri


async def test_a_request_older_than_the_invite_is_late(rig):
    scene = await rig.answered(("CSeq", "50 INVITE"))
    await scene.peer.ask(scene.call.request("UPDATE", cseq=49), 500)
    assert updates(scene.party) == []


@pytest.mark.parametrize(("filler", "status"), [("INFO", 200), ("CANCEL", 481)])
async def test_a_retransmission_is_answered_again_until_it_is_forgotten(rig, filler, status):
    scene = await rig.answered()
    update = scene.call.request("UPDATE")
    assert await scene.peer.ask(update) == await scene.peer.ask(update)
    for _ in range(20):
        await scene.peer.ask(scene.call.request(filler), status)
    await scene.peer.ask(update, 500)
    assert updates(scene.party) == ["2 UPDATE"]


@pytest.mark.parametrize("direction", ["in", "out"])
async def test_a_bye_ends_the_call_whatever_its_number(rig, direction):
    scene = await established(rig, direction)
    await scene.peer.ask(scene.call.request("INFO", cseq=2**31 - 1))
    await scene.peer.ask(scene.call.request("BYE", cseq=3))
    assert await scene.party.next(Ended) == Ended(200, None, "BYE")


async def test_an_overtaken_prack_still_lets_the_call_be_answered(rig):
    scene = await rig.offered(("Require", "100rel"))
    scene.party.dialog.progress()
    early = await scene.peer.expect(183)
    scene.call.join(early)
    prack = scene.call.request("PRACK", ("RAck", f"{early.get('RSeq')} 1 INVITE"))
    await scene.peer.ask(scene.call.request("INFO"))
    await scene.peer.ask(prack)
    scene.party.dialog.answer()
    scene.call.ack(await scene.peer.expect(200, scene.invite))
    scene.rtp.aim(early)
    await scene.talk()


async def test_each_fork_has_its_own_count(rig):
    scene = await rig.dialled()
    loser = scene.peer.called(scene.invite)
    await scene.peer.ask(loser.request("INFO", cseq=900))
    await scene.pick_up()
    await scene.peer.ask(scene.call.request("UPDATE", cseq=1))
    assert updates(scene.party) == ["1 UPDATE"]


async def test_a_late_subscribe_does_not_end_the_subscription(rig):
    peer = await rig.caller()
    call = peer.call("sip:gateway@127.0.0.1")
    call.join(await peer.ask(call.request("SUBSCRIBE", ("Event", EVENT), cseq=5)))
    await call.accept("NOTIFY")
    await peer.ask(call.request("SUBSCRIBE", ("Event", EVENT), ("Expires", "0"), cseq=4), 500)
    await peer.ask(call.request("SUBSCRIBE", ("Event", EVENT), ("Expires", "0"), cseq=6))
    assert (await call.accept("NOTIFY")).get("Subscription-State").startswith("terminated")


async def test_a_late_invite_waits_for_no_ack(rig):
    scene = await rig.answered()
    await scene.peer.ask(scene.call.request("INFO", cseq=8))
    await scene.peer.ask(scene.call.request("INVITE", cseq=7), 500)
    assert not scene.party.dialog.wire.busy
