"""INVITEs as fast as a gateway with no free trunk refuses them: `python -m tests.bench.flood`.

One call is up throughout, and the PSAP echoes its tone.
"""

import asyncio
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from keypulse.gateway.cli.columns import columns
from keypulse.gateway.directory.ali.client import AliClient
from keypulse.sip.body import SDP, Part, write_parts
from keypulse.sip.caller import Caller
from keypulse.sip.content import describe
from tests.e2e.live import service
from tests.e2e.test_faults import answered, site
from tests.gateway.rig import CALLBACK, HOME
from tests.sip.peer import ULAW, SipPeer, pitch

STEPS = 4
INVITES = 5000
SENDERS = 20
"""Each sends its next INVITE as soon as the last is refused."""


async def send(address, offer, count, waits):
    headers, parts = describe(Caller(callback="9195550142", location=HOME), "example.test")
    async with SipPeer(address) as peer:
        for _ in range(count):
            call = peer.call()
            invite, sent = call.request("INVITE", *headers), time.monotonic()
            write_parts(invite, [Part(SDP, offer), *parts])
            call.ack(await peer.ask(invite, 486))
            waits.append(time.monotonic() - sent)
            peer.inbox.clear()


async def keep_bidding(client, waits):
    while True:
        asked = time.monotonic()
        assert (await client.bid(CALLBACK)).found
        waits.append(time.monotonic() - asked)
        await asyncio.sleep(0.5)


def tone_heard(rtp, seconds):
    """The share of the packets due that came, and carried the tone."""
    packets = [rtp.packets.get_nowait() for _ in range(rtp.packets.qsize())]
    return sum(pitch(ULAW[np.frombuffer(each[12:], np.uint8)]) == 700 for each in packets) * 0.02 / seconds


async def step(address, rtp, ali, main):
    refusals, bids, began, used = [], [], time.monotonic(), sum(main.cpu_times()[:2])
    rtp.packets = asyncio.Queue()
    bidding = asyncio.create_task(keep_bidding(ali, bids))
    await asyncio.gather(*(send(address, rtp.sdp(), INVITES // SENDERS, refusals) for _ in range(SENDERS)))
    assert bidding.cancel(), bidding.exception()
    seconds, used = time.monotonic() - began, sum(main.cpu_times()[:2]) - used
    return [
        f"{INVITES / seconds:.0f}",
        f"{used / INVITES * 1000:.1f}",
        f"{statistics.median(refusals) * 1000:.0f}",
        f"{main.memory_info().rss / 1e6:.0f}",
        f"{tone_heard(rtp, seconds):.1%}",
        f"{max(bids) * 1000:.0f}",
    ]


async def main():
    with tempfile.TemporaryDirectory() as folder:
        async with service(site(Path(folder))) as gateway:
            address, ali = ("udp", gateway.sip.host, gateway.sip.port), AliClient(gateway.ali)
            async with SipPeer(address) as caller:
                _, rtp = await answered(caller)
                process = psutil.Process(gateway.process.pid)
                print(f"Before: {process.memory_info().rss / 1e6:.0f} MB")
                rows = [[INVITES * n, *await step(address, rtp, ali, process)] for n in range(1, STEPS + 1)]
            await ali.close()
    print(columns(["INVITES", "A SECOND", "CPU MS EACH", "MEDIAN MS", "MB", "TONE", "SLOWEST BID MS"], rows))


if __name__ == "__main__":
    asyncio.run(main())
