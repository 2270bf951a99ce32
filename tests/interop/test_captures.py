"""Captures that Wireshark's tools made or can read: the calls and the audio that we find are tshark's."""

import asyncio
import contextlib
import json
import socket
import subprocess

import numpy as np
import psutil
import pytest

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.captures.reader import read_calls
from keypulse.gateway.watch.decode.capture import Decoded, conversations
from tests import peers
from tests.gateway.directory.captures import wire
from tests.interop import baresip, sipp
from tests.sip.content.build import pidf
from tests.sip.peer import pitch, poll

FIRST_INVITES = 'sip.Method == "INVITE" && !sip.to.tag'
REFUSED = f"""<?xml version="1.0"?>
<scenario name="refused">
  <send><![CDATA[
    INVITE urn:service:sos SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:+19195550142@[local_ip]>;tag=[pid]
    To: <urn:service:sos>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Content-Type: application/pidf+xml
    Content-Length: [len]

    {pidf(wire.civic()).decode().replace(chr(13), "")}
  ]]></send>
  <recv response="180"/>
  <recv response="486"/>
</scenario>
"""


def tool(name, *arguments, package="tshark", **options):
    command = [peers.program(name, package), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, check=True, **options).stdout


def tshark(path, shown, *fields):
    """A heuristic finds SIP on any port, unless a port's own dissector comes first."""
    first = [word for each in ("udp", "tcp") for word in ("-o", f"{each}.try_heuristic_first:TRUE")]
    wanted = [word for each in fields for word in ("-e", each)]
    packets = json.loads(tool("tshark", "-r", path, *first, "-Y", shown, "-T", "json", *wanted))
    return [[each["_source"]["layers"].get(field, [None])[-1] for field in fields] for each in packets]


@contextlib.asynccontextmanager
async def capturing(path, ports):
    """On loopback. A datagram to ourselves shows when the capture has begun, and when it has caught up."""
    with socket.socket(type=socket.SOCK_DGRAM) as marker:
        marker.bind(("127.0.0.1", 0))
        rule = f"{ports} or udp port {marker.getsockname()[1]}"
        command = peers.program("dumpcap", "tshark"), "-q", "-i", "lo", "-f", rule, "-w", "-"
        with path.open("wb") as file:
            process = await asyncio.create_subprocess_exec(*command, stdout=file, stderr=subprocess.PIPE)

        def has(mark):
            marker.sendto(mark, marker.getsockname())
            return mark in path.read_bytes() or process.returncode is not None

        try:
            await poll(lambda: has(b"has begun"), lambda: "dumpcap captures nothing")
            if process.returncode is not None:
                peers.missing(f"a dumpcap that may capture ({await process.stderr.read()})", "tshark")
            yield
            await poll(lambda: has(b"has caught up"), lambda: "dumpcap has stopped")
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.terminate()
            await process.communicate()


def media_port(run):
    command = psutil.Process(run.process.pid).cmdline()
    return command[command.index("-mp") + 1]


def call_and_be_refused(folder, port):
    (folder / "sipp.xml").write_text(REFUSED)
    own = [
        word for host in [f"{peers.own_network()}1"] for each in ("-i", "-mi", "-ci") for word in (each, host)
    ]
    options = "-sf sipp.xml -t t1 -m 1 -p 5062 -max_socket 100 -nostdin -trace_msg -message_file sipp.log"
    tool("sipp", f"127.0.0.1:{port}", *own, *options.split(), package="sip-tester", cwd=folder)


