"""Debian's Kamailio with the shipped configuration, before two gateways with theirs, or three."""

import asyncio
import re
from collections.abc import Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from itertools import count, product

from keypulse.gateway.directory.ali.client import AliClient
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.phone import Phone, open_phone
from keypulse.sip.body import SDP, Part, write_parts
from keypulse.sip.caller import Caller, Location
from keypulse.sip.settings import AgentSettings
from tests.deploy.samples import Site
from tests.e2e.live import service
from tests.interop.servers import kamailio
from tests.peers import needs_pjsua2
from tests.sip.peer import SipPeer, poll

pytestmark = needs_pjsua2

QUEUE = '[routing.numbers]\nfire = "county"'


@dataclass
class Cluster:
    copy: Site
    gateways: dict
    log: Callable[[], str]
    phone: Phone
    calls: count

    @property
    def proxy(self):
        return self.copy.host(10)

    def dial(self, **caller):
        """Each call has a number and a house of its own."""
        number = next(self.calls)
        home = Location(civic={"HNO": str(number), "RD": "Alder"})
        caller = {"callback": f"91955501{number}", "location": home} | caller
        return self.phone.call(f"sip:{self.proxy}:5060", Caller(**caller))

    async def records(self, call):
        """By gateway, of those that were offered the call."""
        return {
            name: record
            for name, gateway in self.gateways.items()
            for record in await gateway.get("/api/calls")
            if record["sip_call_id"] == call.dialog.call_id
        }

    async def answered(self, call):
        """The name of the gateway that has the call, and its record there."""
        assert await call.outcome() == 200, self.log()
        [found] = [(name, each) for name, each in (await self.records(call)).items() if each["answered"]]
        return found

    async def call_on(self, wanted, **caller):
        """Round robin gets there in one round, unless a stalled host makes Kamailio pass a gateway over."""
        for _ in range(8):
            call = self.dial(**caller)
            name, record = await self.answered(call)
            if name == wanted:
                return call, record
            call.hang_up()
        raise AssertionError(f"no call reached gateway {wanted}:\n{self.log()}")

    async def screen(self, name, number):
        psap = AliClient(self.gateways[name].ali, wait_s=60)
        try:
            return (await psap.bid(number)).text
        finally:
            await psap.close()


def add_a_third(site):
    """As docs/deploy.md says: keys of its own, a line in dispatcher.list, and a rule for each twin."""
    a, b, c = (site.host(number) for number in (11, 12, 13))
    texts = {name: (site.folder / f"gateway-{name}.toml").read_text() for name in "ab"}
    texts["c"] = (
        texts["b"].replace(b, c).replace("0100..0199", "0200..0299").replace("gateway-b", "gateway-c")
    )
    texts["c"] = re.sub(r"[\d.]+:8911", f"{c}:8911", texts["c"])
    for name, other in zip("abc", (c, c, b), strict=True):
        rule = re.search(r"\[\[ali.steering]]\n.*?\n\n", texts[name], re.DOTALL)[0]
        text = texts[name].replace(rule, rule + re.sub(r"tcp:[\d.]+", f"tcp:{other}", rule))
        (site.folder / f"gateway-{name}.toml").write_text(text.replace("allow = [", f'allow = ["{other}", '))
    listed = (site.folder / "dispatcher.list").read_text()
    [line] = [each for each in listed.splitlines() if f"{a}:" in each]
    (site.folder / "dispatcher.list").write_text(listed + line.replace(a, c) + "\n")


@asynccontextmanager
async def cluster(scratch, *changes, defines=(), names="ab"):
    """Each change is a text in the gateways' files, and what to put in its place."""
    site = Site("kamailio", scratch)
    if "c" in names:
        add_a_third(site)
    async with AsyncExitStack() as stack:

        async def start(name):
            path = site.folder / f"gateway-{name}.toml"
            for change in (("locate =", "wait_s = 60\nlocate ="), *changes):
                path.write_text(path.read_text().replace(*change))
            return name, await stack.enter_async_context(service(path))

        gateways = dict(await asyncio.gather(*map(start, names)))
        phone = await stack.enter_async_context(open_phone(AgentSettings(capacity=12)))
        # A gateway on a loaded host can be silent for as long as the shipped limit.
        proxy = kamailio(site.folder, site.host(10), "TRYING_WAIT=7000", *defines)
        log = await stack.enter_async_context(proxy)
        yield Cluster(site, gateways, log, phone, count(10))


