"""Transfers, proved by who hears whose tone."""

import asyncio
import random

import pytest

from keypulse.dsp.analysis import find_tones, level_at
from keypulse.dsp.events import Detect
from keypulse.gateway.base.events import Signal
from keypulse.gateway.calls.legs import Cause, Progress, Referred
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.sides.trunks.machine import State
from tests.gateway.rig import CALLBACK, COUNTY, HOME, rig, virtual

CALLER, TAKER, TARGET, DIAL_TONE, RINGING, BUSY = 800, 1900, 2400, 350, 440, 620
VOICES = [CALLER, TAKER, TARGET]
POLICE, POISON = "sip:police@127.0.0.1:9", "sip:poison@127.0.0.1:9"
AGENCIES = f"""
[spans.t1.psap]
audio = "tone"
tone = {TAKER}
[spans.t2]
type = "loop"
psap = {{ audio = "tone", tone = {TARGET} }}
[groups.fire]
format = "npd8"
npd = ["984"]
trunks = ["t2:1-2"]
pani = ["984-511-0000..0099"]
[routing]
esn = 101
[routing.zones.101]
police = {{ name = "Sheriff", destination = "{POLICE}" }}
fire = {{ name = "VFD", destination = "fire" }}
[routing.numbers]
9195550111 = "sip:eoc@127.0.0.1:9"
[transfer.codes]
"*21" = "{POISON}"
"#1234" = "{POISON}"
"""


async def talking(r):
    caller = r.call()
    caller.speak(CALLER)
    position = await r.position(caller, Phase.TALKING)
    await r.until(lambda: caller.answered)
    return caller, position


async def dial(position, keys, voice=TAKER):
    position.flash()
    await asyncio.sleep(0.8)
    position.dial(keys)
    await asyncio.sleep(0.16 * len(keys) + 0.3)
    position.speak(voice)


async def ringing(r, position, keys="*11"):
    await dial(position, keys)
    target = (await r.until(lambda: r.dialled))[-1]
    target.ring()
    target.speak(TARGET)
    return target


async def hears(*parties, among=VOICES):
    await asyncio.sleep(0.1)
    ports = [party.line.port if hasattr(party, "line") else party.handset for party in parties]
    return list(await asyncio.gather(*(ear.voices(port, among) for port in ports)))


@virtual
async def test_who_hears_whom_at_each_stage():
    async with rig(COUNTY, AGENCIES) as r:
        caller, position = await talking(r)
        assert await hears(caller, position) == [{TAKER}, {CALLER}]

        position.flash()
        await asyncio.sleep(0.6)
        assert await hears(caller, position, among=[CALLER, DIAL_TONE]) == [set(), {CALLER, DIAL_TONE}]
        position.dial("*11")
        assert find_tones(await ear.listen(caller.handset, 1), Detect.DTMF) == []
        position.speak(TAKER)

        [target] = r.dialled
        target.ring()
        target.speak(TARGET)
        assert await hears(caller, position, among=[*VOICES, RINGING]) == [{TAKER}, {CALLER, RINGING}]

        target.pick_up()
        everyone = await hears(caller, position, target, among=[*VOICES, RINGING])
        assert everyone == [{TAKER, TARGET}, {CALLER, TARGET}, {CALLER, TAKER}]

        position.hang_up()
        await r.until(lambda: r.trunks["t1:1"].state is State.IDLE)
        assert await hears(caller, target) == [{TARGET}, {CALLER}]
        target.hang_up()
        await r.until(lambda: caller.released)
        assert r.record(caller)["transfers"] == [
            {"digits": "*11", "destination": POLICE, "outcome": "answered"}
        ]


@pytest.mark.parametrize(
    ("keys", "uri"),
    [
        ("*11", POLICE),
        ("*21", POISON),
        ("#1234", POISON),
        *((keys, "sip:eoc@127.0.0.1:9") for keys in ("9195550111", "19195550111", "5550111", "5550111#")),
    ],
)
@virtual
async def test_each_kind_of_code_reaches_its_target_with_the_caller_intact(keys, uri):
    async with rig(COUNTY, AGENCIES) as r:
        caller, position = await talking(r)
        target = await ringing(r, position, keys)
        told = target.setup.caller
        assert (target.name, told.callback, told.location) == (uri, CALLBACK, HOME)
        assert told.nena_call_id == r.record(caller)["nena_call_id"] is not None
        assert target.setup.referred_by == "county"


