"""Whole calls on lines that echo."""

import asyncio

import numpy as np
import pytest

from keypulse.dsp import tones
from keypulse.dsp.events import samples
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.endoffice import SimulatedEndOffice
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.lab.tandem import virtual_tandem
from keypulse.gateway.sides.spans.impairments import Impairments
from keypulse.gateway.sides.tandem.asp import wrap
from tests.dsp import signals
from tests.dsp.lines import decibels, linear
from tests.gateway.rig import CALLBACK, COUNTY, rig, virtual
from tests.gateway.sides.tandem.rig import far_settings, iam

QUIET = 'spans.t1.psap.audio = "silence"'
OTHERS = """
groups.fire = { format = "emf10", trunks = ["t1:5"] }
offices.town = { format = "fgd", trunks = ["t1:21"] }
transfer.codes."*21" = "fire"
[tandems.north]
m3ua = "tcp-listen:127.0.0.1:0"
point_code = "1-2-3"
peer_point_code = "4-5-6"
circuits = { "t1:13-16" = 1 }
"""


def line(**figures):
    return "\n".join(["[spans.t1.impairments]", *(f"{name} = {value!r}" for name, value in figures.items())])


async def own_voice_back(r, seconds=4):
    """How far down a caller hears the last second of their own speech."""
    caller = r.call()
    await r.until(lambda: caller.answered)
    speech = signals.speech("en", 50)[: samples(seconds)]
    caller.handset.record(len(speech))
    caller.handset.play(speech)
    await asyncio.sleep(seconds)
    return caller, decibels(*(linear(tape[-8000:]) for tape in caller.handset.recording()))


@pytest.mark.parametrize(
    ("tail", "delay", "cancelled"),
    [(0.064, 0.064, True), (0.064, 0.1, False), (0.128, 0.128, True), (0, 0, False)],
)
@virtual
async def test_a_caller_hears_no_echo_within_the_tail(tail, delay, cancelled):
    async with rig(COUNTY, QUIET, f"spans.t1.echo_tail = {tail}", line(return_loss=11, delay=delay)) as r:
        _, down = await own_voice_back(r)
        assert down > 45 if cancelled else down == pytest.approx(11, abs=2)


@virtual
async def test_a_trunks_figures_outlast_its_call_and_yield_to_the_next_calls():
    async with rig(
        COUNTY, QUIET, 'groups.county.trunks = ["t1:1"]', line(return_loss=9, loss=2, delay=0.023)
    ) as r:
        port = r.plant.lines["t1:1"].port
        assert port.echo is None
        caller, _ = await own_voice_back(r)
        caller.hang_up()
        await asyncio.sleep(2)
        assert (port.echo.return_loss, port.echo.delay) == (
            pytest.approx(13, abs=1),
            pytest.approx(0.023, abs=0.0005),
        )
        r.plant.impair("t1", Impairments())
        await own_voice_back(r)
        assert port.echo is None


@pytest.mark.parametrize(
    ("figures", "down"), [({}, 0), ({"loss": 6}, 12), ({"return_loss": 18, "delay": 0.004}, 0)]
)
@virtual
async def test_the_simulated_psaps_loop_is_still_heard(figures, down):
    async with rig(COUNTY, line(**figures)) as r:
        assert (await own_voice_back(r))[1] == pytest.approx(down, abs=1.5)


@pytest.mark.parametrize("return_loss", [8, 11])
@virtual
async def test_three_steady_voices_on_three_hybrids_each_hear_only_the_others_and_then_nothing(return_loss):
    """Each hybrid's echo reaches the other two, and comes back to its own party as if it had been sent."""
    async with rig(COUNTY, QUIET, OTHERS, line(return_loss=return_loss, delay=0.004)) as r:
        call = SimulatedEndOffice(r.config.offices["town"], r.plant).call(CALLBACK)
        taker, added = r.positions["t1:1"], r.positions["t1:5"]
        await r.until(lambda: call.sent)
        ear.speak(call.port, 560)
        await r.until(lambda: call.answered)
        taker.flash()
        await asyncio.sleep(1)
        taker.dial("*21")
        await r.until(lambda: added.phase is Phase.TALKING)
        voices = {call.port: 560, taker.line.port: 1004, added.line.port: 1950}
        for port, voice in voices.items():
            ear.speak(port, voice)
        await asyncio.sleep(4)
        for port, voice in voices.items():
            assert await ear.voices(port, voices.values()) == set(voices.values()) - {voice}
        for port in voices:
            ear.speak(port, None)
        await asyncio.sleep(1)
        assert np.abs(await ear.listen(call.port)).max() < 50


@virtual
async def test_a_continuity_tone_goes_back_bit_for_bit():
    async with rig(COUNTY, OTHERS) as r, virtual_tandem("north", r.switch, r.plant) as far:
        far.cable.far.send(wrap(iam(2, check=True), far_settings()))
        await asyncio.sleep(0.1)
        port, tone = r.plant.far_ends["t1"][13].port, tones.sine(2010, 3, -12)
        port.record(len(tone) + 800)
        port.play(tone)
        await asyncio.sleep(3.2)
        assert tone.tobytes() in port.recording()[1].tobytes()
