"""Whole calls on a line that robs bits, loses level, hisses, slips and bounces."""

import pytest

from keypulse.gateway.lab import ear
from keypulse.gateway.lab.position import Phase
from keypulse.sip.caller import Caller
from tests.gateway.rig import CALLBACK, COUNTY, rig, virtual

LINES = {
    "robbed bits": "robbed_bits = true",
    "loss": "loss = 12",
    "noise": "noise = -40",
    "slips": "slips = 2",
    "bounce": "bounce = 0.03",
    "echo": "return_loss = 6\ndelay = 0.03\n[spans.t1.psap]\naudio = 'silence'",
    **{
        name: f"profile = '{name}'\n[spans.t1.psap]\naudio = 'silence'"
        for name in ("channel-bank", "long-loop")
    },
    "all": "robbed_bits = true\nloss = 9\nnoise = -45\nslips = 1\nbounce = 0.03",
}
SPILLS = {
    "npd8": "KP 0 5550100 ST",
    "npa10": f"KP {CALLBACK} ST",
    "emf10": f"KP 40 {CALLBACK} STP",
    "emf20": f"KP 40 {CALLBACK} ST KP 9195110142 ST",
}
FULL = '[groups.county]\ntrunks = ["t1:1-24"]\npani = []'
TRANSFER = 'transfer.codes."*21" = "sip:poison@127.0.0.1:5080"'


def impaired(line, seed=0):
    return f"[spans.t1.impairments]\nseed = {seed}\n{line}"


@pytest.mark.parametrize("line", LINES.values(), ids=LINES)
@virtual
async def test_a_call_and_its_transfer(line):
    async with rig(COUNTY, TRANSFER, impaired(line)) as r:
        caller = r.call()
        caller.speak(620)
        position = await r.position(caller, Phase.TALKING)
        await r.until(lambda: caller.answered)
        assert position.ani.number == CALLBACK
        assert await ear.voices(position.line.port, [620, 1850]) == {620}
        position.flash()
        await r.until(lambda: "flash 500 ms" in r.labels(caller, "line"))
        position.dial("*21")
        [added] = await r.until(lambda: r.dialled)
        added.pick_up()
        position.hang_up()
        await r.until(lambda: position.phase is Phase.IDLE)
        assert caller.cause is None
        assert "wink 250 ms" in r.labels(caller, "line")
        assert not [label for label in r.labels(caller, "line") if label.startswith("line hit")]


@pytest.mark.parametrize("timing", ["standard", "fast"])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(SPILLS)))
@virtual
async def test_a_full_span_of_spills(seed, name, timing):
    group = f'[groups.county]\nformat = "{name}"\ntiming = "{timing}"\nnpd = ["919"]'
    async with rig(COUNTY, FULL, group, impaired(LINES["all"], seed)) as r:
        key = "9195110142" if name == "emf20" else None
        callers = [r.call(Caller(callback=CALLBACK, key=key)) for _ in range(24)]
        await r.until(lambda: all(caller.answered for caller in callers))
        assert [position.ani.spill for position in r.positions.values()] == [SPILLS[name]] * 24


@virtual
async def test_a_line_too_faint_for_digits_still_delivers_the_call():
    async with rig(COUNTY, impaired("loss = 50")) as r:
        caller = r.call()
        await r.until(lambda: caller.answered)
        assert r.positions["t1:1"].ani.spill == ""
