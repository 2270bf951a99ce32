"""Time and memory to read a long capture, beside tshark: `python -m tests.bench.captures`.

The capture is of 100 calls at a time, each of 30 s with G.711 both ways. It is deleted afterwards.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from keypulse.gateway.cli.columns import columns
from tests.gateway.directory.captures import wire

AT_ONCE, SECONDS = 100, 30
# Not imported from the live tests: a child's peak memory is never less than its parent's.
KEYPULSE = Path(sys.executable).with_name("keypulse")


def write(path, size):
    """Returns the Call-IDs."""
    call_ids = []
    with path.open("wb") as file:
        file.write(wire.pcap([], 1))
        while file.tell() < size:
            batch = range(len(call_ids), len(call_ids) + (AT_ONCE if size > 10**7 else 1))
            call_ids += [f"call-{n}" for n in batch]
            file.writelines(wire.pcap(packets, 1)[24:] for packets in moments(batch))
    return call_ids


def moments(batch):
    start = batch[0] // AT_ONCE * (SECONDS + 1)
    heads, byes = [], []
    for n in batch:
        near, far = ("192.0.2.9", 10000 + 2 * n), ("192.0.2.2", 40000 + 2 * n % 20000)
        invite = wire.invite(call_id=f"call-{n}").replace(b"audio 4000 ", b"audio %d " % near[1])
        invite = bytes(wire.parse(invite))
        sdp = f"v=0\r\nc=IN IP4 {far[0]}\r\nm=audio {far[1]} RTP/AVP 0\r\n".encode()
        setup = [invite, wire.response(invite, 200, body=sdp), wire.request(invite, "ACK", 1)]
        yield [(start, wire.ethernet(wire.udp(each))) for each in setup]
        byes.append((start + SECONDS, wire.ethernet(wire.udp(wire.request(invite, "BYE", 2)))))
        heads += [wire.ethernet(wire.udp(bytes(172), *ends))[:40] for ends in ((near, far), (far, near))]
    for tick in range(50 * SECONDS):
        rest = b"\0\0\x80\0" + tick.to_bytes(2) + (160 * tick).to_bytes(4) + b"\0\0\0\1" + b"\xff" * 160
        yield [(start + 0.01 + tick / 50, head + rest) for head in heads]
    yield byes


def measure(*command):
    """Its output, its seconds, and its peak resident megabytes."""
    began = time.monotonic()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return output.splitlines(), f"{time.monotonic() - began:.1f}", f"{usage.ru_maxrss / 1024:.0f}"


def rows(path, size):
    call_ids = write(path, size)
    file = [f"{path.stat().st_size / 1e6:.0f}", str(len(call_ids))]
    lines, *cost = measure(KEYPULSE, "translate", path, "--json")
    assert [json.loads(line)["sip_call_id"] for line in lines] == call_ids
    yield [*file, "translate", *cost]
    (line,), *cost = measure(KEYPULSE, "decode", path, "--json", "--call-id", call_ids[-1])
    assert [each["packets"] for each in json.loads(line)["streams"]] == [50 * SECONDS] * 2
    yield [*file, "decode --call-id", *cost]
    invites = "-Y", 'sip.Method == "INVITE"', "-T", "fields", "-e", "sip.Call-ID"
    lines, *cost = measure("tshark", "-n", "-r", path, "-d", "udp.port==5080,sip", *invites)
    assert lines == call_ids
    yield [*file, "tshark", *cost]


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.bench.captures", description=__doc__)
    parser.add_argument("--megabytes", type=float, nargs="+", default=[0.5, 1000])
    with tempfile.TemporaryDirectory() as folder:
        sizes = parser.parse_args().megabytes
        table = [row for each in sizes for row in rows(Path(folder, "calls.pcap"), each * 1e6)]
    print(columns(["FILE MB", "CALLS", "COMMAND", "SECONDS", "PEAK MB"], table))


if __name__ == "__main__":
    main()
