"""The `keypulse` command. Each subcommand is the function of its name, in the module of its name."""

import io
import logging
import os
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated

import typer

from keypulse.gateway.base.errors import UserError
from keypulse.gateway.cli.loading import uncollected

SUMMARIES = {
    "demo": "Place one real SIP call to a simulated PSAP, show it, and stay up for a softphone.",
    "run": "Run the gateway. SIGHUP reloads the routing data, SIGTERM drains, and Ctrl-C stops at once.",
    "check": "Check a configuration and its data files.",
    "doctor": (
        "Say what this host can do and how to mend the rest. The status is 1 if a gateway would not start."
    ),
    "translate": "Show the route, spill and ALI screen that each call in a file, or a location, would get.",
    "ali": "Show a number's ALI record, and where each field comes from.",
    "call": "Place a test call, and show its ladder. The exit status is 0 if it is answered.",
    "psap": "Run a simulated PSAP on the far end of a span. It winks, reads the spill, bids and answers.",
    "grade": "Measure and judge the PSAP equipment on each trunk. The exit status is 1 if a check fails.",
    "decode": "Read MF, DTMF and TTY from a recording or a capture, and judge each tone against its window.",
    "scenario": "Run scripted call flows. The exit status is 1 if one fails, and 2 if one has a mistake.",
    "calls": "List, show and export call records, newest first.",
    "trunks": "Show, busy, restore and test the trunks of a running gateway.",
    "size": "Size trunk groups and key pools by Erlang B, from given traffic or the records' busy hour.",
    "study": "Compare trunk settings in a mass-calling event, run in virtual time.",
}
"""Here, and not in docstrings, so that the commands can be listed with none of them loaded."""
COMMANDS = list(SUMMARIES)


def build(commands: Iterable[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name in commands:
        app.command(name, help=SUMMARIES[name])(getattr(import_module(f"keypulse.gateway.cli.{name}"), name))
    return app


def main() -> None:
    logging.basicConfig(format="%(levelname)s: %(message)s")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        _load(_named())(prog_name="keypulse")
    except UserError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)


def _load(named: list[str]) -> typer.Typer:
    """Only what was named, which keeps each command quick to start. The others are just listed."""
    with uncollected():
        app = build(named)
    for name in COMMANDS:
        if name not in named:
            app.command(name, help=SUMMARIES[name])(lambda: None)
    return app


def _named() -> list[str]:
    """The command to be run, or those that the words being completed could mean."""
    if "_KEYPULSE_COMPLETE" not in os.environ:
        return [word for word in sys.argv[1:] if word in COMMANDS][:1]
    words = (os.environ.get("_TYPER_COMPLETE_ARGS") or os.environ.get("COMP_WORDS", "")).split()
    return [name for word in words[1:2] for name in COMMANDS if name.startswith(word)]


def _print_version(asked: bool) -> None:
    if asked:
        print("keypulse", import_module("importlib.metadata").version("keypulse"))
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A gateway from SIP emergency calls to the MF trunks of legacy 9-1-1 answering points."""