@virtual
async def test_a_group_gets_its_own_spill_key_and_screen_and_can_transfer_again():
    async with rig(COUNTY, AGENCIES) as r:
        caller, first = await talking(r)
        await dial(first, "*12")
        second = r.positions["t2:1"]
        assert find_tones(await ear.listen(first.line.port, 2), Detect.MF) == []
        await r.until(lambda: second.phase is Phase.TALKING)
        assert second.ani.spill == "KP 0 5110000 ST"
        assert "919-555-0100" in second.screen
        assert "12 ALDER LN" in second.screen
        first.hang_up()
        await r.until(lambda: r.trunks["t1:1"].state is State.IDLE)
        third = await ringing(r, second, "*21")
        third.pick_up()
        assert await hears(caller, third) == [{TAKER, TARGET}, {CALLER, TAKER}]


@pytest.mark.parametrize("answered", [False, True])
@virtual
async def test_a_second_flash_drops_the_added_party(answered):
    async with rig(COUNTY, AGENCIES) as r:
        caller, position = await talking(r)
        target = await ringing(r, position)
        if answered:
            target.pick_up()
        position.flash()
        await r.until(lambda: target.released)
        assert await hears(caller, position, among=[*VOICES, DIAL_TONE, RINGING]) == [{TAKER}, {CALLER}]


@virtual
async def test_the_call_taker_may_leave_while_the_target_rings():
    async with rig(COUNTY, AGENCIES) as r:
        caller, position = await talking(r)
        target = await ringing(r, position)
        position.hang_up()
        await r.until(lambda: r.trunks["t1:1"].state is State.IDLE)
        assert level_at(await ear.listen(caller.handset, 6), RINGING) > ear.AUDIBLE
        target.pick_up()
        assert await hears(caller, target, among=[*VOICES, RINGING]) == [{TARGET}, {CALLER}]


@pytest.mark.parametrize("fail", [lambda target: target.hang_up(Cause.BUSY), lambda target: None])
@virtual
async def test_a_transfer_that_fails_after_the_call_taker_left_rings_the_psap_again(fail):
    async with rig(COUNTY, AGENCIES) as r:
        caller, position = await talking(r)
        target = await ringing(r, position)
        position.hang_up()
        await r.until(lambda: position.phase is Phase.IDLE)
        fail(target)
        again = await r.position(caller, Phase.TALKING)
        assert again.ani.spill == "KP 40 9195550100 ST KP 9195110000 ST"
        await asyncio.sleep(0.2)
        assert await hears(caller, again) == [{TAKER}, {CALLER}]


@pytest.mark.parametrize(
    ("keys", "reply", "outcome", "burst"),
    [
        ("*99", None, "unknown code", 0.25),
        ("*13", None, "unknown code", 0.25),
        ("55", None, "unknown code", 0.25),
        ("", None, "no digits", 0.25),
        ("*11", Cause.BUSY, "busy", 0.5),
        ("*11", Cause.REJECTED, "refused", 0.25),
        ("*11", None, "no answer", 0.25),
    ],
)
@virtual
async def test_a_failed_transfer_gives_a_tone_and_returns_to_the_caller(keys, reply, outcome, burst):
    async with rig(COUNTY, AGENCIES) as r:
        caller, position = await talking(r)
        await dial(position, keys)
        if reply:
            r.dialled[0].hang_up(reply)
        await r.until(lambda: [each["outcome"] for each in r.record(caller)["transfers"]] == [outcome])
        caller.speak(None)
        tones = find_tones(await ear.listen(position.line.port, 1.7), Detect.PROGRESS)
        assert (tones[-2].symbol, tones[-1].start - tones[-2].start) == (
            "busy",
            pytest.approx(burst * 16000, rel=0.25),
        )
        caller.speak(CALLER)
        await asyncio.sleep(1)
        assert await hears(caller, position, among=[*VOICES, BUSY]) == [{TAKER}, {CALLER}]
        assert all(target.released for target in r.dialled)


@virtual
async def test_a_flash_during_the_failure_tone_starts_another_transfer():
    async with rig(COUNTY, AGENCIES) as r:
        caller, position = await talking(r)
        await dial(position, "*99")
        await dial(position, "*11")
        assert [each["destination"] for each in r.record(caller)["transfers"]] == [None, POLICE]


@virtual
async def test_a_line_hit_starts_no_transfer():
    async with rig(COUNTY, AGENCIES) as r:
        caller, position = await talking(r)
        position.flash(0.1)
        await asyncio.sleep(0.5)
        assert await hears(caller, position, among=[*VOICES, DIAL_TONE]) == [{TAKER}, {CALLER}]


