"""`keypulse run`. It imports little, so that PJSUA2 and the gateway can load on two cores at once."""

from pathlib import Path
from typing import Annotated

import typer

from keypulse.gateway.cli.loading import uncollected
from keypulse.sip.workers import launcher


def run(
    config: Annotated[Path, typer.Argument(help="The configuration file.")],
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Log each call's ladder, which shows callers' numbers.")
    ] = False,
) -> None:
    with launcher.head_start():
        with uncollected():
            from keypulse.gateway.cli.serving import serve
        serve(config, verbose=verbose)
