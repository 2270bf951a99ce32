"""In a flood a call that nothing can take is refused unread, and one that anything can take is not."""

import asyncio

import pytest

from keypulse.gateway.base.events import Signal
from keypulse.gateway.sides.esinet.flood import Flood
from keypulse.sip.body import SDP, Part, write_parts
from keypulse.sip.caller import Caller
from keypulse.sip.content import describe
from tests.e2e.live import live
from tests.gateway.rig import CALLBACK, HOME, rig, virtual
from tests.peers import needs_pjsua2
from tests.sip.peer import SipPeer

ONE_TRUNK = """
spans.t1 = { type = "loop" }
groups.county = { format = "npa10", trunks = ["t1:1"] }
groups.city = { format = "npa10", trunks = ["t1:2"] }
routing.default = "county"
"""


@virtual
async def test_it_lasts_while_the_rate_does_and_zero_turns_it_off():
    flood, never, states = Flood(3), Flood(0), []
    for pause in (0.4, 0.4, 0.1, 0.4, 0.7):
        flood.note_busy()
        never.note_busy()
        await asyncio.sleep(pause)
        states.append((flood.on, never.on))
    assert states == [(on, False) for on in (False, False, True, True, False)]


@pytest.mark.parametrize(
    ("layer", "full"),
    [
        ("", True),
        ('routing.zones.101.fire = { name = "Station 4", destination = "sip:fire@127.0.0.1" }', True),
        ('groups.county.overflow = ["city"]', False),
        ('groups.county.overflow = ["sip:backup@127.0.0.1"]', False),
        ('routing.zones.101.wireless = "city"', False),
        ('sources.mobile = { addresses = ["127.0.0.2"], default = "city" }', False),
        ('calls.treatment = "busy"', False),
    ],
)
@virtual
async def test_a_gateway_is_full_only_if_no_caller_from_anywhere_could_be_taken(layer, full):
    async with rig(ONE_TRUNK, layer) as r:
        assert not r.switch.is_full()
        caller = r.call()
        await r.until(lambda: caller.answered)
        assert r.switch.is_full() is full
        caller.hang_up()
        await asyncio.sleep(0.1)
        assert not r.switch.is_full()


@needs_pjsua2
async def test_a_shed_call_keeps_its_number_and_its_invite_and_a_freed_trunk_is_taken(tmp_path, monkeypatch):
    monkeypatch.setattr(Flood, "on", property(lambda flood: bool(flood._busy_at)))
    headers, parts = describe(Caller(callback=CALLBACK, location=HOME), "example.test")
    async with live(tmp_path, ONE_TRUNK, lines=0) as r, SipPeer(("udp", r.sip.host, r.sip.port)) as peer:
        offer = Part(SDP, (await peer.rtp()).sdp())

        async def dial(status):
            write_parts(invite := peer.call().request("INVITE", *headers), [offer, *parts])
            await peer.ask(invite, status)
            return r.record()

        r.gateway.switch.outgoing.groups["county"].make_busy(True)
        usual, shed = await dial(486), await dial(486)
        assert (usual["outcome"], usual["callback"], usual["destination"]) == ("busy", CALLBACK, "county")
        assert (shed["outcome"], shed["callback"], shed["destination"]) == ("busy", CALLBACK, None)
        assert "in a flood" in shed["warnings"][0]
        [kept] = [each for each in r.events if isinstance(each, Signal) and each.call == shed["id"]]
        assert HOME.civic["RD"] in kept.raw

        r.gateway.switch.outgoing.groups["county"].make_busy(False)
        assert (await dial(183))["location"]["civic"] == HOME.civic
