"""Requests and subscriptions that take no worker."""

import asyncio

import pytest

from keypulse.sip.body import Part
from keypulse.sip.dialog import Credentials, Hop
from keypulse.sip.edge.subscription import Subscription
from tests.peers import needs_pjsua2
from tests.sip.peer import SipPeer

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]

US = "sip:gateway@example.test"
TEXT = [Part("text/plain", b"hello")]


async def answered(peer, asking, method, status=200, *headers):
    request = await peer.expect(method)
    call = peer.called(request)
    peer.send(call.response(request, status, *headers))
    return request, call, await asking


async def test_a_lone_request_answers_a_challenge_and_starts_no_dialog(rig):
    async with SipPeer() as peer:
        traces = []
        errand = rig.agent.errand(Hop(peer.uri, credentials=Credentials("lab", "pw")), US, traces.append)
        asking = asyncio.create_task(errand.ask("MESSAGE", parts=TEXT))
        first = await peer.expect("MESSAGE")
        peer.send(
            peer.called(first).response(first, 401, ("WWW-Authenticate", 'Digest realm="r", nonce="n"'))
        )
        await peer.until(lambda: any(each.get("Authorization") for each in peer.inbox))
        peer.inbox = [each for each in peer.inbox if each.get("Authorization")]
        again, _, response = await answered(peer, asking, "MESSAGE", 202)
        assert (again.body, response.status, errand.in_dialog) == (b"hello", 202, False)
        assert [each.message.status for each in traces if each.inbound] == [401, 202]
        assert rig.agent.free_slots == rig.agent.settings.capacity
        errand.close()


@pytest.mark.parametrize("method", ["MESSAGE", "INVITE"])
async def test_a_closed_port_is_a_503(rig, method):
    async with SipPeer() as peer:
        errand = rig.agent.errand(Hop(f"{peer.uri};transport=tcp"), US)
        assert (await errand.ask(method)).status == 503
        errand.close()


@pytest.mark.parametrize("also_tcp", [True, False])
async def test_a_long_request_goes_by_tcp_if_it_can(rig, also_tcp):
    async with SipPeer(also_tcp=also_tcp) as peer:
        errand = rig.agent.errand(Hop(peer.uri), US)
        asking = asyncio.create_task(errand.ask("MESSAGE", parts=[Part("text/plain", b"x" * 1200)]))
        request, _, response = await answered(peer, asking, "MESSAGE")
        assert (request.get("Via").startswith("SIP/2.0/TCP"), response.status) == (also_tcp, 200)
        errand.close()


async def test_a_session_is_acknowledged_changed_and_ended(rig):
    async with SipPeer() as peer:
        errand = rig.agent.errand(Hop(peer.uri), US, features=";+sip.src")
        invite, call, _ = await answered(peer, asyncio.create_task(errand.ask("INVITE")), "INVITE")
        assert invite.get("Contact").endswith(">;+sip.src")
        assert (await peer.expect("ACK")).get("CSeq") == "1 ACK"

        changing = asyncio.create_task(errand.ask("INVITE"))
        await peer.until(lambda: any(each.get("CSeq") == "2 INVITE" for each in peer.inbox))
        peer.inbox = [each for each in peer.inbox if each.get("CSeq") == "2 INVITE"]
        await call.accept("INVITE")
        assert ((await changing).status, (await peer.expect("ACK")).get("CSeq")) == (200, "2 ACK")

        errand.on_request = lambda server: server.reply(200)
        await peer.ask(call.request("OPTIONS"))
        await peer.ask(peer.called(invite).request("BYE"), 481)
        errand.tell("BYE")
        errand.close()
        assert (await call.accept("BYE")).get("To") == call.local


