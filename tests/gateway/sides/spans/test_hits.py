"""A hit is no signal, and spoils none, wherever it falls."""

import asyncio

import pytest

from keypulse.dsp.events import HookChanged, samples
from keypulse.gateway.base.events import Signal
from keypulse.gateway.lab.endoffice import SimulatedEndOffice
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.sides.spans.hits import HitFilter, LineHit
from tests.gateway.rig import CALLBACK, COUNTY, rig, virtual

FRAME = 80
OFFICE = '[offices.town]\nformat = "cama"\ntrunks = ["t1:21-24"]\nnpa = "919"'


def filtered(frames):
    """From the hook state in each 10 ms."""
    hits = HitFilter(samples(0.06))
    found = [event for n, state in enumerate(frames) for event in hits.edge(n * FRAME, state == "1")]
    return found + hits.tick(samples(60))


def spoiled(frames, at, length):
    return (
        frames[:at] + "".join("10"[int(state)] for state in frames[at : at + length]) + frames[at + length :]
    )


@pytest.mark.parametrize("length", range(1, 6))
def test_a_hit_anywhere_about_a_wink_leaves_one_wink(length):
    wink = "0" * 20 + "1" * 25 + "0" * 30
    for at in range(60):
        start, end = (
            each.at for each in filtered(spoiled(wink, at, length)) if isinstance(each, HookChanged)
        )
        # One that touches an edge cannot be told from the edge.
        near = min(abs(each - edge) for edge in (20, 45) for each in (at, at + length)) <= 5
        assert end - start == pytest.approx(25 * FRAME, abs=(length + 5) * FRAME * near)


def test_a_lone_hit_is_reported_with_its_length():
    assert filtered("001110") == [LineHit(2 * FRAME, 3 * FRAME)]


@pytest.mark.parametrize("chatter", ["10", "1100", "1110000"])
def test_a_train_of_hits_is_no_change(chatter):
    assert not [each for each in filtered(chatter * 50) if isinstance(each, HookChanged)]


def test_a_change_after_long_chatter_is_not_dated_from_its_start():
    [change] = filtered("10" * 100 + "1" * 20)
    assert change.at > 190 * FRAME


async def seized(r):
    """A call, and the PSAP's end of its trunk with no simulator on it."""
    far = r.plant.far_ends["t1"][0]
    far.listener = lambda event: None
    caller = r.call()
    await asyncio.sleep(0.1)
    return caller, far.port


async def signal(port, frames):
    for state in frames:
        port.set_hook(state == "1", hold=FRAME)
    await asyncio.sleep(len(frames) / 100)


def reports(r, caller):
    return [label for label in r.labels(caller, "line") if not label.startswith("line hit")]


@virtual
async def test_hits_in_every_state_of_a_call_change_nothing():
    async with rig(COUNTY) as r:
        caller, port = await seized(r)
        await signal(port, "11111" + "0" * 20 + "1" * 10 + "000" + "1" * 12 + "0" * 100)
        await signal(port, ("11111" + "0" * 45) * 8)
        assert reports(r, caller) == ["seize", "wink 250 ms", "spill ends"]
        await signal(port, "1" * 50 + "00000" + "1" * 50)
        await signal(port, "0" * 22 + "11111" + "0" * 23 + "1" * 50)
        assert reports(r, caller)[3:] == ["answer", "flash 500 ms"]
        await signal(port, "0" * 50 + "1" * 50 + "0" * 50 + "11111" + "0" * 80)
        assert reports(r, caller)[5:] == ["flash 500 ms", "disconnect", "release"]
        await signal(port, "0" * 50 + "11111" + "0" * 70)
        assert r.trunks["t1:1"].ready


@virtual
async def test_kp_follows_the_end_of_the_wink_by_the_spill_delay():
    async with rig(COUNTY, "groups.county.timers.spill_delay = 0.2") as r:
        _, port = await seized(r)
        port.record(8000)
        await signal(port, "1" * 25 + "0" * 75)
        assert (port.recording()[1] != 0xFF).argmax() == pytest.approx(samples(0.25 + 0.2), abs=3 * FRAME)


@virtual
async def test_a_break_that_ends_just_in_time_is_no_disconnect():
    async with rig(COUNTY) as r:
        caller, port = await seized(r)
        await signal(port, "1" * 25 + "0" * 400 + "1" * 50 + "0" * 118 + "1" * 50)
        assert (caller.answered, caller.cause) == (True, None)


@virtual
async def test_calls_from_an_office_to_a_psap_outlast_a_minute_of_hits():
    async with rig(COUNTY, OFFICE, "spans.t1.impairments = { hits = 60, hit_length = 0.02 }") as r:
        town = SimulatedEndOffice(r.config.offices["town"], r.plant)
        calls = [town.call(f"{CALLBACK[:-1]}{n}") for n in range(4)]
        await asyncio.sleep(60)
        assert sorted(each.ani.number for each in r.positions.values()) == [
            f"{CALLBACK[:-1]}{n}" for n in range(4)
        ]
        assert {each.phase for each in r.positions.values()} == {Phase.TALKING}
        assert not any(call.released for call in calls)
        labels = [each.label.split()[0] for each in r.events if isinstance(each, Signal)]
        assert (labels.count("line") > 200, labels.count("flash"), len(r.records)) == (True, 0, 4)
