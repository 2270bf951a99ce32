"""Real SIP calls through the whole gateway and the driver, to a simulated PSAP on the cross-over port."""

from contextlib import asynccontextmanager

from keypulse.gateway.base.events import WinkFailed
from keypulse.gateway.directory.ali.client import AliClient
from keypulse.gateway.lab.phone import open_phone
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.sides.spans.psap import PsapSettings
from keypulse.sip.caller import Caller, Service
from tests.dahdi import card
from tests.dahdi.card import ADDED, CALLER, CROSSED, TAKER, far_end, hears, until
from tests.e2e.live import command, live
from tests.gateway.rig import CALLBACK, HOME, configure
from tests.peers import needs_pjsua2

pytestmark = needs_pjsua2

TONE = '[spans.t1.psap]\naudio = "tone"\nanswer_after = 0.2'


@asynccontextmanager
async def answering(gateway):
    numbers = {name: trunk.number for name, trunk in gateway.switch.outgoing.trunks.items()}
    client = AliClient(gateway.ali.addresses[0], gateway.config.ali)
    with far_end(gateway.config) as lines:
        psap = Psap([lines[name] for name in numbers], gateway.config.spans["t1"].psap, numbers)
        psap.bidder = client.bid
        try:
            yield psap
        finally:
            psap.close()
            await client.close()


def on_the_card(folder, *layers):
    card.install(configure(CROSSED, *layers))
    return live(folder, CROSSED, *layers)


async def talking(psap, trunk):
    position = psap.positions[trunk]
    return await until(lambda: position.phase is Phase.TALKING and position.screen and position)


FORMATS = """
groups.county.trunks = ["t1:1"]
groups.eight = { format = "npd8", trunks = ["t1:2"], npd = ["518", "919"] }
groups.ten = { format = "npa10", trunks = ["t1:13"] }
groups.enhanced = { format = "emf10", trunks = ["t1:24"] }
routing.numbers = { 9195550108 = "eight", 9195550110 = "ten", 9195550140 = "enhanced" }
"""


async def test_a_call_in_each_format(tmp_path):
    async with on_the_card(tmp_path, TONE, FORMATS) as rig, answering(rig.gateway) as psap:
        wired = Caller(callback=CALLBACK, location=HOME)
        wireless = Caller(callback=CALLBACK, location=HOME, key="9195110142", service=Service.WIRELESS)
        for number, caller, trunk, spill in [
            ("911", wireless, "t1:1", "KP 40 9195550100 ST KP 9195110142 ST"),
            ("9195550108", wired, "t1:2", "KP 1 5550100 ST"),
            ("9195550110", wired, "t1:13", "KP 9195550100 ST"),
            ("9195550140", wired, "t1:24", "KP 40 9195550100 STP"),
        ]:
            call = rig.phone.call(f"sip:{number}@{rig.sip}", caller, request_uri=None)
            call.speak(CALLER)
            assert await call.outcome() == 200
            position = await talking(psap, trunk)
            assert position.ani.spill == spill
            assert "ALDER" in position.screen
            await hears(position.line.port, CALLER)
            await hears(call.port, TAKER)
            position.hang_up()
            await call.end()
            await until(lambda: position.phase is Phase.IDLE)  # noqa: B023
            assert not [each for each in rig.record(call)["warnings"] if trunk in each]


async def test_a_flash_transfer(tmp_path):
    async with open_phone() as poison:
        codes = f'transfer.codes."*21" = "{poison.uri("poison")}"'
        async with on_the_card(tmp_path, TONE, codes) as rig, answering(rig.gateway) as psap:
            call = rig.call()
            call.speak(CALLER)
            assert await call.outcome() == 200
            position = await talking(psap, rig.record(call)["trunk"])
            position.flash()
            await until(lambda: any(getattr(event, "label", "").startswith("flash") for event in rig.events))
            position.dial("*21")
            added = await poison.next_call()
            assert added.caller.callback == CALLBACK
            added.answer()
            added.speak(ADDED)
            position.speak(TAKER)
            await hears(added.port, CALLER, TAKER)
            await hears(position.line.port, CALLER, ADDED)
            position.hang_up()
            await until(lambda: position.phase is Phase.IDLE)
            await hears(call.port, ADDED)


async def test_no_wink_moves_the_call_to_another_trunk(tmp_path):
    async with (
        on_the_card(tmp_path, "groups.county.timers.wink_wait = 1") as rig,
        answering(rig.gateway) as psap,
    ):
        psap.positions["t1:1"].settings = PsapSettings(wink=False)
        call = rig.call()
        assert await call.outcome() == 200
        assert [event.trunk for event in rig.events if isinstance(event, WinkFailed)] == ["t1:1"]
        assert (await talking(psap, "t1:2")).ani.number == CALLBACK


async def test_a_cut_cable_raises_an_alarm_and_a_mended_one_clears_it(tmp_path):
    async with on_the_card(tmp_path) as rig:
        trunks = rig.gateway.switch.outgoing.trunks.values()

        def alarms():
            return [alarm.text for alarm in rig.gateway.watch.panel.alarms if alarm.name == "span_alarm"]

        card.unplug(2)
        assert await until(alarms) == ["span t1 is in red alarm"]
        assert not any(trunk.in_service for trunk in trunks)
        assert await rig.call().outcome() >= 400

        card.plug_in_far_end()
        async with answering(rig.gateway):
            await until(lambda: not alarms() and all(trunk.in_service for trunk in trunks))
            assert await rig.call().outcome() == 200


async def test_the_psap_command_proves_a_cross_over_cable(tmp_path):
    path = tmp_path / "keypulse.toml"
    path.write_text(CROSSED)
    async with (
        on_the_card(tmp_path) as rig,
        command("psap", path, "--ali", rig.gateway.ali.addresses[0]) as psap,
    ):
        await psap.expect("A PSAP is on 4 trunks")
        assert await rig.call().outcome() == 200
        await psap.expect(f"t1:1 ringing: KP 40 {CALLBACK}")
        await psap.expect("ALDER")
