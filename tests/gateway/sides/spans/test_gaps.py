"""Calls across a span that loses its frames for a while, in virtual time."""

import asyncio
import socket
from contextlib import asynccontextmanager
from functools import partial

import pytest

from keypulse.gateway.base.events import Condition, WinkFailed
from keypulse.gateway.calls.legs import Cause
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.endoffice import SimulatedEndOffice
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.lab.tandem import virtual_tandem
from keypulse.gateway.lab.virtual import FRAME
from keypulse.gateway.sides.spans.teletype import Teletype
from keypulse.gateway.sides.trunks.machine import State
from keypulse.sip.caller import Caller
from tests.gateway.rig import CALLBACK, COUNTY, rig, virtual

QUIET = 'spans.t1.psap.audio = "silence"'
TWO_SPANS = '[spans.t2]\ntype = "loop"\n[groups.county]\ntrunks = ["t1:1-2", "t2:1"]'
OFFICE = '[spans.in]\ntype = "loop"\n[offices.town]\nformat = "fgd"\ntrunks = ["in:1"]'
TANDEM = """
[spans.ss7]
type = "loop"
[spans.spare]
type = "loop"
[tandems.north]
m3ua = "tcp-listen:127.0.0.1:0"
point_code = "1-2-3"
peer_point_code = "4-5-6"
circuits = { "ss7:1" = 1, "spare:1" = 2 }
[routing]
default = "tandem:north/911"
"""
EVERY_SPAN = pytest.mark.parametrize(
    "kind", ["loop", *(f"{role} {way}" for role in ("clock", "follower") for way in ("in", "out", "both"))]
)


def bound():
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind(("127.0.0.1", 0))
    sock.settimeout(60)
    return sock


class Network:
    """Carries a udp span's datagrams between the gateway and a PSAP, unless it is cut."""

    def __init__(self, way):
        self.sock, self._way, self._broken = bound(), way, False

    def cut(self, broken):
        self._broken = broken

    async def carry(self, gateway, psap):
        routes = {gateway: (psap, "out"), psap: (gateway, "in")}
        while True:
            await asyncio.sleep(FRAME)
            self.sock.sendto(b"", here := self.sock.getsockname())
            for data, source in list(iter(partial(self.sock.recvfrom, 4096), (b"", here))):
                target, way = routes[source]
                if not self._broken or self._way not in (way, "both"):
                    self.sock.sendto(data, target)


@asynccontextmanager
async def site(kind, *layers):
    """A gateway, and the way to cut its span. `kind` has the gateway's role, and the direction that fails."""
    if kind == "loop":
        async with rig(COUNTY, QUIET, *layers) as r:
            yield r, r.plant.spans["t1"]
        return
    role, way = kind.split()
    network, far = Network(way), bound()
    host, port = relay = network.sock.getsockname()
    span = (
        f'type = "udp"\nlisten = "{host}:0"\npeer = "{host}:{port}"\nclock = {str(role == "clock").lower()}'
    )
    async with rig(COUNTY, QUIET, f"[spans.t1]\n{span}", *layers) as r:
        lines = r.board.add_span("t1", r.board.pump.add_udp_span(far, relay, clock=role != "clock"))
        psap = r.psaps["t1"] = Psap(lines[:4], r.config.spans["t1"].psap)
        psap.bidder = partial(r._bid, "t1")
        r.positions |= psap.positions
        near = r.plant.addresses["t1"]
        carrying = asyncio.create_task(network.carry((near.host, near.port), far.getsockname()))
        await r.until(lambda: all(trunk.ready for trunk in r.trunks.values()))
        r.events.clear()
        try:
            yield r, network
        finally:
            carrying.cancel()
            network.sock.close()


async def gap(span, seconds):
    span.cut(True)
    await asyncio.sleep(seconds)
    span.cut(False)


async def answered(r):
    caller = r.call()
    taker = await r.position(caller, Phase.TALKING)
    await r.until(lambda: caller.answered)
    return caller, taker


async def each_hears_the_other_at_once(one, other):
    ear.speak(one, 700)
    ear.speak(other, 1004)
    await asyncio.sleep(0.1)
    return [await ear.voices(port, [700, 1004]) for port in (one, other)] == [{1004}, {700}]


def alarms(r):
    return [each.name for each in r.events if isinstance(each, Condition) and each.active]


@EVERY_SPAN
@virtual
async def test_an_answered_call_outlasts_gap_after_gap(kind):
    async with site(kind) as (r, span):
        caller, taker = await answered(r)
        for seconds in 0.5, 0.99, 1, 1.01, 1.2, 2.5, 2.5, 2.5:
            await gap(span, seconds)
            await asyncio.sleep(0.4)
        assert await each_hears_the_other_at_once(caller.handset, taker.line.port)
        assert (caller.released, taker.phase, alarms(r)) == (False, Phase.TALKING, [])
        labels = r.labels(caller, "line")
        assert set(labels[labels.index("answer") + 1 :]) == {"span gap"}


