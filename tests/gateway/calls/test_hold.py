"""Called-party hold, switch-hook status and ringback."""

import asyncio

import pytest

from keypulse.dsp import g711
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.calls.legs import Cause, Psap
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.endoffice import SimulatedEndOffice
from keypulse.gateway.lab.position import Phase
from keypulse.sip.caller import Caller
from keypulse.sip.text.channel import TextState
from tests.gateway.rig import CALLBACK, COUNTY, configure, rig, virtual
from tests.gateway.sides.text import test_conversation as texting
from tests.interop import spandsp

VOICE, LOW_TONE, RINGING = 800, 620, 440
HOLD = """
spans.t1.psap.audio = "silence"
groups.county = { hold = true, hook_status = true, ringback = "*99", psap_number = "919-555-0111" }
groups.fire = { format = "emf10", trunks = ["t1:5"] }
offices.town = { format = "cama", trunks = ["t1:21"], npa = "919", hold = true }
routing.outside = "sip:{number}@127.0.0.1:9"
transfer.codes."*21" = "fire"
"""


async def hears(taker, *sounds):
    await asyncio.sleep(0.5)
    assert await ear.voices(taker.line.port, [VOICE, LOW_TONE, RINGING]) == set(sounds)


async def dial(taker, code):
    taker.flash()
    await asyncio.sleep(1)
    taker.dial(code)
    await asyncio.sleep(0.7)


async def from_town(r, phase=Phase.TALKING):
    call, taker = SimulatedEndOffice(r.config.offices["town"], r.plant).call(CALLBACK), r.positions["t1:1"]
    await r.until(lambda: taker.phase is phase)
    await asyncio.sleep(0.5)
    return call, taker


async def from_sip(r, caller=None):
    """A caller who has been answered, and has gone."""
    person = r.call(caller)
    taker = await r.position(person, Phase.TALKING)
    await r.until(lambda: person.answered)
    person.hang_up()
    return person, taker


def record(r):
    [only] = r.records.values()
    return only


@pytest.mark.parametrize("office", ['format = "cama"', 'format = "fgd"'])
@virtual
async def test_a_caller_who_hangs_up_is_held_until_the_call_taker_does(office):
    async with rig(COUNTY, HOLD, f"offices.town.{office}") as r:
        call, taker = await from_town(r)
        call.hang_up()
        await asyncio.sleep(100)
        await hears(taker, LOW_TONE)
        call.pick_up()
        ear.speak(call.port, VOICE)
        await hears(taker, VOICE)
        call.hang_up()
        await hears(taker, LOW_TONE)
        taker.hang_up()
        await r.until(lambda: call.released and record(r)["ended"])
        assert r.switch.incoming["t1:21"].to_json()["state"] == "idle"


@virtual
async def test_nothing_is_held_unless_the_psap_asks():
    async with rig(COUNTY, HOLD.replace("groups.county", "# ")) as r:
        call, taker = await from_town(r)
        call.hang_up()
        await r.until(lambda: call.released and taker.phase is Phase.IDLE)


@virtual
async def test_the_next_caller_on_a_trunk_whose_office_cannot_hold_is_not_taken_for_the_last():
    async with rig(COUNTY, HOLD, "offices.town.hold = false") as r:
        call, taker = await from_town(r)
        call.hang_up()
        await hears(taker, LOW_TONE)
        SimulatedEndOffice(r.config.offices["town"], r.plant).call("9195550142")
        await r.until(lambda: r.positions["t1:2"].phase is Phase.TALKING)
        assert (r.positions["t1:2"].ani.number, taker.ani.number) == ("9195550142", CALLBACK)
        await hears(taker, LOW_TONE)


@pytest.mark.parametrize(("how", "signals"), [("wink", []), ("wink-and-mf", ["ST3P"])])
@virtual
async def test_ringback_asks_the_office_and_ends_when_the_caller_picks_up(how, signals):
    async with rig(COUNTY, HOLD, f'offices.town.ringback = "{how}"') as r:
        call, taker = await from_town(r)
        call.hang_up()
        call.port.record(40000)
        await dial(taker, "*99")
        await hears(taker, RINGING)
        await asyncio.sleep(1)
        assert (call.ringbacks, spandsp.mf_rx(g711.decode(call.port.recording()[1]))) == (1, signals)
        call.pick_up()
        ear.speak(call.port, VOICE)
        await hears(taker, VOICE)
        assert record(r)["transfers"] == [{"digits": "*99", "destination": "caller", "outcome": "rang back"}]


