"""`keypulse grade`: measures the PSAP equipment on a configuration's trunks."""

import asyncio
import json
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from keypulse.gateway.base.settings import ChannelRange, UserError
from keypulse.gateway.cli.columns import columns
from keypulse.gateway.lab.grade.card import Card
from keypulse.gateway.lab.grade.figures import Figures
from keypulse.gateway.lab.grade.page import grade_page
from keypulse.gateway.lab.grade.survey import Options, Survey, chosen_trunks, surveying
from keypulse.gateway.lab.grade.verdict import Check, Verdict
from keypulse.gateway.service.config import Config, blaming, load_config

INTERRUPTED = 130
_MARKS = {Verdict.PASS: "", Verdict.UNKNOWN: " ?", Verdict.WARN: " !", Verdict.FAIL: " FAIL"}


def grade(
    config: Annotated[Path, typer.Argument(help="The gateway's configuration. Stop the gateway first.")],
    trunk: Annotated[
        list[str] | None, typer.Option(help="Only these: t1:3, t1:1-4 or a group. May be repeated.")
    ] = None,
    ring: Annotated[
        bool,
        typer.Option(
            "--ring-call-takers",
            "--ring",
            help="Send whole calls too, about 65 on each trunk. Call takers WILL be rung.",
        ),
    ] = False,
    test_call: Annotated[bool, typer.Option(help="Send the format's test call.")] = True,
    wait: Annotated[
        float, typer.Option(min=1, max=600, help="Seconds for a call taker to answer, and then to flash.")
    ] = Options.wait,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write grade.json, and grade.html with plots.")
    ] = None,
) -> None:
    settings = load_config(config)
    if not settings.groups:
        raise UserError(f"{config}: has no trunks to a PSAP; add [groups.NAME]")
    trunks = [each for name in trunk or [] for each in _named(name, settings)]
    if report:
        with _writing(report):
            report.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=report).close()
    with blaming(config):
        card = asyncio.run(_run(settings, Options(trunks=trunks, ring=ring, test_call=test_call, wait=wait)))
    figures = json.dumps(card.to_json(), indent=2)
    try:
        if report:
            with _writing(report):
                (report / "grade.json").write_text(f"{figures}\n", encoding="utf-8")
                (report / "grade.html").write_text(grade_page(card, config.name), encoding="utf-8")
    finally:
        print(figures if as_json else "\n\n".join(_describe(card)))
    raise typer.Exit(int(card.verdict is Verdict.FAIL) if card.complete else INTERRUPTED)


def _named(name: str, config: Config) -> list[str]:
    if name in config.groups:
        return config.groups[name].channels
    known = f"the groups are {', '.join(config.groups)}"
    try:
        names = ChannelRange.parse(name).names
    except ValueError:
        raise UserError(f"--trunk: {name!r} is not a group, or trunks such as t1:1-4; {known}") from None
    if unknown := [each for each in names if each not in chosen_trunks(config, ())]:
        raise UserError(f"--trunk: {unknown[0]} is not a trunk of any group; {known}")
    return list(names)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(f"--report: {folder} cannot be written: {error.strerror}") from None


async def _run(config: Config, options: Options) -> Card:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        loop.add_signal_handler(number, stop.set)
    async with surveying(config, options) as survey:
        work = asyncio.create_task(survey.run())
        work.add_done_callback(lambda _: stop.set())
        try:
            await _show_progress(survey, stop)
        finally:
            work.cancel()
            with suppress(asyncio.CancelledError):
                await work
    return Card(survey)


async def _show_progress(survey: Survey, stop: asyncio.Event) -> None:
    """A bar on a terminal, and a line for each trunk elsewhere."""

    def tell(figures: Figures) -> None:
        with suppress(OSError):
            print(f"{figures.trunk}: {figures.fault or 'measured'}", file=sys.stderr)

    console, count = Console(stderr=True), len(survey.trunks)
    ringing = "Call takers will be rung." if survey.options.ring else "No whole call will be sent."
    print(f"Grading {count} trunk{'s' * (count > 1)}. {ringing} Ctrl-C stops.", file=sys.stderr)
    if not console.is_terminal:
        survey.on_done = tell
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Grading", total=1)
        while not stop.is_set():
            bar.update(task, completed=survey.done)
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), 0.5)


def _describe(card: Card) -> Iterator[str]:
    for table in card.tables():
        rows = ([name, *map(_cell, row)] for name, row in table.rows.items())
        cells = columns(["", *map(str.upper, table.columns)], rows)
        yield "\n".join(filter(None, [table.title, cells, table.footnote]))
    findings = [(each.where, each.check) for each in card.findings()]
    limits = ([each.what, where, each.verdict, each.limit, each.source] for where, each in findings)
    yield columns(["CHECK", "ON", "VERDICT", "LIMIT", "SOURCE"], limits)
    faults = sorted((each for each in findings if each[1].note), key=lambda each: -each[1].verdict.rank)
    notes = (f"{each.verdict}: {each.what} on {where}: {each.note}" for where, each in faults)
    yield "\n".join([*notes, card.summary])
    if card.advice:
        yield f"# Settings that suit this equipment\n{card.settings}"


def _cell(check: Check | None) -> str | None:
    return check.measured + _MARKS[check.verdict] if check else None
