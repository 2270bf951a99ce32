"""What each message of `tests.sip.hostile` costs a live gateway: `python -m tests.bench.hostile_input`.

A cost is the CPU time of the main process, all its threads, from the sending until the message has been
answered and its events stored, less what the process uses when idle. It is given as a ratio to an ordinary
INVITE over the same transport, or for a stranger to an ordinary 403. Other programs can only add to a cost,
so one that looks high is taken three times, and the lowest counts.
"""

import argparse
import asyncio
import ctypes
import re
import statistics
import sys
import tempfile
import time
from contextlib import asynccontextmanager
from pathlib import Path

from keypulse.gateway.cli.columns import columns
from tests.e2e.live import FREE_PORTS, service
from tests.sip.hostile import HOSTILE, LARGE, ORDINARY, TCP, UDP, request
from tests.sip.peer import SipPeer

MOST = 10
SETTLE = 0.3
"""Seconds. The store gathers rows for a quarter of one."""
SITE = """
spans.t1 = {{ type = "loop", psap.wink = {wink}, psap.answer_after = 0 }}
groups.county = {{ format = "npa10", trunks = ["t1:1-24"], timing = "fast", timers.wink_wait = 20 }}
routing.default = "{default}"
sources.esrp.addresses = ["{source}"]
"""


class Meter:
    def __init__(self, pid):
        clock = ctypes.c_int()
        ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock))
        self._clock, self._idle, self.cost = clock.value, 0.0, 0.0

    async def calibrate(self):
        await asyncio.sleep(1.5)
        async with self.running(2):
            pass
        self._idle = self.cost / 2

    @asynccontextmanager
    async def running(self, settle=SETTLE):
        used, began = time.clock_gettime(self._clock), time.monotonic()
        yield
        await asyncio.sleep(settle)
        self.cost = time.clock_gettime(self._clock) - used - self._idle * (time.monotonic() - began)


class Trial:
    """Each public method sends `junk` in one role, and leaves no call up."""

    def __init__(self, meter, peer, callee, sdp, junk):
        self._meter, self._peer, self._callee, self._sdp, self._junk = meter, peer, callee, sdp, junk
        self._call = peer.call()

    async def invite(self):
        """It seizes a trunk that never winks, so that no work on the line flatters the ratio."""
        invite = self._call.request("INVITE")
        cancel, trying = self._call.cancel(invite), await self._measure(invite)
        cancel.set("Call-ID", trying.get("Call-ID"))
        cancel.set("From", trying.get("From"))
        await self._peer.ask(cancel)

    async def stranger(self):
        await self._measure(self._call.request("INVITE"), 0.002)

    async def passed_on(self):
        data = self._dress(self._call.request("INVITE"))
        async with self._meter.running():
            self._peer.send(data)
            invite = await self._callee.expect("INVITE")
        self._callee.send(self._callee.called(invite).response(invite, 486))
        await self._peer.expect(486)

    async def options(self):
        await self._measure(self._call.request("OPTIONS"), 0.002)

    async def update(self, method="UPDATE"):
        answer = await self._answered()
        self._call.ack(answer)
        await asyncio.sleep(SETTLE)
        await self._measure(self._call.request(method))
        await self._hang_up(answer)

    async def reinvite(self):
        await self.update("INVITE")

    async def ack(self):
        answer = await self._answered()
        await asyncio.sleep(SETTLE)
        data = self._dress(self._call.request("ACK", cseq=1))
        async with self._meter.running():
            self._peer.send(data)
        await self._hang_up(answer)

    async def response(self):
        self._peer.send(ORDINARY.dress(self._call.request("INVITE"), self._sdp))
        invite, trying = await self._callee.expect("INVITE"), await self._peer.expect(100)
        far = self._callee.called(invite)
        data = self._dress(far.response(invite, 200))
        await asyncio.sleep(SETTLE)
        async with self._meter.running():
            self._callee.send(data)
        self._peer.send(self._call.cancel(trying))
        self._callee.send(far.request("BYE"))
        self._callee.inbox.clear()

    def _dress(self, message):
        return self._junk.dress(message, self._sdp, UDP if self._peer.kind == "udp" else TCP)

    async def _measure(self, request, settle=SETTLE):
        data, peer = self._dress(request), self._peer
        peer.inbox.clear()
        async with self._meter.running(settle):
            peer.send(data)
            return await peer.until(lambda: next(iter(peer.inbox), None))

    async def _answered(self):
        invite = self._call.request("INVITE")
        self._peer.send(ORDINARY.dress(invite, self._sdp))
        self._call.join(answer := await self._peer.expect(200, invite))
        return answer

    async def _hang_up(self, response):
        self._call.join(response)
        self._peer.send(self._call.request("BYE"))
        await self._peer.expect(200)


