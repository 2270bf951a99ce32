"""`keypulse translate`: offline, what the calls in a file, or a PIDF-LO, would become."""

import sys
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from keypulse.gateway.base.ladder import printable
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli.reading import CallId, progress_bar
from keypulse.gateway.cli.translated import show
from keypulse.gateway.directory.captures.call import CapturedCall
from keypulse.gateway.directory.captures.reader import choose, only
from keypulse.gateway.directory.captures.rtp import rereadable
from keypulse.gateway.directory.captures.source import Progress, name_of
from keypulse.gateway.lab.demo import demo_config
from keypulse.gateway.service.config import Config, load_config
from keypulse.gateway.service.translation import Translation, Translator
from keypulse.gateway.sides.trunks.outpulse import outpulse
from keypulse.gateway.watch.decode import wav as wav_file
from keypulse.gateway.watch.decode.capture import keys_of


def translate(
    file: Annotated[
        Path,
        typer.Argument(help="A capture, a log, a SIPp scenario, saved INVITEs or a PIDF-LO; - is the input."),
    ],
    config: Annotated[Path | None, typer.Option(help="The configuration; by default the demo's.")] = None,
    source: Annotated[str | None, typer.Option(help="Take the call as coming from this source.")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON: of several calls, a line each.")
    ] = False,
    wav: Annotated[Path | None, typer.Option(help="Write the spill's audio to this file.")] = None,
    call_id: CallId = None,
    brief: Annotated[
        bool, typer.Option("--list", help="Only list the calls, and what became of each.")
    ] = False,
    scenario: Annotated[Path | None, typer.Option(help="Write a scenario that replays the call.")] = None,
) -> None:
    if brief and as_json:
        raise UserError("--list and --json are two ways to show the calls; choose one")
    _spare(file, wav, scenario)
    settings = load_config(config) if config else _default_config(scenario)
    if source and source not in settings.sources:
        raise UserError(f"--source: the configuration has no [sources.{source}]")
    translator, name = Translator(settings, source), name_of(file)
    with rereadable(file) if scenario else nullcontext(file) as path, progress_bar() as progress:
        calls = choose(path, call_id, progress, name)
        if wav or scenario:
            calls = [call := only(calls, name, "for --wav" if wav else "for --scenario")]
            if wav:
                _write_spill(wav, translator.translate(call), settings)
            if scenario:
                _write_scenario(scenario, call, path, translator, config, progress)
        if brief:
            _list(calls, name)
        else:
            show(map(translator.translate, calls), as_json)
    if scenario:
        against = f" --against {config}" if config else ""
        print(f"Wrote {scenario}; run it with: keypulse scenario {scenario}{against}", file=sys.stderr)


def _spare(file: Path, wav: Path | None, scenario: Path | None) -> None:
    outputs = [wav, scenario]
    if scenario:
        from keypulse.gateway.lab.reenactment import invite_path

        outputs.append(invite_path(scenario))
    for output in outputs:
        if output and output.exists() and file.exists() and output.samefile(file):
            raise UserError(f"{output}: is the file that is read, and would be written over; name another")


def _default_config(scenario: Path | None) -> Config:
    if not scenario:
        return demo_config(Path())
    from keypulse.gateway.lab.reenactment import own_county  # the lab is slow to import

    return own_county()


def _write_spill(path: Path, result: Translation, settings: Config) -> None:
    record = result.record
    if not (result.spill and record.group):
        raise UserError(f"--wav: this call goes to {record.destination}, which takes no MF spill")
    wav_file.write(path, outpulse(result.spill, settings.groups[record.group]))


def _write_scenario(
    path: Path,
    call: CapturedCall | bytes,
    file: Path,
    translator: Translator,
    config: Path | None,
    progress: Progress | None,
) -> None:
    from keypulse.gateway.lab import reenactment

    if isinstance(call, bytes):
        raise UserError("--scenario: needs a call, and the file is a document")
    reenactment.write(path, call, keys_of(call, file, progress), translator, config)


def _list(calls: Iterable[CapturedCall | bytes], name: str) -> None:
    for call in calls:
        if isinstance(call, bytes):
            raise UserError(f"{name}: is a document, which has no calls to list")
        print(printable(str(call)))
