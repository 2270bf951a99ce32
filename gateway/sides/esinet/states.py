"""Puts each change of the states that the gateway notifies on the event stream."""

import asyncio
from typing import Literal

from keypulse.gateway.base.events import EventStream, StateChanged
from keypulse.sip.agent import UserAgent
from keypulse.sip.element import Package, body

LOOK_EVERY = 0.5
"""Seconds, so that a flapping trunk cannot flood a log."""

_NAMES: dict[Package, Literal["element", "service", "queue"]] = {
    Package.ELEMENT: "element",
    Package.SERVICE: "service",
    Package.QUEUE: "queue",
}


class StateWatch:
    """Of the gateway as a whole. A queue's length changes with each call, and is no change of state."""

    def __init__(self, agent: UserAgent, events: EventStream) -> None:
        self._agent = agent
        self._events = events
        self._told: dict[Package, object] = {}
        self._timer: asyncio.TimerHandle | None = None

    def start(self) -> None:
        self.look()
        self._timer = asyncio.get_running_loop().call_later(LOOK_EVERY, self.start)

    def close(self) -> None:
        """Has a last look, for the agent that has stopped."""
        if self._timer:
            self._timer.cancel()
            self.look()

    def look(self) -> None:
        queue = self._agent.queue("")
        for package, name in _NAMES.items():
            told = body(package, queue, self._agent.settings.domain, "flat")
            state = told["state"] if package is Package.QUEUE else queue.state
            if state != self._told.get(package):
                self._told[package] = state
                self._events.publish(StateChanged(of=name, body=told))
