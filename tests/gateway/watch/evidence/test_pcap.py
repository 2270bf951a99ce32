"""The ends of each message in an exported capture, as tshark reads them."""

import socket
import subprocess

import pytest

from keypulse.gateway.base.events import Signal
from keypulse.gateway.lab.tandem import SimulatedTandem
from keypulse.gateway.sides.tandem.asp import wrap
from keypulse.gateway.sides.tandem.tandem import Tandem
from keypulse.gateway.watch.evidence.pcap import pcap
from tests import peers
from tests.gateway.rig import COUNTY, rig
from tests.gateway.sides.tandem.rig import rel, settings

IAM, REL = "1", "12"


def tshark(capture, *fields):
    command = [peers.program("tshark", "tshark"), "-n", "-r", "-", "-o", "mtp3.standard:ANSI", "-T", "fields"]
    command += [word for field in fields for word in ("-e", field)]
    lines = subprocess.run(command, input=capture, capture_output=True, check=True).stdout.decode()
    return dict(
        zip(fields, zip(*(line.split("\t") for line in lines.splitlines()), strict=True), strict=True)
    )


def packets(events, *fields):
    ends = "ip.src", "exported_pdu.src_port", "ip.dst", "exported_pdu.dst_port"
    return list(zip(*tshark(pcap({"events": events}), *fields, *ends).values(), strict=True))


@pytest.mark.parametrize("scheme", ["tcp-listen", "tcp"])
async def test_m3ua_has_the_ends_of_its_connection_whichever_listens(scheme):
    with socket.create_server(("127.0.0.2", 0)) as free:
        listener = "127.0.0.2", str(free.getsockname()[1])
    config = settings(
        m3ua=f"{scheme}:{':'.join(listener)}", circuits={"t1:13-16": 1}, timers={"reconnect": 0.01}
    )
    async with rig(COUNTY) as r:
        near = Tandem("north", config, r.plant.lines, r.stream, lambda offer: offer.leg.release(17))
        await near.start()
        await (far := SimulatedTandem(near, r.plant)).start()
        [connection] = (far.link if config.listens else near._link)._connections
        connector = tuple(map(str, connection.sock.getsockname()))
        call = far.call("9195550100")
        await far.until(lambda: call.cause)
        await far.stop()
        await near.stop()
    ours, theirs = (listener, connector) if config.listens else (connector, listener)
    seen = packets([event.to_json() for event in r.events if event.call], "isup.message_type")
    assert seen[:2] == [(IAM, *theirs, *ours), (REL, *ours, *theirs)]


def test_an_end_that_the_record_lacks_is_left_out():
    def signal(**fields):
        return Signal(protocol="isup", party="tandem:north", inbound=False, label="", **fields).to_json()

    raw = wrap(rel(1), settings()).hex()
    events = [
        signal(raw=raw, peer="sctp:192.0.2.1:2905", local="192.0.2.2:40000"),
        signal(raw=raw, peer="tcp:192.0.2.1:2905"),
        signal(raw=raw),
        signal(raw=""),
    ]
    assert packets(events, "isup.message_type", "exported_pdu.port_type") == [
        (REL, "1", "192.0.2.2", "40000", "192.0.2.1", "2905"),
        (REL, "2", "", "", "192.0.2.1", "2905"),
        (REL, "", "", "", "", ""),
    ]
