"""The far ends of a running gateway's spans, which the lab opens in a pump of its own."""

from keypulse.dsp.pump import Span
from keypulse.gateway.base.line import Line
from keypulse.gateway.lab.far import open_far_end
from keypulse.gateway.lab.scenario.reach import own_figures
from keypulse.gateway.service.config import Config
from keypulse.gateway.sides.spans.impairments import Impairments
from keypulse.gateway.sides.spans.switchboard import Switchboard


class FarPlant:
    """It has what a scenario uses of a gateway's own `Plant`."""

    def __init__(self, config: Config) -> None:
        self.far_ends: dict[str, list[Line]] = {}
        self.far_spans: dict[str, Span] = {}
        self.board = Switchboard()
        self._config = config

    def open(self, name: str) -> None:
        """Raises UserError."""
        self.far_ends[name] = open_far_end(self.board, self._config, name)
        self.far_spans[name] = self.board.span_of(self.far_ends[name][0])

    def impair(self, name: str, impairments: Impairments) -> None:
        """Gives a `udp` span another line. The gateway's end adds the figures that it was configured with."""
        span, theirs = self.far_spans[name], own_figures(self._config, name)
        span.impair(**impairments.figures(far=True))
        span.impair_sent(
            **{each: value for each, value in impairments.figures().items() if each not in theirs}
        )
