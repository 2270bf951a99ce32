"""A tape, read as a technician would read it. Both functions block while they measure."""

from keypulse.gateway.base.events import Json
from keypulse.gateway.watch.decode.channel import Channel
from keypulse.gateway.watch.decode.picture import picture
from keypulse.gateway.watch.decode.windows import WINDOWS, measure, summarise
from keypulse.gateway.watch.evidence.tape import Tape


def reading(tape: Tape) -> Json:
    """`summary` has a row for each window, and `measurements` one for each figure behind those."""
    channels = _channels(tape)
    measurements = measure(channels)
    return tape.to_json() | {
        "heard": " ".join(filter(None, (digits for each in channels for digits in (each.mf, each.dtmf)))),
        "summary": [row | {"window": str(WINDOWS[row["what"]])} for row in summarise(measurements)],
        "measurements": [each.to_json() for each in measurements],
    }


def signal_svg(tape: Tape, *, narrow: bool = False) -> bytes:
    return picture(_channels(tape), narrow=narrow).encode()


def _channels(tape: Tape) -> list[Channel]:
    names = (f"Keypulse to {tape.trunk}", f"{tape.trunk} to Keypulse")
    return [Channel.read(*each) for each in zip(names, tape.audio, tape.hooks, strict=True)]
