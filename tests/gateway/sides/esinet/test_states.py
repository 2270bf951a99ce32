"""Changes of state on the event stream."""

from types import SimpleNamespace

from keypulse.gateway.base.events import EventStream
from keypulse.gateway.sides.esinet.states import StateWatch
from keypulse.sip.element import ElementState, Queue, State


async def test_each_change_is_published_once_and_a_queues_length_is_none():
    events, seen = EventStream(), []
    events.subscribe(seen.append)
    agent = SimpleNamespace(settings=SimpleNamespace(domain="lpg.example.net"))
    watch = StateWatch(agent, events)

    def after(queue, act):
        seen.clear()
        agent.queue = lambda name: queue
        act()
        return {each.of: each.body.get("serviceState", each.body)["state"] for each in seen}

    assert after(Queue(places=2), watch.start) == {
        "element": "Normal",
        "service": "Normal",
        "queue": "Active",
    }
    assert after(Queue(calls=1, places=2), watch.look) == {}
    partial = Queue(state=ElementState(State.SERVICE_DISRUPTION, "why"), places=1)
    assert after(partial, watch.look) == {"element": "ServiceDisruption", "service": "Partial"}
    down = Queue(state=ElementState(State.DOWN, "stopped"))
    assert after(down, watch.close) == {"element": "Down", "service": "Down", "queue": "Inactive"}
