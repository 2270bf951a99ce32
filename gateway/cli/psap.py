"""`keypulse psap`: a simulated PSAP on the far end of a gateway's spans."""

import asyncio
import math
import signal
from collections.abc import Mapping
from contextlib import AsyncExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from keypulse.gateway.base.events import Event, EventStream, Signal
from keypulse.gateway.base.ladder import framed, printable
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.base.tomlfile import validate
from keypulse.gateway.cli.keyboard import typed_lines
from keypulse.gateway.directory.ali.settings import Link, parse_link
from keypulse.gateway.lab.bidders import Bidders
from keypulse.gateway.lab.far import open_far_end
from keypulse.gateway.lab.position import Phase, Position
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.service.config import Config, blaming, load_config
from keypulse.gateway.sides.spans.psap import PsapSettings
from keypulse.gateway.sides.spans.switchboard import Switchboard
from keypulse.gateway.sides.text.transcript import Transcript

USAGE = (
    "Type answer, flash, dial KEYS, tty TEXT, rebid or hangup. "
    "Put a trunk's name first if several have calls."
)


def psap(
    config: Annotated[Path, typer.Argument(help="The gateway's configuration, which describes the spans.")],
    span: Annotated[list[str] | None, typer.Option(help="Take this span only. May be repeated.")] = None,
    ali: Annotated[str | None, typer.Option(help="Bid on this link; by default each group's own.")] = None,
    manual: Annotated[bool, typer.Option("--manual", help="Let calls ring until you type answer.")] = False,
    answer_after: Annotated[float | None, typer.Option(help="Seconds of ringing.")] = None,
    hang_up_after: Annotated[float | None, typer.Option(help="Seconds from the answer.")] = None,
    audio: Annotated[str | None, typer.Option(help="echo, tone or silence.")] = None,
    tty_reply: Annotated[str | None, typer.Option(help="Type this after a caller's first text.")] = None,
) -> None:
    settings = load_config(config)
    spans = span or [name for name, each in settings.spans.items() if each.type != "loop"]
    if not spans:
        raise UserError(f'{config}: a loop span has its own PSAP; give a span type = "udp" or "dahdi"')
    asked = {
        "answer": False if manual else None,
        "answer_after": answer_after,
        "hang_up_after": hang_up_after,
        "audio": audio,
        "tty_reply": tty_reply,
    }
    changes = {name: value for name, value in asked.items() if value is not None}
    with blaming(config), suppress(asyncio.CancelledError):
        asyncio.run(_serve(settings, spans, _link(ali), changes))


def _link(given: str | None) -> Link | None:
    try:
        return parse_link(given) if given else None
    except ValueError as error:
        raise UserError(f"--ali: {error}") from None


async def _serve(config: Config, spans: list[str], link: Link | None, changes: Mapping[str, Any]) -> None:
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    assert task
    for number in signal.SIGINT, signal.SIGTERM:
        loop.add_signal_handler(number, task.cancel)
    numbers = config.trunk_numbers()
    positions: dict[str, Position] = {}
    desks: dict[str, Psap] = {}
    async with AsyncExitStack() as stack:
        board = Switchboard()
        stack.callback(board.close)
        given = config.ali.model_copy(update={"listen": [link]}) if link else config.ali
        bidders = Bidders(given.every_link(), serial=link is not None)
        for name in spans:
            lines = [line for line in open_far_end(board, config, name) if line.name in numbers]
            behaviour = config.spans[name].psap.model_dump() | dict(changes)
            desks[name] = desk = Psap(lines, validate(PsapSettings, behaviour, "psap", Path()), numbers)
            desk.listener, desk.bidders = _Narrator(), bidders.by_line(config.groups)
            positions |= desk.positions
            stack.callback(desk.close)
        stack.push_async_callback(bidders.close)
        stack.callback(_show_text(positions).close)
        board.start()
        print(f"A PSAP is on {len(positions)} trunks of {', '.join(spans)}. {USAGE}", flush=True)
        await _obey_keyboard(desks)
        await asyncio.Future()


async def _obey_keyboard(desks: Mapping[str, Psap]) -> None:
    """Returns at the end of the input, or at once if there is none."""
    async for line in typed_lines():
        if (words := line.split()) and not _obey(words, desks):
            print(USAGE, flush=True)


def _obey(words: list[str], desks: Mapping[str, Psap]) -> bool:
    named = words.pop(0) if ":" in words[0] else None
    busy = [
        (desk, position)
        for desk in desks.values()
        for name, position in desk.positions.items()
        if position.phase in (Phase.RINGING, Phase.TALKING) and named in (None, name)
    ]
    if len(busy) != 1:
        return False
    [(desk, position)] = busy
    match words:
        case ["answer"]:
            position.answer()
        case ["flash"]:
            position.flash()
        case ["dial", keypresses] if set(keypresses) <= set("0123456789*#"):
            position.dial(keypresses)
        case ["tty", *text] if text and position.phase is Phase.TALKING:
            position.type(" ".join(text) + "\n")
        case ["rebid"]:
            desk.bid(position)
        case ["hangup"]:
            position.hang_up()
        case _:
            return False
    return True


def _show_text(positions: Mapping[str, Position]) -> Transcript:
    def show(event: Event) -> None:
        if isinstance(event, Signal):
            print(printable(f"{event.party} reads: {event.label}"), flush=True)

    events = EventStream()
    events.subscribe(show)
    transcript = Transcript(None, events, keep_words=True, most_lines=math.inf)
    for name, position in positions.items():
        position.on_text = partial(transcript.add, name)
    return transcript


class _Narrator:
    def __init__(self) -> None:
        self._shown: dict[Position, tuple[Phase, str | None]] = {}

    def __call__(self, position: Position) -> None:
        phase, screen = self._shown.get(position, (Phase.IDLE, None))
        self._shown[position] = position.phase, position.screen
        if position.phase is not phase:
            heard = position.ani and phase is Phase.COLLECTING and f": {position.ani.spill or 'no digits'}"
            print(
                printable(f"{position.line.name} {position.phase.replace('_', ' ')}{heard or ''}"), flush=True
            )
        if position.screen and position.screen != screen:
            print(*framed(position.screen), sep="\n", flush=True)