async def test_an_invite_that_is_given_up_is_cancelled(rig):
    async with SipPeer() as peer:
        heard = asyncio.Event()
        errand = rig.agent.errand(Hop(peer.uri), US, lambda trace: trace.inbound and heard.set())
        asking = asyncio.create_task(errand.ask("INVITE"))
        invite = await peer.expect("INVITE")
        peer.send(peer.called(invite).response(invite, 180))
        await heard.wait()
        asking.cancel()
        errand.close()
        assert (await peer.expect("CANCEL")).get("Via") == invite.get("Via")


class Watcher:
    def __init__(self, rig, peer):
        self.peer, self.told, self.last = peer, asyncio.Queue(), ""
        self.subscription = Subscription(
            rig.agent.errand(Hop(peer.uri), US),
            "presence",
            "application/pidf+xml",
            lambda notify: self.told.put_nowait(notify.body),
            self.told.put_nowait,
        )

    async def asked(self):
        while (request := await self.peer.expect("SUBSCRIBE")).get("CSeq") <= self.last:
            pass
        self.call, self.last = self.call if self.last else self.peer.called(request), request.get("CSeq")
        return request

    async def grant(self, seconds=600):
        request = await self.asked()
        self.peer.send(self.call.response(request, 200, ("Expires", str(seconds))))
        return request

    async def notify(self, body, standing="active", event="presence", status=200):
        request = self.call.request("NOTIFY", ("Event", event), ("Subscription-State", standing), body=body)
        await self.peer.ask(request, status)


async def test_a_subscription_is_renewed_and_ended(rig):
    async with SipPeer() as peer:
        watcher = Watcher(rig, peer)
        first = await watcher.grant(seconds=1)
        assert (first.get("Event"), first.get("Accept")) == ("presence", "application/pidf+xml")
        await watcher.notify(b"other", event="dialog", status=489)
        await watcher.notify(b"one")
        assert await watcher.told.get() == b"one"
        assert (await watcher.grant()).get("To") == watcher.call.local
        watcher.subscription.close()
        assert (await watcher.grant(0)).get("Expires") == "0"
        await watcher.notify(b"last", "terminated")
        assert watcher.told.empty()


async def test_a_notify_may_overtake_the_200(rig):
    async with SipPeer() as peer:
        watcher = Watcher(rig, peer)
        request = await watcher.asked()
        await watcher.notify(b"early")
        peer.send(watcher.call.response(request, 200))
        await watcher.notify(b"last", "terminated;reason=noresource")
        assert [await watcher.told.get() for _ in range(3)] == [b"early", b"last", "the far end ended it"]
        await watcher.notify(b"late", status=481)


async def test_a_refusal_ends_a_subscription_once_the_least_time_has_been_asked(rig):
    async with SipPeer() as peer:
        watcher = Watcher(rig, peer)
        request = await watcher.asked()
        peer.send(watcher.call.response(request, 423, ("Min-Expires", "7200")))
        request = await watcher.asked()
        assert request.get("Expires") == "7200"
        peer.send(watcher.call.response(request, 403))
        assert await watcher.told.get() == "403 Test"


async def test_one_closed_before_it_is_granted_refuses_its_first_notify(rig):
    async with SipPeer() as peer:
        watcher = Watcher(rig, peer)
        await watcher.asked()
        watcher.subscription.close()
        await watcher.notify(b"unwanted", status=481)


async def test_a_notifier_with_no_tags_and_no_count_is_heard_once_for_each_thing_it_says(rig):
    async with SipPeer() as peer:
        watcher = Watcher(rig, peer)
        request = await watcher.asked()
        watcher.call.local, watcher.call.remote = request.get("To"), f"<{US}>"
        peer.send(watcher.call.response(request, 200))
        first, second, stale = (
            watcher.call.request("NOTIFY", ("Event", "presence"), body=body, cseq=cseq)
            for body, cseq in [(b"one", 2), (b"two", 2), (b"old", 1)]
        )
        for notify, status in (first, 200), (first, 200), (second, 200), (stale, 500):
            await peer.ask(notify, status)
        watcher.subscription.close()
        assert [watcher.told.get_nowait() for _ in range(watcher.told.qsize())] == [b"one", b"two"]
