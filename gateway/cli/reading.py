"""What the commands that read a capture share: the choice of a call, and a bar for the wait."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from keypulse.gateway.directory.captures.source import Progress

CallId = Annotated[
    str | None, typer.Option(metavar="ID", help="Of a file's calls, the one whose Call-ID is or begins so.")
]


@contextmanager
def progress_bar() -> Iterator[Progress | None]:
    """Only on a terminal. It goes once the file is read."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import console, progress

    columns = *progress.Progress.get_default_columns(), progress.DownloadColumn()
    terminal = console.Console(stderr=True, soft_wrap=True)
    bar = progress.Progress(*columns, console=terminal, transient=True, redirect_stdout=sys.stdout.isatty())
    task = bar.add_task("Reading", total=None)

    def show(done: int, size: int | None) -> None:
        bar.update(task, completed=done, total=size)
        # A small file is read before a bar could be seen.
        if 1 << 22 < done < (size or done + 1):
            bar.start()
        elif done == size and bar.live.is_started:
            bar.stop()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