ROLES = {
    "invite": {},
    "stranger": {"source": "127.0.0.2"},
    "passed_on": {"default": "{callee};transport=tcp"},
    "options": {},
    "update": {"wink": "true"},
    "reinvite": {"wink": "true"},
    "ack": {"wink": "true"},
    "response": {"default": "{callee};transport=tcp"},
}
"""The methods of `Trial`, and what each changes in the site."""


def site(folder, role, callee):
    text = SITE.format_map({"wink": "false", "default": "county", "source": "127.0.0.1"} | ROLES[role])
    (folder / "keypulse.toml").write_text(text.replace("{callee}", callee.uri) + FREE_PORTS)
    return folder / "keypulse.toml"


@asynccontextmanager
async def gateway(role, transport):
    """Gives a function that takes the cost of some junk in this role."""
    with tempfile.TemporaryDirectory() as folder:
        async with SipPeer(also_tcp=True) as callee, service(site(Path(folder), role, callee)) as running:
            meter, sdp = Meter(running.process.pid), (await callee.rtp()).sdp()
            await meter.calibrate()

            async def cost(junk):
                async with SipPeer((transport, running.sip.host, running.sip.port)) as peer:
                    await peer.sync() if role != "stranger" else await asyncio.sleep(0.01)
                    await getattr(Trial(meter, peer, callee, sdp, junk), role)()
                await asyncio.sleep(0 if role in ("stranger", "options") else SETTLE)
                return meter.cost

            yield cost


async def ordinary(role, transport):
    async with gateway(role, transport) as cost:
        return statistics.median([await cost(ORDINARY) for _ in range(15)])


async def survey(role, transport, catalogue, unit):
    ratios = {}
    async with gateway(role, transport) as cost:
        await cost(ORDINARY)
        for name, junk in catalogue.items():
            ratio = await cost(junk) / unit
            ratios[name] = min([ratio, *[await cost(junk) / unit for _ in range(2 * (ratio > MOST / 2))]])
    return ratios


def fits(junk, transport):
    return transport == "tcp" or len(junk.dress(request(), b"", UDP)) < 64_500


async def main(arguments):
    transport, worst = "udp" if arguments.udp else "tcp", 0.0
    chosen = {name: junk for name, junk in (LARGE | HOSTILE).items() if re.search(arguments.only, name)}
    catalogue = {name: junk for name, junk in chosen.items() if fits(junk, transport)}
    invite = await ordinary("invite", transport)
    for role in arguments.roles:
        unit = await ordinary(role, transport) if role == "stranger" else invite
        ratios = await survey(role, transport, catalogue, unit)
        ranked = sorted(ratios, key=ratios.get, reverse=True)
        print(f"\n{role} over {transport}: {len(ratios)} messages, against {unit * 1000:.2f} ms", end="; ")
        print(f"the median ratio is {statistics.median(ratios.values()):.1f}")
        print(
            columns(["RATIO", "MESSAGE"], [[f"{ratios[n]:.1f}", n] for n in ranked[: arguments.top]]),
            flush=True,
        )
        worst = max(worst, ratios[ranked[0]])
    return worst > MOST


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("roles", nargs="*", default=list(ROLES), help=f"any of {', '.join(ROLES)}")
    parser.add_argument("--only", default="", help="a pattern for the names of messages")
    parser.add_argument("--udp", action="store_true")
    parser.add_argument("--top", type=int, default=5, help="how many of the costliest to show")
    sys.exit(asyncio.run(main(parser.parse_args())))
