"""The soak's callers. Each crowd waits for its calls to end, so that a slow host is offered less."""

import asyncio
import sys
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from urllib.parse import quote

import aiohttp

from keypulse.sip.caller import Caller
from keypulse.sip.content import describe
from tests.gateway.rig import HOME
from tests.interop import sipp
from tests.sip.peer import SipPeer, poll

BATCH = 20
UNJUDGED = "a batch that SIPp failed"
UNFINISHED = "a call that did not do its part"
TRANSFER_CODE = "*21"
PATIENCE = 30


class Callers:
    """`phone` places the calls that do more than talk, and `agency` takes their transfers."""

    def __init__(self, gateway, phone, agency, http):
        self.statuses, self.deeds = Counter(), Counter()
        self._gateway, self._phone, self._http = gateway, phone, http
        self._transferred = {}
        self._reading = asyncio.Lock()
        """SQLite keeps a descriptor for each reader that there has been at one time."""
        agency.on_call = self._take_transfer

    def address(self, transport):
        return transport, self._gateway.sip.host, self._gateway.sip.port

    async def plain(self, transport, seeds):
        headers, parts = describe(Caller(location=HOME), "example.test")
        headers = [each for each in headers if each[0] != "P-Asserted-Identity"]
        options = {
            "calls": BATCH,
            "rate": 20,
            "talk": 1.0,
            "abandon": 0.3,
            "headers": headers,
            "parts": parts,
        }
        for seed in seeds:
            try:
                attempts = await sipp.load(self.address(transport), seed=seed, **options)
            except AssertionError as complaint:
                print(str(complaint)[:500], file=sys.stderr)
                self.statuses[UNJUDGED] += BATCH
            else:
                self.statuses.update(each.status for each in attempts)

    async def busy(self, numbers):
        """Calls that move, type or are transferred, in turn."""
        for number in numbers:
            deed = (self.update, self.text, self.transfer)[number % 3]
            caller = Caller(callback=f"{701 + number // 100 % 9}55501{number % 100:02}", location=HOME)
            media = "both" if deed == self.text else "voice"
            call = self._phone.call(f"sip:desk@{self._gateway.sip}", caller, media=media)
            self.statuses[status := await call.outcome()] += 1
            done = UNFINISHED
            with suppress(TimeoutError):
                async with asyncio.timeout(PATIENCE):
                    done = await deed(call) if status == 200 else "turned away"
            self.deeds[done] += 1
            call.hang_up()

    async def refused(self, count):
        """To another number, and with no codec that can be used."""
        async with SipPeer(self.address("udp")) as peer:
            offer = (await peer.rtp()).sdp(formats="18")
            for number in range(count):
                uri, status = [("sip:2025550142@example.test", 404), ("urn:service:sos", 488)][number % 2]
                call = peer.call(uri)
                call.ack(await peer.ask(call.request("INVITE", body=offer), status))
                self.deeds["refusals"] += 1
                await asyncio.sleep(0.2)

    async def update(self, call):
        call.move(replace(HOME, civic=HOME.civic | {"HNO": "9001"}))
        await self._record(call, lambda record: "9001" in record["ali"])
        return "updates"

    async def text(self, call):
        call.type("HELP")
        await call.changes.until(lambda: "go" in call.heard.lower())
        return "conversations"

    async def transfer(self, call):
        trunk = (await self._record(call, lambda record: record["trunk"]))["trunk"]
        await self._at_position(trunk, "flash")
        await self._record(call, lambda record: record["transfers"])
        await self._at_position(trunk, "dial", keys=TRANSFER_CODE)
        added = await poll(lambda: self._transferred.pop(call.caller.callback, None))
        await self._record(call, lambda record: record["transfers"][0]["outcome"] == "answered")
        added.hang_up()
        return "transfers"

    def _take_transfer(self, call):
        call.answer()
        self._transferred[call.caller.callback] = call

    async def _record(self, call, condition):
        """Once the call's record meets the condition."""
        path = f"/api/calls?outcome=live&events=false&number={quote(call.caller.callback)}"
        while True:
            async with self._reading, self._http.get(path) as response:
                found = [each for each in await response.json() if each["sip_call_id"] == call.dialog.call_id]
            if found and condition(found[0]):
                return found[0]
            await asyncio.sleep(0.4)

    async def _at_position(self, trunk, action, **body):
        (await self._http.post(f"/api/bench/positions/{trunk}/{action}", json=body)).release()


def session(gateway):
    """It keeps no connection open, which the gateway would show as a descriptor gained."""
    return aiohttp.ClientSession(
        gateway.url, raise_for_status=True, connector=aiohttp.TCPConnector(force_close=True)
    )
