"""Opens the spans that a configuration names, and watches their alarms."""

import socket
from collections.abc import Mapping
from functools import partial

from keypulse.dsp.pump import Span
from keypulse.gateway.events import Condition, EventStream
from keypulse.gateway.settings import Address, UserError
from keypulse.gateway.spans.line import Line
from keypulse.gateway.spans.settings import LoopSpan, SpanSettings, UdpSpan
from keypulse.gateway.spans.switchboard import Switchboard


class Plant:
    def __init__(self, board: Switchboard, spans: Mapping[str, SpanSettings], events: EventStream) -> None:
        self.spans: dict[str, Span] = {}
        self.lines: dict[str, Line] = {}
        self.far_ends: dict[str, list[Line]] = {}
        """The other end of each `loop` span."""
        self.addresses: dict[str, Address] = {}
        """Where each `udp` span is bound."""
        self._board = board
        self._events = events
        for name, settings in spans.items():
            self.spans[name] = span = self._open(name, settings)
            lines = board.add_span(name, span)
            self.lines |= {line.name: line for line in lines}
            lines[0].on_alarm = partial(self._show_alarm, name)
            self._show_alarm(name, lines[0].alarm)

    def _open(self, name: str, settings: SpanSettings) -> Span:
        match settings:
            case LoopSpan():
                near, far = self._board.pump.add_loop_spans()
                self.far_ends[name] = self._board.add_span(name, far)
                return near
            case UdpSpan(listen=listen, peer=peer, clock=clock):
                sock = bind_udp(listen, f"spans.{name}.listen")
                self.addresses[name] = Address(*sock.getsockname()[:2])
                return self._board.pump.add_udp_span(sock, (peer.host, peer.port), clock=clock)

    def _show_alarm(self, span: str, alarm: str | None) -> None:
        text = f"span {span} is in {alarm} alarm" if alarm else ""
        self._events.publish(
            Condition(name="span_alarm", subject=span, active=bool(alarm), text=text, severity="critical")
        )


def bind_udp(address: Address, key: str) -> socket.socket:
    sock = socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        sock.bind((address.host, address.port))
    except OSError as error:
        sock.close()
        raise UserError(f"{key}: cannot listen on {address}: {error.strerror}; choose another port") from None
    return sock