@virtual
async def test_a_caller_who_is_off_hook_stays_joined_and_one_who_never_answers_stays_held():
    async with rig(COUNTY, HOLD) as r:
        call, taker = await from_town(r)
        ear.speak(call.port, VOICE)
        await dial(taker, "*99")
        await hears(taker, VOICE)
        call.hang_up()
        await dial(taker, "*99")
        await asyncio.sleep(50)
        await hears(taker, LOW_TONE)
        assert (call.ringbacks, record(r)["transfers"][1]["outcome"]) == (2, "no answer")


@virtual
async def test_a_call_whose_caller_has_left_rings_on_and_is_answered_to_the_tone():
    async with rig(COUNTY, HOLD, "spans.t1.psap.answer_after = 10") as r:
        call, taker = await from_town(r, Phase.RINGING)
        call.hang_up()
        await r.until(lambda: taker.phase is Phase.TALKING)
        await hears(taker, LOW_TONE)
        call.pick_up()
        ear.speak(call.port, VOICE)
        await hears(taker, VOICE)


@pytest.mark.parametrize("limit", ["timers.held_ringing = 5", 'no_answer = 5\noverflow = ["fire"]'])
@virtual
async def test_but_not_for_ever_nor_at_another_psap(limit):
    async with rig(COUNTY, HOLD, "spans.t1.psap.answer = false", f"[groups.county]\n{limit}") as r:
        call, taker = await from_town(r, Phase.RINGING)
        call.hang_up()
        await r.until(lambda: call.released and taker.phase is Phase.IDLE, within=7)
        assert (record(r)["outcome"], r.trunks["t1:5"].call) == ("abandoned", None)


@virtual
async def test_a_caller_who_has_gone_is_called_and_is_then_the_caller_again():
    async with rig(COUNTY, HOLD) as r:
        _, taker = await from_sip(r)
        await hears(taker, LOW_TONE)
        await dial(taker, "*99")
        [phone] = r.dialled
        assert (phone.name, phone.setup.called_back_by) == (
            f"sip:{CALLBACK}@127.0.0.1:9",
            Psap("county", "9195550111"),
        )
        phone.pick_up()
        phone.speak(VOICE)
        await hears(taker, VOICE)
        await dial(taker, "*21")
        await r.until(lambda: r.positions["t1:5"].phase is Phase.TALKING)
        taker.hang_up()
        await r.until(lambda: taker.phase is Phase.IDLE)
        await hears(r.positions["t1:5"], VOICE)
        phone.hang_up()
        await r.until(lambda: record(r)["ended"])


@virtual
async def test_a_ringback_that_fails_can_be_tried_again_and_ends_with_the_call():
    async with rig(COUNTY, HOLD) as r:
        _, taker = await from_sip(r)
        await dial(taker, "*99")
        r.dialled[0].hang_up(Cause.BUSY)
        await dial(taker, "*99")
        taker.hang_up()
        await r.until(lambda: r.dialled[1].cause)
        assert [each["outcome"] for each in record(r)["transfers"]] == ["busy", "cancelled"]


@pytest.mark.parametrize(
    ("caller", "layer", "warning"),
    [
        (Caller(), "", "no number that can be called"),
        (Caller(callback="9115550100"), "", "no number that can be called"),
        (None, 'routing.outside = "fire"', "routing.outside is not a sip: destination"),
    ],
)
@virtual
async def test_a_ringback_that_cannot_be_made_says_why(caller, layer, warning):
    async with rig(COUNTY, HOLD, layer) as r:
        _, taker = await from_sip(r, caller)
        await dial(taker, "*99")
        assert (r.dialled, record(r)["transfers"][0]["outcome"]) == ([], "no ringback")
        assert warning in record(r)["warnings"][-1]


@virtual
async def test_a_caller_who_typed_is_offered_text_when_rung_back():
    async with rig(COUNTY, HOLD) as r:
        caller, taker = await texting.talking(r)
        caller.text.become(TextState.OFF)
        caller.hang_up()
        await dial(taker, "*99")
        [phone] = r.dialled
        assert phone.text.state is TextState.PENDING
        phone.text.become(TextState.OPEN)
        phone.pick_up()
        await asyncio.sleep(0.5)
        phone.text.on_text("SORRY")
        await r.until(lambda: "SORRY" in taker.heard)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("hold = false", "add hold = true"),
        ('ringback = "*11"', "is a code in"),
        ('psap_number = "555"', "not a ten-digit number"),
    ],
)
def test_a_wrong_setting(setting, message):
    with pytest.raises(UserError, match=message):
        configure(COUNTY, HOLD, f"groups.county.{setting}")