async def test_either_gateway_finds_any_caller_and_one_carries_on_alone(tmp_path):
    async with cluster(tmp_path) as site:
        calls = {name: await site.call_on(name) for name in "ab"}
        assert [record["pani"][:8] for _, record in calls.values()] == ["91951100", "91951101"]
        for call, record in calls.values():
            while not await ear.voices(call.port, [1100]):
                pass
            for name, number in product("ab", (record["pani"], record["callback"])):
                assert f"{call.caller.location.civic['HNO']} ALDER" in await site.screen(name, number)
        assert "NO RECORD FOUND" in await site.screen("a", "2025550142")

        site.gateways.pop("a").process.kill()
        # Kamailio does not know yet, so round robin offers one of these to the dead gateway.
        for call in [site.dial(), site.dial()]:
            _, record = await site.answered(call)
            assert call.caller.callback[-4:] in await site.screen("b", record["pani"])
        await poll(
            lambda: f"gateway sip:{site.copy.host(11)}:5060;transport=tcp is down" in site.log(), site.log
        )
        assert not calls["b"][0].ended

        # A second signal ends the drain, so these BYEs cross Kamailio from the gateway's side.
        site.gateways["b"].process.terminate()
        await site.gateways["b"].expect("draining")
        assert await site.dial().outcome() == 503
        site.gateways["b"].process.terminate()
        assert (await calls["b"][0].end()).reason == "BYE"


async def test_of_three_gateways_one_that_is_killed_loses_only_its_own_calls(tmp_path):
    async with cluster(tmp_path, names="abc") as site:
        calls = [(call, *await site.answered(call)) for call in [site.dial() for _ in range(6)]]
        for name in set("abc") - {name for _, name, _ in calls}:
            call, record = await site.call_on(name)
            calls.append((call, name, record))

        async def bids_show(alive):
            for (call, name, record), link in product(calls, alive):
                house = f"{call.caller.location.civic['HNO']} ALDER"
                for number in (record["pani"], record["callback"]):
                    screen = await site.screen(link, number)
                    assert re.findall(r"\d+ ALDER", screen) == [house] * (name in alive)
                    assert ("NO RECORD FOUND" in screen) == (name not in alive)

        await bids_show("abc")
        killed = site.gateways.pop("b")
        killed.process.kill()
        await killed.exit()
        # Kamailio does not know yet, so round robin offers one of these to the dead gateway.
        calls += [(call, *await site.answered(call)) for call in [site.dial() for _ in range(3)]]
        await bids_show("ac")
        for call, name, _ in calls:
            while bool(await ear.voices(call.port, [1100])) != (name != "b"):
                pass
            assert not call.ended


async def test_a_busy_gateway_is_passed_over_and_lends_no_location(tmp_path):
    async with cluster(tmp_path, ("t1:1-12", "t1:1")) as site:
        first = site.dial()
        busy, _ = await site.answered(first)
        name, record = await site.answered(site.dial(callback=first.caller.callback, location=None))
        assert (name != busy, record["location"]) == (True, None)

        last = site.dial()
        assert await last.outcome() == 486
        while len(records := await site.records(last)) < 2:
            pass
        assert [record["outcome"] for record in records.values()] == ["busy", "busy"]


async def test_a_large_invite_is_delivered_and_cancelled_and_a_stranger_refused(tmp_path):
    async with cluster(tmp_path, ("answer_after = 0", "answer = false"), ('esco = "123"', QUEUE)) as site:
        async with SipPeer(("tcp", site.proxy, 5060)) as esrp:
            await esrp.ask(esrp.call().request("OPTIONS"))
            call, rtp = esrp.call(), await esrp.rtp()
            invite = call.request("INVITE", ("Route", f"<sip:fire@{site.proxy};transport=tcp;lr>"))
            write_parts(invite, [Part(SDP, rtp.sdp()), Part("text/plain", b"x" * 60_000)])
            await esrp.ask(invite, 183)
            await esrp.ask(call.cancel(invite))
            await esrp.expect(487, invite)
            records = [each for gateway in site.gateways.values() for each in await gateway.get("/api/calls")]
            assert {each["called"] for each in records} == {"fire"}

        async with open_phone(AgentSettings(listen=[("udp", site.copy.host(99), 0)])) as stranger:
            assert await stranger.call(f"sip:{site.proxy}:5060", Caller()).outcome() == 403


async def test_one_senders_messages_meet_at_one_gateway_whose_reply_comes_back(tmp_path):
    async with SipPeer() as esrp:
        replies = [f'REPLIES_TO="sip:{esrp.address}"']
        async with cluster(
            tmp_path, ("answer_after = 0", "answer_after = 0, hang_up_after = 0.5"), defines=replies
        ) as site:
            esrp.sender, esrp.remote_port = site.proxy, 5060
            for words in b"one", b"two", b"three":
                await esrp.ask(esrp.call().request("MESSAGE", ("Content-Type", "text/plain"), body=words))
            notice = await esrp.expect("MESSAGE")
            assert notice.uri == f"sip:+19195550100@{esrp.address}"
            assert b"make a voice call" in notice.body
            assert sorted([len(await each.get("/api/calls")) for each in site.gateways.values()]) == [0, 1]
