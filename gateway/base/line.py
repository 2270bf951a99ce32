"""A pump port with a name and a listener."""

from collections.abc import Callable

from keypulse.dsp.events import AlarmChanged, GapChanged, HookChanged, PortEvent
from keypulse.dsp.pump import Port


class Line:
    """One channel of a span, named `t1:3`, or one SIP call's audio."""

    def __init__(self, name: str, port: Port, alarm: str | None = None) -> None:
        self.name = name
        self.port = port
        self.alarm = alarm
        self.in_gap = False
        """Its calls stay up, but nothing new should be started on it."""
        self.listener: Callable[[PortEvent], None] = lambda event: None
        self.on_alarm: Callable[[str | None], None] = lambda alarm: None
        self.on_hook: Callable[[HookChanged], None] = lambda event: None
        self.on_tty: Callable[[PortEvent], None] | None = None
        """Belongs to the `Teletype` that is on the line, if one is."""
        self.sift: Callable[[PortEvent], None] = self.hand_on
        """Comes before all of those. A `SteadyLine` puts itself here."""

    @property
    def span(self) -> str:
        return self.name.partition(":")[0]

    @property
    def channel(self) -> int:
        return int(self.name.partition(":")[2])

    def deliver(self, event: PortEvent) -> None:
        self.sift(event)

    def hand_on(self, event: PortEvent) -> None:
        if isinstance(event, AlarmChanged):
            self.alarm = event.alarm
            self.on_alarm(event.alarm)
        elif isinstance(event, GapChanged):
            self.in_gap = event.in_gap
        elif isinstance(event, HookChanged):
            self.on_hook(event)
        if self.on_tty:
            self.on_tty(event)
        self.listener(event)
