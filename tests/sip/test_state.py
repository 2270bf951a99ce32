"""The element's state, by OPTIONS and by subscription."""

import asyncio
import json

import pytest

from keypulse.sip.edge import notifier
from keypulse.sip.element import CONTENT_TYPE, EVENT, ElementState, State
from tests.peers import needs_pjsua2
from tests.sip.peer import poll
from tests.sip.rig import Rig

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]

EVENTS = "emergency-ElementState, emergency-ServiceState, emergency-QueueState"
DOWN = ElementState(State.DOWN, "no trunk")


class Subscriber:
    def __init__(self, peer):
        self.peer, self.call, self.last = peer, peer.call("sip:gateway@example.test"), 0

    async def subscribe(self, *headers, event=EVENT, status=200):
        self.request = self.call.request("SUBSCRIBE", ("Event", event), *headers)
        response = await self.peer.ask(self.request, status)
        if status == 200:
            self.call.join(response)
        return response

    async def notice(self, status=200):
        """Answers the next NOTIFY, and returns its state and its Subscription-State."""
        while (
            number := int((notify := await self.peer.expect("NOTIFY")).get("CSeq").split()[0])
        ) <= self.last:
            pass
        self.last, self.notify = number, notify
        self.peer.send(self.call.response(notify, status))
        return json.loads(notify.body)["elementState"]["state"], notify.get("Subscription-State")


async def subscribed(rig, *headers, transport="udp", **options):
    subscriber = Subscriber(await rig.caller(transport))
    await subscriber.subscribe(*headers, **options)
    assert (await subscriber.notice())[0] == "Normal"
    return subscriber


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_subscribe_change_refresh_and_unsubscribe(rig, transport):
    subscriber = Subscriber(await rig.caller(transport))
    granted = await subscriber.subscribe(event=f"{EVENT};id=7")
    assert granted.get("Expires") == "3600"
    assert (await subscriber.notice())[1].startswith("active;expires=")
    notify = subscriber.notify
    assert (notify.get("Event"), notify.get("Content-Type")) == (f"{EVENT};id=7", CONTENT_TYPE)
    assert (notify.get("From"), notify.get("To")) == (granted.get("To"), granted.get("From"))

    rig.agent.health = lambda: DOWN
    await subscriber.notice()
    told = {"elementDomain": "keypulse.invalid", "state": "Down", "reason": "no trunk"}
    assert json.loads(subscriber.notify.body) == {"elementState": told}

    assert (await subscriber.subscribe(("Expires", "9999999999"))).get("Expires") == "86400"
    assert (await subscriber.notice())[0] == "Down"
    await subscriber.subscribe(("Expires", "0"))
    assert await subscriber.notice() == ("Down", "terminated;reason=timeout")
    await subscriber.subscribe(status=481)


@pytest.mark.parametrize("state", State)
async def test_options_agrees_with_the_state(rig, state):
    rig.agent.health = lambda: ElementState(state, "why")
    peer = await rig.caller()
    status = 200 if state in ("Normal", "Overloaded", "ServiceDisruption") else 503
    response = await peer.ask(peer.call().request("OPTIONS"), status)
    assert response.get("Warning") == f'399 keypulse.invalid "{state}: why"'
    assert (response.get("Allow-Events"), response.values("Allow")[-1]) == (EVENTS, "SUBSCRIBE")


async def test_with_no_free_slot_it_is_overloaded(rig):
    subscriber = await subscribed(rig)
    scenes = [await rig.offered() for _ in range(4)]
    assert (await subscriber.notice())[0] == "Overloaded"
    scenes[0].party.dialog.release()
    assert (await subscriber.notice())[0] == "Normal"


async def test_a_repeated_subscribe_is_one_subscription(rig):
    subscriber = await subscribed(rig)
    assert (await subscriber.peer.ask(subscriber.request)).get("To") == subscriber.call.remote
    await subscriber.peer.sync()
    assert {each.get("CSeq") for each in subscriber.peer.inbox} <= {"1 NOTIFY"}


async def test_record_route_is_followed(rig):
    proxy = await rig.callee()
    route = f"<sip:{proxy.address};lr>"
    granted = await Subscriber(await rig.caller()).subscribe(("Record-Route", route))
    assert granted.get("Record-Route") == (await proxy.expect("NOTIFY")).get("Route") == route


async def test_refusals(rig):
    subscriber = Subscriber(await rig.caller())
    assert (await subscriber.subscribe(event="presence", status=489)).get("Allow-Events") == EVENTS
    other = await subscribed(rig)
    await other.subscribe(event="emergency-QueueState", status=403)
    await subscriber.subscribe(("To", "<sip:gateway@example.test>;tag=guess"), status=481)
    rig.allowed = lambda peer: False
    await subscriber.subscribe(status=403)


async def test_a_subscription_expires(rig):
    subscriber = await subscribed(rig, ("Expires", "1"))
    assert await subscriber.notice() == ("Normal", "terminated;reason=timeout")


async def test_min_rate_repeats_the_state_and_max_rate_holds_changes_back(rig):
    slow = await subscribed(rig, event=f"{EVENT};max-rate=0.0001")
    steady = await subscribed(rig, event=f"{EVENT};min-rate=10;max-rate=nonsense")
    state, standing = await steady.notice()
    assert (state, standing.split(";")[2:]) == ("Normal", ["min-rate=10"])
    rig.agent.health = lambda: DOWN
    while (await steady.notice())[0] != "Down":
        pass
    await slow.subscribe(event=f"{EVENT};max-rate=0.0001")
    await slow.notice()
    assert slow.last == 2


async def test_subscribers_that_are_gone_make_room_and_a_busy_one_is_told_again(monkeypatch):
    monkeypatch.setattr(notifier, "MAX_SUBSCRIPTIONS", 2)
    async with Rig(t1=0.1) as rig:
        busy, gone, late = await subscribed(rig), await subscribed(rig), Subscriber(await rig.caller())
        await late.subscribe(status=486)
        rig.agent.health = lambda: DOWN
        await asyncio.gather(busy.notice(503), gone.notice(481))
        assert (await busy.notice())[0] == "Down"
        await late.subscribe()


async def test_a_silent_subscriber_is_dropped():
    async with Rig(t1=0.005) as rig:
        await Subscriber(await rig.caller()).subscribe()
        await poll(lambda: not rig.agent._notifier._subscriptions)


async def test_draining_and_stopping_are_announced():
    async with Rig() as rig:
        subscriber = await subscribed(rig, transport="tcp")
        rig.agent.draining = True
        assert (await subscriber.notice())[0] == "GoingDown"
        _, last = await asyncio.gather(rig.agent.stop(), subscriber.notice())
        assert last == ("Down", "terminated;reason=probation;retry-after=10")
