"""Reads a file in a process of its own.

A native parser can crash, take all the memory or hold the GIL for seconds, and calls are up at a reload.
"""

import os
import pickle
import resource
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from itertools import islice
from typing import IO, Any, Literal

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.tables.settings import DataFile
from keypulse.gateway.directory.tables.table import Row, Source, Table, Warn

MOST_GIGABYTES = 4
_BATCH = 500
_TOO_LARGE = (
    f"is damaged, or needs more than {MOST_GIGABYTES} GB to read; export only the rows and columns in use"
)


@contextmanager
def opened(module: Literal["gis", "workbook"], file: DataFile) -> Iterator[Source]:
    """`module` has the `Reader` that the other process runs."""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
    ) as process:
        assert process.stdin
        assert process.stdout
        try:
            yield _Remote(process.stdin, process.stdout, file)
        finally:
            process.kill()
            with suppress(BrokenPipeError):
                process.stdin.close()


class _Remote:
    def __init__(self, requests: IO[bytes], answers: IO[bytes], file: DataFile) -> None:
        self._requests, self._answers, self._file = requests, answers, file

    def tables(self) -> list[Table]:
        return list(self._ask(self._file, lambda _: None))

    def rows(self, table: Table, wanted: Collection[int], warn: Warn) -> Iterator[Row]:
        return self._ask((table, wanted), warn)

    def _ask(self, request: object, warn: Warn) -> Iterator[Any]:
        """The answer is lists of results, among warnings, up to None or an error."""
        try:
            _send(self._requests, request)
            while (answer := pickle.load(self._answers)) is not None:
                if isinstance(answer, UserError):
                    raise answer
                if isinstance(answer, str):
                    warn(answer)
                else:
                    yield from answer
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            raise UserError(_TOO_LARGE) from None


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _serve(module: str, requests: IO[bytes], answers: IO[bytes]) -> None:
    """Until it is killed, or the gateway's end of the pipe closes."""
    source: Source = import_module(f"{__package__}.{module}").Reader(pickle.load(requests))
    results: Iterator[object] = iter(source.tables())
    while True:
        while batch := list(islice(results, _BATCH)):
            _send(answers, batch)
        _send(answers, None)
        table, wanted = pickle.load(requests)
        results = source.rows(table, wanted, lambda text: _send(answers, text))


def _main() -> None:
    # The libraries may print, and must not do it into the answers.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_DATA, (MOST_GIGABYTES << 30,) * 2)
        os.nice(10)
    try:
        _serve(sys.argv[1], sys.stdin.buffer, answers)
    except UserError as error:
        _send(answers, error)
    except MemoryError:
        _send(answers, UserError(_TOO_LARGE))
    except Exception as error:
        _send(
            answers,
            UserError(f"cannot be read ({error}); export it again, with only the rows and columns in use"),
        )


if __name__ == "__main__":
    _main()