@EVERY_SPAN
@virtual
async def test_a_longer_failure_ends_the_call_and_the_span_comes_back(kind):
    async with site(kind) as (r, span):
        caller, _ = await answered(r)
        span.cut(True)
        # An end that still hears the clock learns of the failure from its yellow, a second late.
        await asyncio.sleep(3.9 if kind == "follower out" else 2.9)
        assert not caller.released
        await r.until(lambda: caller.released, within=0.2)
        assert caller.cause == Cause.OUT_OF_ORDER
        await asyncio.sleep(2)
        assert "span_alarm" in alarms(r)
        span.cut(False)
        await r.until(lambda: r.trunks["t1:1"].ready)
        assert (await answered(r))[1].ani.number == CALLBACK


@pytest.mark.parametrize(("kind", "seconds"), [("loop", 2), ("clock in", 0.8)])
@virtual
async def test_a_span_that_is_hardly_ever_up_has_failed(kind, seconds):
    async with site(kind) as (r, span):
        caller, _ = await answered(r)
        for _ in range(6):
            await gap(span, seconds)
            await asyncio.sleep(2 * FRAME)
        assert caller.cause == Cause.OUT_OF_ORDER


@EVERY_SPAN
@virtual
async def test_a_hang_up_in_a_gap_is_noticed_after_it(kind):
    async with site(kind) as (r, span):
        caller, taker = await answered(r)
        asyncio.get_running_loop().call_later(1.5, taker.hang_up)
        await gap(span, 2)
        await r.until(lambda: caller.released, within=1.4)
        assert caller.cause == Cause.NORMAL


@pytest.mark.parametrize(("start", "length"), [(0, 0.6), (0.2, 0.6), (0.2, 2.6), (2.1, 0.6)])
@pytest.mark.parametrize("kind", ["loop", "clock both"])
@virtual
async def test_a_break_that_meets_a_gap_is_neither_a_flash_nor_a_disconnect(kind, start, length):
    async with site(kind) as (r, span):
        caller, taker = await answered(r)
        for when, off_hook in (start, False), (start + length, True):
            asyncio.get_running_loop().call_later(when, taker.line.port.set_hook, off_hook)
        await asyncio.sleep(0.4)
        await gap(span, 2)
        await asyncio.sleep(4)
        assert not [label for label in r.labels(caller, "line") if label.startswith(("flash", "disconnect"))]
        taker.flash(0.5)
        await r.until(lambda: "flash 500 ms" in r.labels(caller, "line"), within=1)


@EVERY_SPAN
@pytest.mark.parametrize("delay", [0.05, 0.2, 0.8, 3], ids=["seizure", "wink", "spill", "end of spill"])
@virtual
async def test_a_call_that_is_being_set_up_starts_again_with_whole_digits(kind, delay):
    async with site(kind, "spans.t1.psap.answer_after = 5") as (r, span):
        caller = r.call()
        await asyncio.sleep(delay)
        await gap(span, 1.5)
        await r.until(lambda: caller.answered)
        taker = await r.position(caller, Phase.TALKING)
        assert (taker.line.name, str(taker.ani.spill)) == ("t1:2", f"KP 40 {CALLBACK} ST KP 9195110000 ST")
        assert not [each for each in r.events if isinstance(each, WinkFailed)]
        assert r.positions["t1:1"].phase is Phase.IDLE


@pytest.mark.parametrize("kind", ["loop", "clock both"])
@virtual
async def test_a_short_gap_in_a_spill_is_retried_on_the_only_trunk(kind):
    async with site(kind, 'groups.county.trunks = ["t1:1"]', "spans.t1.psap.answer_after = 2") as (r, span):
        caller = r.call()
        await asyncio.sleep(1)
        await gap(span, 0.3)
        assert (await r.position(caller, Phase.TALKING)).ani.number == CALLBACK
        assert r.labels(caller, "line").count("seize") == 2


@pytest.mark.parametrize(("gaps", "delivered"), [(4, True), (5, False)])
@virtual
async def test_a_few_gaps_do_not_use_up_a_calls_retry(gaps, delivered):
    async with site("loop") as (r, span):
        caller = r.call()
        for _ in range(gaps):
            await r.until(lambda: any(trunk.state is State.SPILLING for trunk in r.trunks.values()))
            await gap(span, 0.2)
        await r.until(lambda: caller.answered or caller.released)
        assert caller.answered is delivered


