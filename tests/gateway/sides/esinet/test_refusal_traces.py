"""A refused call shows in the metrics, the log and the alarms, and a flood of them does not fill any."""

import asyncio
from contextlib import closing, contextmanager

import aiohttp
import pytest

from keypulse.gateway.base.events import EventStream
from keypulse.gateway.sides.esinet.refusals import QUIET, STRANGER_SHOWN, Refusals
from keypulse.sip.dialog import Peer, Refusal
from tests.e2e.live import live
from tests.gateway.rig import COUNTY, virtual
from tests.peers import needs_pjsua2
from tests.sip.content.build import invite
from tests.sip.peer import SipPeer


@contextmanager
def watched():
    stream, events = EventStream(), []
    stream.subscribe(events.append)
    with closing(Refusals(stream, lambda message: "5550111" in message.uri)) as refusals:
        yield refusals, events


def refusal(status=403, uri="urn:service:sos", host="192.0.2.7"):
    return Refusal(Peer("udp", host, 5060), status, "Forbidden", invite(uri=uri))


@virtual
async def test_a_flood_makes_one_line_a_minute_and_one_alarm(caplog):
    with watched() as (refusals, events):
        labels = set(refusals.counts)
        for n in range(1000):
            refusals.note(refusal(host=f"2001:db8::{n}"))
        first = "refused a possible emergency call from udp:[2001:db8::0]:5060: 403 Forbidden"
        assert caplog.messages == [first]
        await asyncio.sleep(QUIET + 1)
        assert caplog.messages[1:] == [
            f"{first.replace('::0', '::999')} (the last of 999 since the line before)"
        ]
        assert (refusals.counts["403"], set(refusals.counts)) == (1000, labels)
        assert [(each.name, each.subject, each.active) for each in events] == [
            ("sender_refused", "sip", True)
        ]


@virtual
async def test_the_alarm_clears_when_the_refusals_have_stopped(caplog):
    with watched() as (refusals, events):
        for _ in range(2):
            refusals.note(refusal())
            await asyncio.sleep(STRANGER_SHOWN - 1)
        assert [each.active for each in events] == [True]
        await asyncio.sleep(2)
        refusals.note(refusal(host="192.0.2.8"))
        assert [each.active for each in events] == [True, False, True]
        assert ("192.0.2.8" in events[-1].text, len(caplog.messages)) == (True, 3)


@virtual
async def test_a_scanner_pages_nobody_and_hides_no_emergency_call(caplog):
    with watched() as (refusals, events):
        refusals.note(refusal(uri="sip:00442079460958@192.0.2.1"))
        assert (events, "another number" in caplog.text) == ([], True)
        refusals.note(refusal(uri="sip:9195550111@192.0.2.1"))
        assert (len(events), "possible emergency call" in caplog.messages[1]) == (1, True)


@virtual
async def test_what_loses_no_call_is_only_counted(caplog):
    with watched() as (refusals, events):
        refusals.note(refusal(482))
        refusals.note(refusal(403, "urn:service:test.sos"))
        assert (+refusals.counts, events, caplog.messages) == ({"482": 1, "403": 1}, [], [])


@virtual
async def test_what_is_unsaid_at_the_end_is_summed_up(caplog):
    with watched() as (refusals, _):
        for _ in range(3):
            refusals.note(Refusal(Peer("tls", "192.0.2.7", 4000), None, "TLS failed: unknown ca"))
    assert caplog.messages[0] == "refused a connection from tls:192.0.2.7:4000: TLS failed: unknown ca"
    assert ("the last of 2" in caplog.messages[1], refusals.counts["tls"]) == (True, 3)


@needs_pjsua2
@pytest.mark.parametrize(
    ("layer", "status", "alarms"),
    [('sources.esrp.addresses = ["127.0.0.2"]', 403, ["sender_refused"]), ("", 486, [])],
)
async def test_a_live_gateway_shows_a_refusal_and_nothing_of_the_caller(
    tmp_path, caplog, layer, status, alarms
):
    async with (
        live(tmp_path, COUNTY, layer, lines=0) as r,
        SipPeer(("udp", r.sip.host, r.sip.port)) as peer,
        aiohttp.ClientSession(f"http://{r.gateway.http}") as http,
    ):
        await http.post("/api/groups/county/busy")
        await peer.ask(peer.call("sip:\x1b[2J%0aCRITICAL@h").request("INVITE", ("To", "<tel:911>")), status)
        metrics = await (await http.get("/metrics")).text()
        assert f'keypulse_sip_refusals_total{{status="{status}"}} 1.0' in metrics
        assert 'keypulse_sip_refusals_total{status="404"} 0.0' in metrics
        assert [each.name for each in r.gateway.watch.panel.alarms if each.subject == "sip"] == alarms
    assert f"refused a possible emergency call from udp:127.0.0.1:{peer.port}: {status} " in caplog.text
    assert not any(text in " ".join(caplog.messages) for text in ("9195550100", "\x1b", "CRITICAL"))