async def test_the_calls_of_sipp_and_baresip_are_those_that_tshark_lists(tmp_path):
    path = tmp_path / "calls.pcapng"
    async with (
        sipp.target("tcp", status=486) as busy,
        sipp.target(ring=True) as ringing,
        sipp.target() as answering,
        baresip.phone(number="+19195550177") as phone,
        capturing(path, f"host {phone.host} or port {busy.port} or port {media_port(answering)}"),
    ):
        await asyncio.to_thread(call_and_be_refused, tmp_path, busy.port)
        await phone.dial(("udp", "127.0.0.1", ringing.port))
        await phone.expect("CALL_RINGING")
        await phone.hang_up()
        await ringing.finished()
        await phone.dial(("udp", "127.0.0.1", answering.port))
        await phone.hears(700)
        echoing = media_port(answering)
        await phone.hang_up()
        await answering.finished()
        (tmp_path / "baresip.log").write_text(phone.log())

    calls = list(read_calls(path))
    invites = tshark(path, FIRST_INVITES, "sip.Call-ID", "sip.from.user")
    assert [(call.call_id, f"+1{wire.told(call)[0]}") for call in calls] == list(dict(invites).items())
    finals = tshark(
        path, 'sip.CSeq.method == "INVITE" && sip.Status-Code >= 200', "sip.Call-ID", "sip.Status-Code"
    )
    assert {call.call_id: str(call.status) for call in calls} == dict(finals)
    assert [call.status for call in calls] == [486, 487, 200]
    assert wire.told(calls[0]) == wire.told(*read_calls(tmp_path / "sipp.xml")) == wire.ELM

    logged = [call for log in ("sipp.log", "baresip.log") for call in read_calls(tmp_path / log)]
    assert [(call.invite, call.status) for call in logged] == [(call.invite, call.status) for call in calls]
    for kind in "pcap", "nsecpcap", "modpcap":
        converted = tool("editcap", "-F", kind, path, "-")
        assert [call.to_json() for call in read_calls(converted)] == [call.to_json() for call in calls]

    (conversation,) = conversations(path, "calls", calls[2].call_id, None)
    caller = next(each for each in Decoded.of(conversation).heard if each.name == "caller")
    theirs = tshark(path, f"rtp && udp.dstport == {echoing}", "rtp.payload")
    sent = bytes.fromhex("".join(payload.replace(":", "") for (payload,) in theirs))
    linear = tool("sox", "-t", "ul", "-r", 8000, "-", "-t", "s16", "-", package="sox", input=sent)
    assert np.array_equal(caller.channel.pcm[: len(sent)], np.frombuffer(linear, np.int16))
    assert pitch(caller.channel.pcm) == 700


def test_tshark_finds_the_same_call_in_every_form_that_the_tests_build(tmp_path):
    interfaces, names = [], []
    for number, (name, (link, wrap)) in enumerate(wire.LINKS.items()):
        for family, ends in enumerate([(wire.CALLER, wire.GATEWAY), (wire.CALLER6, wire.GATEWAY6)]):
            names.append(f"{name}-{family}")
            pieces = wire.fragments(wire.invite(call_id=names[-1]), 400, *ends, identification=number)
            interfaces.append((link, [(len(names), wrap(each)) for each in reversed(pieces)]))
    names.append("segments")
    segments = [wire.syn(1000), *wire.segments(wire.invite(call_id="segments"))]
    interfaces.append((101, [(len(names), each) for each in segments]))
    (path := tmp_path / "forms.pcapng").write_bytes(wire.pcapng(*interfaces, order=">", digits=9))
    assert [call_id for (call_id,) in tshark(path, FIRST_INVITES, "sip.Call-ID")] == names
    assert [call.call_id for call in read_calls(path)] == names


def test_tshark_s_text_is_read_or_refused_by_its_name(tmp_path):
    sent, path = wire.invite(), tmp_path / "call.pcap"
    path.write_bytes(wire.pcap([wire.syn(1000), *wire.segments(sent, sent.index(b"1204") + 2)]))
    (call,) = read_calls(tool("tshark", "-r", path, "-qz", "follow,tcp,ascii,0"))
    assert (call.sighting.data, call.invite.warnings) == (sent, [])
    for option, cause in (
        ("-V", "Wireshark's account"),
        ("-x", "hex dump"),
        ("-qzfollow,tcp,raw,0", "hex dump"),
    ):
        with pytest.raises(UserError, match=cause):
            list(read_calls(tool("tshark", "-r", path, "-d", "tcp.port==5080,sip", option)))
