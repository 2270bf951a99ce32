"""The PSAP's end of a configured span."""

from collections.abc import Sequence

from keypulse.gateway.base.line import Line
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.bidders import Bidders
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.service.config import Config
from keypulse.gateway.sides.spans.dahdi import open_dahdi
from keypulse.gateway.sides.spans.settings import DahdiSpan, LoopSpan, UdpSpan
from keypulse.gateway.sides.spans.switchboard import Switchboard
from keypulse.gateway.sides.spans.udp import open_udp


def open_far_end(board: Switchboard, config: Config, name: str) -> list[Line]:
    """The span's 24 lines, named as the gateway names them. Raises UserError."""
    match config.spans.get(name):
        case None:
            raise UserError(f"there is no span {name!r}; use {' or '.join(config.spans)}")
        case LoopSpan():
            raise UserError(f"spans.{name} is a loop, which has its own PSAP; start it with `keypulse run`")
        case UdpSpan() as near:
            far = near.model_copy(update={"listen": near.peer, "peer": near.listen, "clock": not near.clock})
            span, _ = open_udp(board.pump, far, f"spans.{name}.peer", far=True)
        case DahdiSpan() as port:
            span = open_dahdi(board.pump, name, port.far_end(), config.signalling())
            board.real_time = True
    return board.add_span(name, span)


def psap_on(config: Config, span: str, lines: Sequence[Line], bidders: Bidders) -> Psap:
    """The span's simulated PSAP, on those of its far lines that are a group's trunks."""
    numbers = config.trunk_numbers()
    psap = Psap([line for line in lines if line.name in numbers], config.spans[span].psap, numbers)
    psap.bidders = bidders.by_line(config.groups)
    return psap
