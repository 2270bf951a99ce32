"""The user agent against SIPp and baresip."""

import asyncio

import pytest

from keypulse.sip import tls
from keypulse.sip.body import PIDF, Part, read_parts
from keypulse.sip.dialog import Confirmed, Credentials, Ended, Provisional, ReferProgress, Updated
from tests.interop import baresip, sipp
from tests.peers import needs_pjsua2
from tests.sip.certificates import Authority
from tests.sip.rig import Rig

pytestmark = needs_pjsua2

LOCATION = Part(PIDF, b"<presence>\n  [kept as it is]\n" + b" " * 2000 + b"</presence>", "here@example.test")


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_sipp_calls_and_echoes(transport):
    headers = [("Geolocation", "<cid:here@example.test>")]
    async with Rig() as rig, sipp.caller(rig.address(transport), headers=headers, parts=[LOCATION]) as run:
        party = await rig.incoming()
        assert party.dialog.invite.get("Geolocation") == headers[0][1]
        assert read_parts(party.dialog.invite)[0][1] == LOCATION
        party.dialog.progress(180)
        party.dialog.answer()
        party.play(700)
        await party.hears(700)
        await run.hang_up()
        assert await party.next() == Ended(200, None, "BYE")
        await run.finished()


async def test_sipp_sends_a_tone_and_is_cleared():
    async with Rig() as rig, sipp.caller(rig.address(), audio=900) as run:
        party = await rig.incoming()
        party.dialog.answer()
        await party.hears(900)
        party.dialog.release(cause=16)
        assert (await run.expect("BYE")).get("Reason") == "Q.850;cause=16"
        await run.finished()


async def test_sipp_abandons():
    async with Rig() as rig, sipp.caller(rig.address()) as run:
        party = await rig.incoming()
        party.dialog.progress()
        await run.expect(183)
        await run.hang_up()
        assert (await party.next()).status == 487
        await run.finished()


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_sipp_is_called_and_checks_our_digest(transport):
    async with Rig() as rig, sipp.target(transport, password="sesame", ring=True) as run:
        party = rig.dial(run.uri, parts=[LOCATION], credentials=Credentials("keypulse", "sesame"))
        assert await party.next() == Provisional(180, media=False)
        assert read_parts(await run.expect("INVITE"))[0][1] == LOCATION
        await run.answer()
        assert await party.next() == Confirmed()
        party.play(700)
        await party.hears(700)
        await run.hang_up()
        assert (await party.next()).status == 200
        await run.finished()


@pytest.mark.parametrize(("options", "status"), [({"password": "other"}, 403), ({"status": 486}, 486)])
async def test_sipp_refuses(options, status):
    async with Rig() as rig, sipp.target(**options) as run:
        party = rig.dial(run.uri, credentials=Credentials("keypulse", "sesame"))
        assert (await party.next(Ended)).status == status
        await run.finished()


async def test_every_invite_of_a_load_gets_a_final_response():
    async def answer_late(rig):
        while True:
            dialog = (await rig.incoming()).dialog
            dialog.progress(180)
            asyncio.get_running_loop().call_later(0.05, dialog.answer)

    async with Rig(capacity=8) as rig:
        answering = asyncio.create_task(answer_late(rig))
        attempts = await sipp.load(rig.address(), calls=100, rate=100, talk=0.1, abandon=0.5, after=(0, 0.05))
        answering.cancel()
        assert len({each.number for each in attempts}) == 100
        assert {200} <= {each.status for each in attempts} <= {200, 486, 487}
        assert all(each.abandoned for each in attempts if each.status == 487)
        assert rig.faults.empty()


@pytest.mark.parametrize("transport", ["udp", "tls"])
async def test_baresip_calls_and_holds(transport, tmp_path):
    secure = transport == "tls"
    context = tls.server_context(*Authority(tmp_path).issue("gateway"))
    rig = Rig(listen=[(transport, "127.0.0.1", 0)], tls_server=context)
    async with rig, baresip.phone(tone=700, srtp=secure) as phone:
        await phone.dial(rig.address(transport))
        party = await rig.incoming()
        party.dialog.progress(180)
        party.dialog.answer()
        await phone.expect("CALL_ESTABLISHED")
        party.play(1100)
        await party.hears(700)
        await phone.hears(1100)
        assert (b"RTP/SAVP" in party.traces[2].message.body) == secure

        await phone.command("hold")
        await party.next(Updated)
        await party.sees("ACK", 2)
        await phone.command("resume")
        await party.sees("ACK", 3)
        await party.hears(700)
        await phone.hang_up()
        assert (await party.next(Ended)).status == 200


async def test_baresip_follows_a_refer():
    async with Rig() as rig, Rig() as other, baresip.phone(tone=700) as phone:
        await phone.dial(rig.address())
        party = await rig.incoming()
        party.dialog.answer()
        party.dialog.refer(other.uri())
        assert await party.next() == ReferProgress(100)
        target = await other.incoming()
        target.dialog.answer()
        await target.hears(700)
        assert await party.next() == ReferProgress(200)
