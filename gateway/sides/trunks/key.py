"""A PSAP's make-busy key (ATIS-0100034): a spare channel, whose loop it closes to have its calls overflow."""

from collections.abc import Callable

from keypulse.dsp.events import HookChanged, PortEvent
from keypulse.gateway.base.line import Line
from keypulse.gateway.sides.spans.hits import SteadyLine


def watch_key(line: Line, shortest: float, on_change: Callable[[bool], None]) -> None:
    """While its span is down the key stays as it was, for a PSAP that has left may be the reason."""

    def on_line(event: PortEvent) -> None:
        if isinstance(event, HookChanged):
            on_change(event.off_hook)

    line.listener = on_line
    SteadyLine(line, shortest)
