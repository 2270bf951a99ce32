"""Who gets whose keys during a transfer, and what fills its silences."""

import asyncio

import pytest

from keypulse.dsp import g711
from keypulse.gateway.calls.legs import Dialled, Progress
from tests.gateway.calls.test_transfer import AGENCIES, RINGING, TARGET, dial, hears, ringing, talking
from tests.gateway.rig import COUNTY, Person, rig, virtual
from tests.interop import spandsp


@pytest.fixture
def pressed(monkeypatch):
    """Makes each called party one that takes keys apart from its audio, once it has answered."""
    keys = []
    monkeypatch.setattr(Person, "takes_keys", property(lambda self: self.picked_up))
    monkeypatch.setattr(Person, "press", lambda self, key: keys.append(key))
    return keys


async def keyed(caller, position, target, keys):
    caller.speak(None)
    target.handset.record(8000 * 5)
    position.dial(keys)
    await asyncio.sleep(2)
    return spandsp.dtmf_rx(g711.decode(target.handset.recording()[1]))


@virtual
async def test_an_added_party_gets_the_call_takers_keys_in_one_form(pressed):
    async with rig(COUNTY, AGENCIES) as r:
        caller, position = await talking(r)
        target = await ringing(r, position)
        target.pick_up()
        await asyncio.sleep(0.1)
        assert (await keyed(caller, position, target, "*21#0"), "".join(pressed)) == ("", "*21#0")
        caller.send(Dialled("7"))
        target.send(Dialled("8"))
        await asyncio.sleep(0.1)
        assert ("".join(pressed), len(r.dialled)) == ("*21#07", 1)


@virtual
async def test_one_that_takes_tones_gets_them_as_they_were_dialled():
    async with rig(COUNTY, AGENCIES) as r:
        caller, position = await talking(r)
        (target := await ringing(r, position)).pick_up()
        assert await keyed(caller, position, target, "4071#") == "4071#"


@virtual
async def test_the_echo_of_a_callers_key_is_not_sent_on_as_the_call_takers(pressed):
    async with rig(COUNTY, AGENCIES) as r:
        caller, position = await talking(r)
        (target := await ringing(r, position)).pick_up()
        await asyncio.sleep(0.1)
        caller.send(Dialled("7"))
        await keyed(caller, position, target, "7")
        assert pressed == ["7"]


@pytest.mark.parametrize(
    ("progress", "rings"),
    [
        (None, True),
        (Progress(ringing=False, audio=True, silent=True), True),
        (Progress(ringing=True, audio=True), False),
    ],
    ids=["no response", "a silent 183", "early media"],
)
@virtual
async def test_the_call_taker_hears_ringing_whenever_nothing_else_is_playing(progress, rings):
    async with rig(COUNTY, AGENCIES) as r:
        _, position = await talking(r)
        await dial(position, "*21")
        if progress:
            r.dialled[0].send(progress)
        heard = [(await hears(position, among=[RINGING, TARGET]))[0] for _ in range(12)]
        assert any(RINGING in each for each in heard) == rings
