"""Opens the spans that a configuration names, and watches their alarms."""

from collections.abc import Mapping
from functools import partial

from keypulse.dsp.pump import Span
from keypulse.gateway.base.events import Condition, EventStream
from keypulse.gateway.base.line import Line
from keypulse.gateway.base.settings import Address
from keypulse.gateway.sides.spans.dahdi import open_dahdi
from keypulse.gateway.sides.spans.impairments import Impairments
from keypulse.gateway.sides.spans.settings import DahdiSpan, LoopSpan, Signalling, SpanSettings, UdpSpan
from keypulse.gateway.sides.spans.switchboard import Switchboard
from keypulse.gateway.sides.spans.udp import open_udp


class Plant:
    """`uses` is `Config.signalling()`, which only `dahdi` spans need."""

    def __init__(
        self,
        board: Switchboard,
        spans: Mapping[str, SpanSettings],
        events: EventStream,
        uses: Mapping[str, Signalling] | None = None,
    ) -> None:
        self.spans: dict[str, Span] = {}
        self.lines: dict[str, Line] = {}
        self.far_ends: dict[str, list[Line]] = {}
        """The other end of each `loop` span."""
        self.far_spans: dict[str, Span] = {}
        self.addresses: dict[str, Address] = {}
        """Where each `udp` span is bound."""
        self._settings = spans
        self._board = board
        self._events = events
        self._uses = uses or {}
        for name, settings in spans.items():
            self.spans[name] = span = self._open(name, settings)
            lines = board.add_span(name, span)
            self.lines |= {line.name: line for line in lines}
            lines[0].on_alarm = partial(self._show_alarm, name)
            self._show_alarm(name, lines[0].alarm)

    def impair(self, name: str, impairments: Impairments) -> None:
        """Gives a `loop` span another line."""
        _impair(self.spans[name], self.far_spans[name], self._settings[name], impairments)

    def _open(self, name: str, settings: SpanSettings) -> Span:
        match settings:
            case LoopSpan():
                span, far = self._board.pump.add_loop_spans()
                _impair(span, far, settings, settings.impairments)
                self.far_spans[name] = far
                self.far_ends[name] = self._board.add_span(name, far)
            case UdpSpan():
                span, self.addresses[name] = open_udp(self._board.pump, settings, f"spans.{name}.listen")
                _cancel_echo(span, settings, -settings.impairments.loss)
                self._board.prompt = True
            case DahdiSpan():
                span = open_dahdi(self._board.pump, name, settings, self._uses)
                _cancel_echo(span, settings, settings.tx_gain + settings.rx_gain)
                self._board.real_time = True
        return span

    def _show_alarm(self, span: str, alarm: str | None) -> None:
        text = f"span {span} is in {alarm} alarm" if alarm else ""
        self._events.publish(
            Condition(name="span_alarm", subject=span, active=bool(alarm), text=text, severity="critical")
        )


def _impair(near: Span, far: Span, settings: SpanSettings, impairments: Impairments) -> None:
    near.impair(**impairments.figures())
    far.impair(**impairments.figures(far=True))
    _cancel_echo(near, settings, -2 * impairments.loss)


def _cancel_echo(span: Span, settings: SpanSettings, gain: float) -> None:
    """Not behind the card's or the driver's canceller, which would keep changing the path."""
    if not (isinstance(settings, DahdiSpan) and settings.echo_canceller):
        for port in span.channels:
            port.cancel_echo(settings.echo_tail, gain=gain)
