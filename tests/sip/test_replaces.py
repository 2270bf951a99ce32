"""An INVITE with Replaces is never a second call for a dialog that is here."""

import pytest

from keypulse.sip.headers import NameAddr
from tests.peers import needs_pjsua2

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]


def naming(scene, form="{id};to-tag={ours};from-tag={theirs}"):
    tags = {"ours": scene.party.dialog.key, "theirs": NameAddr.parse(scene.call.local).tag}
    return "Replaces", form.format(id=scene.call.call_id, **tags)


async def send(rig, header, host="127.0.0.1"):
    peer = await rig.caller(address=("udp", host, rig.address()[2]))
    peer.sender = "127.0.0.1"
    peer.send(peer.call("sip:keypulse@127.0.0.1").request("INVITE", header, body=(await peer.rtp()).sdp()))
    return (await peer.until(lambda: peer.inbox))[0].status


@pytest.mark.parametrize(
    ("stage", "form", "status"),
    [
        ("answered", "{id};from-tag={theirs} ;To-Tag={ours}", 100),
        ("answered", "{id};to-tag={theirs};from-tag={ours}", 481),
        ("answered", "{id};to-tag={ours}", 400),
        ("answered", "{id};to-tag={ours};from-tag={theirs}, other;to-tag=1;from-tag=2", 400),
        ("answered", "{id};to-tag={ours};from-tag={theirs};early-only", 486),
        ("offered", "{id};to-tag={ours};from-tag={theirs}", 481),
        ("ended", "{id};to-tag={ours};from-tag={theirs}", 603),
        ("dialled", "{id};to-tag={ours};from-tag={theirs};early-only", 100),
    ],
)
async def test_rfc_3891s_verdicts(rig, stage, form, status):
    scene, taken = await getattr(rig, stage.replace("ended", "answered"))(), []
    scene.party.dialog.on_replaced = taken.append
    if stage == "dialled":
        scene.respond(180)
        await scene.party.next()
    elif stage == "ended":
        await scene.peer.ask(scene.call.request("BYE"))
    rig.agent.draining = True
    assert (await send(rig, naming(scene, form)), len(taken), rig.calls.empty()) == (
        status,
        status == 100,
        True,
    )
    for dialog in taken:
        dialog.release()


async def test_a_stranger_at_another_host_may_not_take_a_call(rig):
    scene = await rig.answered()
    scene.party.dialog.on_replaced, rig.trusted = pytest.fail, lambda peer: False
    assert await send(rig, naming(scene), "127.0.0.7") == 403


async def test_one_that_names_no_call_of_ours_goes_through_if_it_is_an_emergency(rig):
    header = ("Replaces", "elsewhere;to-tag=1;from-tag=2")
    assert await send(rig, header) == 100
    assert "Replaces names no call" in (await rig.incoming()).dialog.invite.warnings[0]
    rig.screen = lambda invite, peer: 404
    assert await send(rig, header) == 481