@EVERY_SPAN
@virtual
async def test_a_call_that_has_its_digits_rings_on_through_a_gap(kind):
    async with site(kind, "spans.t1.psap.answer = false") as (r, span):
        taker = await r.position(caller := r.call())
        await asyncio.sleep(0.5)
        await gap(span, 2.5)
        await asyncio.sleep(1)
        assert not caller.answered
        taker.answer()
        await r.until(lambda: caller.answered, within=1)
        assert r.labels(caller, "line").count("seize") == 1


@pytest.mark.parametrize("kind", ["loop", "clock both"])
@virtual
async def test_new_calls_take_a_sound_span_first_and_then_wait_for_the_gap_to_end(kind):
    async with site(kind, TWO_SPANS) as (r, span):
        span.cut(True)
        await asyncio.sleep(0.2)
        first, second = r.call(), r.call(Caller(callback="9195550142"))
        await asyncio.sleep(2)
        assert {name: each.call for name, each in r.trunks.items() if each.call} == {"t2:1": first.call}
        span.cut(False)
        assert (await r.position(second)).ani.number == "9195550142"


@virtual
async def test_a_call_that_waits_out_a_gap_overflows_when_it_becomes_an_alarm():
    async with site("loop", 'groups.county.overflow = ["sip:state@127.0.0.1"]') as (r, span):
        span.cut(True)
        await asyncio.sleep(1)
        r.call()
        assert await r.until(lambda: r.dialled, within=2.1)


@virtual
async def test_a_ringing_call_moves_to_another_span_when_its_own_fails():
    async with site("loop", TWO_SPANS, "spans.t1.psap.answer = false") as (r, span):
        await r.position(caller := r.call())
        await asyncio.sleep(0.5)
        span.cut(True)
        assert (await r.position(caller, Phase.TALKING)).line.name == "t2:1"


@EVERY_SPAN
@virtual
async def test_the_far_end_sees_a_whole_guard_after_a_release_in_a_gap(kind):
    async with site(kind, 'groups.county.trunks = ["t1:1"]', "spans.t1.psap.answer = false") as (r, span):
        await r.position(first := r.call())
        asyncio.get_running_loop().call_later(0.05, first.hang_up)
        await gap(span, 2.5)
        second = r.call(Caller(callback="9195550142"))
        await asyncio.sleep(1.1)
        assert r.trunks["t1:1"].state is State.GUARD
        assert (await r.position(second)).ani.number == "9195550142"


@virtual
async def test_text_for_a_tty_waits_for_the_end_of_a_gap():
    async with site("loop") as (r, span):
        _, taker = await answered(r)
        tty = Teletype(r.trunks[taker.line.name].line, lambda text: None)
        asyncio.get_running_loop().call_later(0.1, tty.type, "HELP")
        await gap(span, 2)
        assert await r.until(lambda: taker.heard == "HELP", within=3)


@virtual
async def test_an_end_offices_call_outlasts_a_gap():
    async with rig(COUNTY, QUIET, OFFICE) as r:
        call = SimulatedEndOffice(r.config.offices["town"], r.plant).call(CALLBACK)
        await r.until(lambda: call.answered)
        await gap(r.plant.spans["in"], 2.5)
        assert await each_hears_the_other_at_once(call.port, r.positions["t1:1"].line.port)
        assert not call.released


@virtual
async def test_digits_from_either_side_of_a_gap_are_not_taken_for_a_number():
    async with rig(COUNTY, OFFICE) as r:
        call = SimulatedEndOffice(r.config.offices["town"], r.plant).call(CALLBACK)
        await r.until(lambda: call.winks)
        # It takes three digits exactly, and the seven that are left would pass for a local number.
        await asyncio.sleep(0.45)
        await gap(r.plant.spans["in"], 0.36)
        await r.until(lambda: call.answered)
        (record,) = r.records.values()
        assert "the office's ANI is garbled: KP 00 gap 5550100 ST" in record["warnings"]


@virtual
async def test_an_isup_call_outlasts_a_gap_and_a_new_one_avoids_it():
    async with rig(COUNTY, TANDEM) as r, virtual_tandem("north", r.switch, r.plant) as far:
        r.plant.spans["ss7"].cut(True)
        await asyncio.sleep(0.1)
        caller = r.call()
        (call := await far.receive()).answer()
        await r.until(lambda: caller.answered)
        assert [each["name"] for each in far.near.circuits() if each["call"]] == ["spare:1"]
        r.plant.spans["ss7"].cut(False)
        await gap(r.plant.spans["spare"], 2.5)
        assert await each_hears_the_other_at_once(caller.handset, call.port)
        await gap(r.plant.spans["spare"], 3.1)
        assert caller.cause == Cause.TEMPORARY_FAILURE