@virtual
async def test_the_call_taker_and_the_target_stay_joined_when_the_caller_leaves():
    async with rig(COUNTY, AGENCIES) as r:
        caller, position = await talking(r)
        target = await ringing(r, position)
        target.pick_up()
        caller.hang_up()
        assert await hears(position, target) == [{TARGET}, {TAKER}]
        target.hang_up()
        await r.until(lambda: position.phase is Phase.IDLE and not r.switch.exchange.calls)


@pytest.mark.parametrize(
    ("target", "reports"), [(POLICE, [100, 180, 200]), ("sip:police@127.0.0.2:9", [403]), ("sip:x@[", [403])]
)
@virtual
async def test_a_refer_is_followed_only_to_a_configured_destination(target, reports):
    async with rig(COUNTY, AGENCIES, f'[routing]\ndefault = "{POISON}"') as r:
        r.call()
        [taker], heard = r.dialled, []
        taker.pick_up()
        taker.send(Referred(target, heard.append))
        await asyncio.sleep(0.1)
        for added in r.dialled[1:]:
            added.ring()
            added.pick_up()
        await asyncio.sleep(0.1)
        assert heard == reports


@virtual
async def test_a_source_that_refuses_refer_gets_the_local_bridge():
    async with rig(COUNTY, AGENCIES, '[sources.esrp]\ntransfer = "refer"') as r:
        caller = r.call(source="esrp")
        position = await r.position(caller, Phase.TALKING)
        await r.until(lambda: caller.answered)
        assert (await ringing(r, position)).name == POLICE


def dropped_by_whoever_had_the_call(r, caller):
    """Whether the gateway released the caller just as a party that had answered hung up."""
    trunks = [at for at, event in r.timeline if isinstance(event, Signal) and event.label == "disconnect"]
    people = [each.left_at for each in r.dialled if each.picked_up]
    return any(at is not None and abs(caller.left_at - at) < 0.005 for at in trunks + people)


def any_move(r, chance, caller):
    position = chance.choice(
        [each for each in r.positions.values() if each.phase is not Phase.IDLE] or [None]
    )
    target = chance.choice([each for each in r.dialled if not each.released] or [None])
    moves = [lambda: None]
    if position:
        keys = chance.choice(["*11", "*12", "*21", "*99", "*", "5"])

        def transfer():
            position.flash()
            asyncio.get_running_loop().call_later(
                0.7, lambda: position.phase is Phase.TALKING and position.dial(keys)
            )

        moves += (
            [transfer] * 4
            + [position.answer] * 2
            + [position.flash, position.hang_up, lambda: position.flash(0.1)]
        )
    if target:
        moves += [target.ring, target.pick_up, lambda: target.send(Progress(ringing=False, audio=True))]
        moves += [lambda: target.hang_up(chance.choice([Cause.BUSY, Cause.REJECTED, Cause.NORMAL]))] * 2
        moves += [lambda: target.send(Referred(POISON, lambda status: None))]
    chance.choice(moves if chance.random() > 0.02 or caller.released else [caller.hang_up])()


@pytest.mark.parametrize("batch", range(4))
@virtual
async def test_no_order_of_events_leaks_anything_or_drops_the_caller(batch):
    quick = "[transfer]\nfirst_digit = 2\nnext_digit = 1\nno_answer = 6\ntone_time = 1\n[ali]\nhold_s = 0"
    async with rig(COUNTY, AGENCIES, quick, "[spans.t2.psap]\nanswer = false") as r:
        for seed in range(batch * 25, batch * 25 + 25):
            chance = random.Random(seed)
            caller, _ = await talking(r)
            for _ in range(chance.randrange(4, 24)):
                any_move(r, chance, caller)
                await asyncio.sleep(chance.choice([0, 0.01, 0.3, 0.7, 1.3, 1.3, 2]))
            assert caller.cause is None or dropped_by_whoever_had_the_call(r, caller), seed
            caller.hang_up()
            for _ in range(2):
                for party in (*r.dialled, *r.positions.values()):
                    party.hang_up()
                await asyncio.sleep(1.5)
            await r.until(lambda: all(trunk.state is State.IDLE for trunk in r.trunks.values()), 10)
            assert not r.switch.exchange.calls, seed
            assert all(pool["free"] == pool["size"] for pool in r.switch.ali.pools()), seed
            r.dialled.clear()
