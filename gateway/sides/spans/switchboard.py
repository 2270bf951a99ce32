"""Owns a pump, and hands each of its events to the line that it concerns."""

import asyncio
import logging

from keypulse.dsp.pump import Port, Pump, Span
from keypulse.dsp.rings import Rings
from keypulse.gateway.base.line import Line

log = logging.getLogger(__name__)


class Switchboard:
    def __init__(self) -> None:
        self.pump = Pump()
        self.real_time = False
        """Whether `start` asks for real-time priority, as a card will not wait for a busy host."""
        self.prompt = False
        """Whether it asks, but can do without. While the pump waits for a core, every call does."""
        self._lines: dict[Port, Line] = {}
        self._spans: list[Span] = []
        self._rings: list[Rings] = []

    def add_span(self, name: str, span: Span) -> list[Line]:
        self._spans.append(span)
        return [
            self._add(Line(f"{name}:{number}", port, span.alarm))
            for number, port in enumerate(span.channels, start=1)
        ]

    def span_of(self, line: Line) -> Span:
        return next(span for span in self._spans if line.port in span.channels)

    def add_rings(self, rings: Rings) -> list[Line]:
        """One line for each slot. The rings are closed with the board."""
        self._rings.append(rings)
        return [
            self._add(Line(f"sip:{slot}", self.pump.add_ring_port(rings, slot)))
            for slot in range(rings.slots)
        ]

    def start(self) -> None:
        asyncio.get_running_loop().add_reader(self.pump.fileno(), self.dispatch)
        self.pump.start()
        hurried = (self.real_time or self.prompt) and self.pump.hurry()
        if self.real_time and not hurried:
            log.warning(
                "no real-time priority, so a busy host can put gaps in tones; "
                "set LimitRTPRIO=10 in the service unit, or `ulimit -r 10`"
            )

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self.pump.fileno())
        self.pump.close()
        for rings in self._rings:
            rings.close()

    def dispatch(self) -> None:
        for port, event in self.pump.events():
            line = self._lines[port]
            try:
                line.deliver(event)
            except Exception:
                # The rest of the batch belongs to other calls.
                log.exception("%s: failed on %r", line.name, event)

    def _add(self, line: Line) -> Line:
        self._lines[line.port] = line
        return line
