"""`keypulse scenario`: runs scripted call flows."""

import logging
import os
import sys
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, cast

import typer

from keypulse.gateway.base.ladder import printable
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.scenario import document
from keypulse.gateway.lab.scenario.runner import Result, junit, run_all
from keypulse.gateway.lab.scenario.script import Script, library, load
from keypulse.gateway.lab.scenario.steps import advice
from keypulse.gateway.sides.spans.impairments import PROFILES, ProfileName

JOBS_PER_CORE = 6
"""A scenario spends most of its time waiting for tones to play."""


def scenario(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILE...", help="YAML files, folders of them, or names from the library."),
    ] = None,
    whole_library: Annotated[bool, typer.Option("--all", help="Run the whole library.")] = False,
    list_library: Annotated[bool, typer.Option("--list", help="List the library.")] = False,
    show: Annotated[str | None, typer.Option(metavar="NAME", help="Print one from the library.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Look for mistakes, and run nothing.")] = False,
    against: Annotated[
        Path | None, typer.Option(metavar="CONFIG", help="Use the running gateway that has this file.")
    ] = None,
    jobs: Annotated[int | None, typer.Option("--jobs", "-j", min=1, help="How many run at once.")] = None,
    patience: Annotated[
        float | None, typer.Option(metavar="SECONDS", min=0.1, max=600, help="How long each step may wait.")
    ] = None,
    junit_file: Annotated[
        Path | None, typer.Option("--junit", metavar="OUT", help="Write JUnit XML.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="DIR", help="Write an HTML report of each.")] = None,
    line: Annotated[
        str | None, typer.Option(metavar="PROFILE", help=f"Impair every span: {', '.join(PROFILES)}.")
    ] = None,
) -> None:
    if list_library or show:
        print(_shipped(show).read_text().rstrip() if show else _catalogue())
        return
    paths = [path for name in files or () for path in _find(name)] + [*library().values()] * whole_library
    if not paths:
        raise UserError("name a scenario's file, or use --all; --list shows the library")
    if against and (jobs or 1) > 1:
        raise UserError("--against runs one at a time, as they share the gateway's trunks; leave out --jobs")
    scripts = _load_all(list(dict.fromkeys(paths)), against)
    if check:
        print(*(f"{script.path}: {len(script.steps)} steps, no mistakes" for script in scripts), sep="\n")
        return
    for script in scripts:
        script.lab.patience = patience or script.lab.patience
        if line:
            script.lab.use_line(cast(ProfileName, line))
    # An output that cannot be written is better found before the run than after it.
    pages = _pages(scripts, report) if report else {}
    for path in filter(None, [junit_file, *pages.values()]):
        _write(path, b"")
    results = _run(scripts, 1 if against else jobs or JOBS_PER_CORE * len(os.sched_getaffinity(0)), pages)
    if junit_file:
        _write(junit_file, junit(results))
    if any(result.error for result in results):
        raise typer.Exit(1)


def _run(scripts: Sequence[Script], jobs: int, pages: dict[Path, Path]) -> list[Result]:
    # Scenarios raise alarms on purpose, and a line about one would not say whose gateway it came from.
    logging.getLogger("keypulse.gateway.watch.alarms").setLevel(logging.CRITICAL + 1)
    results, began = {}, time.monotonic()
    for result in run_all(scripts, jobs, evidence=bool(pages)):
        script = result.script
        results[script.path] = result
        remark = "; its gateway settings were not applied" if script.unapplied else ""
        print(f"{result.verdict:5} {result.name} ({result.seconds:.1f} s{remark})", flush=True)
        if result.error:
            print(result.explain(), end="\n\n", flush=True)
        if pages:
            _write(pages[script.path], result.html().encode())
    failed = [result.name for result in results.values() if result.error]
    ending = f": {', '.join(failed)}" if failed and len(results) > 1 else ""
    passed, seconds = len(results) - len(failed), time.monotonic() - began
    print(f"{passed} passed in {seconds:.1f} s, {len(failed)} failed{ending}")
    return [results[script.path] for script in scripts]


def _find(name: str) -> list[Path]:
    path = Path(name)
    if os.path.isdir(path):  # noqa: PTH112
        if not (found := sorted(each for each in path.glob("*.y*ml") if not each.name.startswith("."))):
            raise UserError(f"{path}: has no .yaml files")
        return found
    return [path if os.path.lexists(path) or path.suffix or path.name != name else _shipped(name)]


def _shipped(name: str) -> Path:
    if name not in (shipped := library()):
        fix = advice(name, shipped) if "did you" in advice(name, shipped) else "; --list shows the library"
        raise UserError(f"{name}: there is no such file, and no such scenario in the library{fix}")
    return shipped[name]


def _catalogue() -> str:
    width = max(map(len, library()))
    return "\n".join(
        f"{name:{width}}  {document.read(path).data['about']}" for name, path in library().items()
    )


def _load_all(paths: Sequence[Path], against: Path | None) -> list[Script]:
    scripts, mistakes = [], []
    for path in paths:
        try:
            scripts.append(load(path, against))
        except UserError as error:
            mistakes.append(str(error))
    if mistakes:
        raise UserError("\n".join(dict.fromkeys(mistakes)))
    for warning in (each for script in scripts for each in script.warnings):
        print(printable(warning), file=sys.stderr, flush=True)
    return scripts


def _pages(scripts: Sequence[Script], folder: Path) -> dict[Path, Path]:
    """Where each script's report goes. Files of the same name, from different folders, are numbered."""
    pages, seen = {}, Counter[str]()
    for script in scripts:
        name = script.path.stem
        seen[name] += 1
        pages[script.path] = folder / (f"{name}.html" if seen[name] == 1 else f"{name}.{seen[name]}.html")
    return pages


def _write(path: Path, content: bytes) -> None:
    if path.suffix in (".yaml", ".yml"):
        raise UserError(f"{path}: looks like a scenario, which would be lost; name the output after --junit")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise UserError(f"{path}: cannot be written: {error.strerror}") from None
