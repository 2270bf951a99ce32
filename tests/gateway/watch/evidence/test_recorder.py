"""What is taped, and above all what is not: nobody's voice, unless the setting asks for it."""

import asyncio
from contextlib import asynccontextmanager

import numpy as np
import pytest

from keypulse.dsp import g711
from keypulse.gateway.lab.endoffice import SimulatedEndOffice
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.watch.evidence.reading import reading
from keypulse.gateway.watch.evidence.recorder import MAX_FLASHES, Recorder
from keypulse.gateway.watch.evidence.tape import Tape
from tests.gateway.rig import CALLBACK, COUNTY, rig, virtual

CALLER, TAKER = 2300, 2900
"""Voices, in Hz, well away from any signalling."""
TALKER = f'spans.t1.psap = {{audio = "tone", tone = {TAKER}}}\ntransfer.codes."*21" = "sip:fire@127.0.0.1"'
TOWN = '[offices.town]\nformat = "cama"\ntrunks = ["t1:21"]\nnpa = "919"'


@asynccontextmanager
async def taping(*layers):
    kept = {}
    async with rig(COUNTY, TALKER, *layers) as r:
        Recorder(r.config, r.plant.lines, r.stream, lambda _, name, data: kept.update({name: data}))
        r.tapes = lambda: [Tape.from_bytes(data) for data in kept.values()]
        yield r


def voices(tape):
    """Those that sound for more than the 20 ms that are kept around a DTMF digit."""
    pcm = g711.decode(tape.audio.ravel()).astype(float)
    frames = pcm[: len(pcm) // 80 * 80].reshape(-1, 80) * np.hanning(80)
    loud = (np.abs(np.fft.rfft(frames)) / 20 > 1000).sum(axis=0)
    return {hertz for hertz in (CALLER, TAKER) if loud[hertz // 100] > 3}


async def transferred_call(r):
    (caller := r.call()).speak(CALLER)
    position = await r.position(caller, Phase.TALKING)
    await asyncio.sleep(2)
    position.flash()
    await asyncio.sleep(2)
    position.dial("*21")
    await r.until(lambda: r.dialled)
    position.speak(TAKER)
    await asyncio.sleep(2)
    caller.hang_up()
    position.hang_up()
    await r.until(lambda: not r.trunks[position.line.name].call)


@virtual
async def test_signalling_is_taped_without_either_voice():
    async with taping() as r:
        await transferred_call(r)
        assert [(tape.kind, voices(tape)) for tape in r.tapes()] == [("set-up", set()), ("flash", set())]
        assert reading(r.tapes()[1])["heard"] == "*21"


@virtual
async def test_the_setting_adds_one_tape_with_both_voices():
    async with taping('evidence.audio = "conversation"') as r:
        await transferred_call(r)
        heard = [(tape.kind, voices(tape)) for tape in r.tapes()]
        assert heard == [("set-up", set()), ("flash", set()), ("conversation", {CALLER, TAKER})]


@virtual
async def test_nothing_is_taped_when_the_setting_is_none():
    async with taping('evidence.audio = "none"') as r:
        await transferred_call(r)
        assert r.tapes() == []


@virtual
async def test_a_wink_outside_its_window_is_marked():
    async with taping("spans.t1.psap.wink_length = 0.16") as r:
        await r.position(r.call(), Phase.TALKING)
        [tape] = await r.until(r.tapes)
        [outside] = [row for row in reading(tape)["summary"] if not row["ok"]]
        assert (outside["what"], outside["most"]) == ("wink", pytest.approx(160, abs=10))


@virtual
async def test_each_seizure_that_gets_no_wink_has_its_tape():
    async with taping("spans.t1.psap.wink = false") as r:
        r.call()
        await r.until(lambda: len(r.tapes()) == 2)
        assert len({tape.trunk for tape in r.tapes()}) == 2
        for tape in r.tapes():
            assert [[off_hook for _, off_hook in edges] for edges in tape.hooks] == [
                [False, True, False],
                [False],
            ]


@virtual
async def test_a_line_hit_is_not_taped_and_endless_flashes_are_bounded():
    async with taping() as r:
        position = await r.position(r.call(), Phase.TALKING)
        for seconds in [0.15] + [0.5] * (MAX_FLASHES + 4):
            await asyncio.sleep(2)
            position.flash(seconds)
        await asyncio.sleep(2)
        position.hang_up()
        await r.until(lambda: not r.trunks[position.line.name].call)
        flashes = [reading(tape)["summary"][0]["most"] for tape in r.tapes()[1:]]
        assert flashes == pytest.approx([500] * MAX_FLASHES, abs=10)


@virtual
async def test_an_end_offices_digits_are_taped():
    async with taping(TOWN) as r:
        SimulatedEndOffice(r.config.offices["town"], r.plant).call(CALLBACK)
        tape, *_ = await r.until(r.tapes)
        assert tape.trunk == "t1:21"
        assert reading(tape)["heard"].split() == ["KP", "911", "ST", "KP", "0", "5550100", "ST"]


@virtual
async def test_a_wink_and_a_flash_are_measured_without_the_lines_chatter():
    async with taping("spans.t1.impairments.bounce = 0.03") as r:
        await transferred_call(r)
        rows = {
            row["what"]: (row["least"], row["most"]) for tape in r.tapes() for row in reading(tape)["summary"]
        }
        assert (rows["wink"], rows["flash"]) == ((250, 250), (500, 500))
