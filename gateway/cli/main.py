"""The `keypulse` command. Each subcommand is the function of its name, in the module of its name."""

import gc
import io
import logging
import os
import sys
from collections.abc import Iterable
from importlib import import_module, metadata
from typing import Annotated

import typer

from keypulse.gateway.base.settings import UserError

COMMANDS = [
    "demo",
    "run",
    "check",
    "doctor",
    "translate",
    "ali",
    "call",
    "psap",
    "grade",
    "decode",
    "scenario",
    "calls",
    "trunks",
    "size",
    "study",
]


def build(commands: Iterable[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name in commands:
        app.command(name)(getattr(import_module(f"keypulse.gateway.cli.{name}"), name))
    return app


def main() -> None:
    logging.basicConfig(format="%(levelname)s: %(message)s")
    # Loading only the command that was named keeps each one quick to start.
    named = _named()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        app = build(named or COMMANDS)
        # A full collection would otherwise walk all that was imported, while a call waits for its trunk.
        gc.freeze()
        app(prog_name="keypulse")
    except UserError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)


def _named() -> list[str]:
    """The command to be run, or those that the words being completed could mean."""
    if "_KEYPULSE_COMPLETE" not in os.environ:
        return [name for name in sys.argv[1:2] if name in COMMANDS]
    words = (os.environ.get("_TYPER_COMPLETE_ARGS") or os.environ.get("COMP_WORDS", "")).split()
    return [name for word in words[1:2] for name in COMMANDS if name.startswith(word)]


def _print_version(asked: bool) -> None:
    if asked:
        print("keypulse", metadata.version("keypulse"))
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A gateway from SIP emergency calls to the MF trunks of legacy 9-1-1 answering points."""
