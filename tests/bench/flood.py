"""INVITEs as fast as a gateway with no free trunk refuses them, now and in the first release.

One call is up throughout, and the PSAP echoes its tone.
"""

import asyncio
import re
import signal
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import psutil

from keypulse.gateway.directory.ali.client import AliClient
from keypulse.sip.body import SDP, Part, write_parts
from keypulse.sip.caller import Caller
from keypulse.sip.content import describe
from tests.bench import release
from tests.bench.load import cpu_seconds
from tests.bench.rows import row
from tests.e2e.live import service
from tests.e2e.test_faults import answered, site
from tests.gateway.rig import CALLBACK, HOME
from tests.sip.peer import ULAW, SipPeer, pitch, poll

INVITES = 5000
SENDERS = 20
"""Each sends its next INVITE as soon as the last is refused."""
TIMED = (sys.executable, "-P", Path(__file__).with_name("timed_loop.py"))


@dataclass(frozen=True)
class Flood:
    """Times are milliseconds."""

    cpu: float
    pause: float
    rate: float
    refusal: float
    bid: float
    tone: float
    memory: float


def rows():
    ours, in_full = (asyncio.run(flood(None, rate)) for rate in (None, 0))
    old = asyncio.run(flood(release.environment()))
    figures = [
        ("CPU for an INVITE that finds no trunk, in a flood", "ms", "cpu", {"times": 1 / 3}),
        ("Longest pause of the loop under a flood", "ms", "pause", {"within": 20}),
        ("Flood: refusals", "a second", "rate", {}),
        ("Flood: INVITE to 486, median", "ms", "refusal", {}),
        ("Flood: slowest ALI bid", "ms", "bid", {}),
        ("Flood: packets of a call that kept their tone", "%", "tone", {}),
        ("Flood: resident memory after it", "MB", "memory", {}),
    ]
    return [
        *(
            row(name, unit, getattr(ours, field), getattr(old, field), release.NAME, **target)
            for name, unit, field, target in figures
        ),
        row("With flood_rate = 0: CPU for an INVITE", "ms", in_full.cpu, old.cpu, release.NAME),
        row("With flood_rate = 0: longest pause", "ms", in_full.pause, old.pause, release.NAME),
    ]


async def send(address, offer, numbers, waits):
    """Each caller has a number and a house of its own, so that no cache can answer for it."""
    async with SipPeer(address) as peer:
        for number in numbers:
            home = replace(HOME, civic=HOME.civic | {"HNO": str(number + 1)})
            callback = f"{212 + number // 100}55501{number % 100:02}"
            headers, parts = describe(Caller(callback=callback, location=home), "example.test")
            call = peer.call()
            call.local = call.local.replace("9195550100", callback)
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


async def longest_pause(gateway):
    """Since it was last asked."""
    known = len(gateway.output)
    gateway.process.send_signal(signal.SIGUSR1)
    return float((await poll(lambda: re.search(r"longest pause: (\S+)\n", gateway.output[known:])))[1])


async def check_record(gateway):
    """A refusal must leave the caller's number and place, for someone to ring back."""
    [newest] = await gateway.get("/api/calls?limit=1")
    invite = next(each["raw"] for each in newest["events"] if each.get("label", "").startswith("INVITE"))
    assert newest["outcome"] == "busy", newest
    assert newest["callback"] in invite, newest
    assert HOME.civic["RD"] in invite, newest


async def measure(gateway, address, rtp, ali):
    main, refusals, bids = psutil.Process(gateway.process.pid), [], []
    family = [main, *main.children(recursive=True)]
    await longest_pause(gateway)
    rtp.packets, began, used = asyncio.Queue(), time.monotonic(), cpu_seconds(family)
    bidding = asyncio.create_task(keep_bidding(ali, bids))
    numbers = iter(range(INVITES))
    await asyncio.gather(*(send(address, rtp.sdp(), numbers, refusals) for _ in range(SENDERS)))
    assert bidding.cancel(), bidding.exception()
    seconds, used = time.monotonic() - began, cpu_seconds(family) - used
    return Flood(
        cpu=used / INVITES * 1000,
        rate=INVITES / seconds,
        refusal=statistics.median(refusals) * 1000,
        bid=max(bids) * 1000,
        tone=100 * tone_heard(rtp, seconds),
        pause=await longest_pause(gateway),
        memory=main.memory_info().rss / 1e6,
    )


async def flood(env, rate=None):
    with tempfile.TemporaryDirectory() as folder:
        path = site(Path(folder))
        if rate is not None:
            path.write_text(path.read_text().replace("[sip]", f"[sip]\nflood_rate = {rate}"))
        async with service(path, program=TIMED, env=env) as gateway:
            address, ali = ("udp", gateway.sip.host, gateway.sip.port), AliClient(gateway.ali)
            async with SipPeer(address) as caller:
                _, rtp = await answered(caller)
                found = await measure(gateway, address, rtp, ali)
            await check_record(gateway)
            await ali.close()
    return found
