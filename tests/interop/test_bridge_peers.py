"""SIPp plays the focus, the conference application and the bridge, and tshark reads all that passes."""

import subprocess
from urllib.parse import parse_qsl

import pytest

from keypulse.gateway.base.events import Signal
from keypulse.gateway.watch.evidence.pcap import pcap
from keypulse.sip.headers import NameAddr
from tests.e2e.bridged import bridged
from tests.e2e.test_calls import address, hears
from tests.interop import sipp, sipp_bridge
from tests.peers import needs_pjsua2, program

pytestmark = needs_pjsua2


def sent(run, method):
    """Without retransmissions."""
    found = {(m.get("Call-ID"), m.get("CSeq")): m for m in run.received if m.method == method}
    return list(found.values())


def target_of(request, header="Refer-To"):
    return NameAddr.parse(request.get(header)).uri


async def adds_and_drops(r, run, room):
    await r.until(lambda: r.record["transfers"] and r.outcome == "answered")
    r.desk.speak(1900)
    await hears(r.desk.port, [1900], [1900])  # SIPp's echo
    r.flash()
    await r.until(lambda: "method=BYE" in sent(run, "REFER")[-1].get("Refer-To"))
    *_, add, drop = sent(run, "REFER")
    for request in (add, drop, sent(run, "SUBSCRIBE")[0]):
        assert request.uri == str(target_of(request, "To"))
        assert request.uri.startswith(room)
    poison = r.phone.uri("poison")
    assert add.get("Refer-To").startswith(f"<{poison};serviceurn=urn:service:sos?Call-Info=%3Chttp%3A%2F%2F")
    assert add.get("Refer-To").endswith("%3E%3Bpurpose%3Demergency-eido>")
    assert drop.get("Refer-To") == f"<{poison};method=BYE>"
    await r.until(lambda: len(sent(run, "SUBSCRIBE")) == 2)
    r.desk.hang_up()
    await r.until(lambda: sent(run, "BYE"))
    assert (r.rung, r.alarm) == ([], False)
    assert not any("bridge" in each for each in r.record["warnings"])


def assert_well_formed(r):
    signals = [e.to_json() for e in r.live.events if isinstance(e, Signal) and e.protocol == "sip"]
    fields = ["-T", "fields", "-e", "sip.CSeq.method", "-e", "_ws.malformed", "-e", "_ws.expert.message"]
    command = [program("tshark", "tshark"), "-r", "-", *fields]
    ran = subprocess.run(command, input=pcap({"events": signals}), capture_output=True, check=True)
    rows = ran.stdout.decode().split("\n")[:-1]
    assert len(rows) == len(signals)
    assert {row.strip() for row in rows} == {"INVITE", "ACK", "BYE", "SUBSCRIBE", "NOTIFY", "REFER"}


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_sipp_as_the_callers_focus(tmp_path, transport):
    async with bridged(tmp_path) as r:
        listener = next(each.address for each in r.live.gateway.sip.addresses if each.scheme == transport)
        async with sipp_bridge.focus((transport, listener.host, listener.port)) as run:
            await r.answered()
            await r.shows("< NOTIFY conference", 3)
            r.transfer()
            await adds_and_drops(r, run, f"sip:room@127.0.0.1:{run.port}")
        assert_well_formed(r)


async def test_sipp_as_the_application_the_bridge_and_the_caller(tmp_path):
    async with (
        sipp_bridge.bridge("udp") as run,
        sipp_bridge.application(room := f"sip:room@127.0.0.1:{run.port}") as application,
        bridged(
            tmp_path, f'[sip.conference]\napplication = "{application.uri}"\nreplaces_header = true'
        ) as r,
        sipp.caller(address(r.live)) as caller,
    ):
        await r.answered()
        r.transfer()
        await application.expect("ACK")
        invite, refer, answer = (
            await run.expect("INVITE"),
            await run.expect("REFER"),
            await caller.expect(200),
        )
        assert invite.uri == str(target_of(invite, "To")) == room
        call, theirs, ours = (
            answer.get("Call-ID"),
            *(NameAddr.parse(answer.get(n)).tag for n in ("From", "To")),
        )
        assert target_of(refer).port == caller.port
        assert parse_qsl(target_of(refer).headers) == [
            ("Replaces", f"{call};to-tag={theirs};from-tag={ours}")
        ]
        assert refer.get("Replaces") == f"{call};to-tag={ours};from-tag={theirs}"
        await r.shows("< NOTIFY 200")
        assert not any(each.startswith("> REFER sip:poison") for each in r.ladder)
        await caller.hang_up()
        await caller.finished()
        await adds_and_drops(r, run, room)
        assert_well_formed(r)
