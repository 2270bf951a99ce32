"""`keypulse doctor`: what this host can do, and how to mend the rest."""

import asyncio
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli.check import read_files
from keypulse.gateway.lab.demo import demo_config
from keypulse.gateway.service.config import Config, load_config
from keypulse.gateway.service.host.checks import examine
from keypulse.gateway.service.host.finding import Finding


def doctor(
    config: Annotated[
        Path | None, typer.Argument(help="Check what this configuration needs, and not what the demo does.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as a JSON list.")] = False,
) -> None:
    findings = _for_config(config) if config else _for_demo()
    if as_json:
        print(json.dumps([asdict(each) for each in findings], indent=2))
    else:
        print(*(f"{each.state:7} {each.subject:7}  {each.text}" for each in findings), sep="\n")
    if any(each.state == "fault" for each in findings):
        raise typer.Exit(1)


def _for_demo() -> list[Finding]:
    """The demo moves off a port that is taken."""
    return [
        replace(each, state="warning") if (each.subject, each.state) == ("ports", "fault") else each
        for each in asyncio.run(examine(demo_config(Path())))
    ]


def _for_config(path: Path) -> list[Finding]:
    config = load_config(path)
    return [*asyncio.run(examine(config)), _data(path, config)]


def _data(path: Path, config: Config) -> Finding:
    try:
        return Finding("data", read_files(path, config).summary())
    except UserError as error:
        return Finding("data", str(error), "fault")
