"""A file, standard input or bytes, as a stream whose start can be looked at and whose progress is known."""

import bz2
import gzip
import io
import lzma
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from keypulse.gateway.base.settings import UserError

Progress = Callable[[int, int | None], None]
"""Takes the bytes that have been read, and the size if that is known."""

STDIN = Path("-")

_BLOCK = 1 << 20
_HEAD = 1 << 16
_TAR_MARK = 257
_PACKINGS: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNREAD_PACKINGS = {
    b"PK\3\4": "zip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x04\x22\x4d\x18": "lz4",
    b"7z\xbc\xaf": "7z",
}


@dataclass
class Source:
    name: str
    head: bytes = b""
    """The start of `stream`, which still gives it."""
    stream: BinaryIO = field(default_factory=io.BytesIO)
    faults: dict[str, str] = field(default_factory=dict)
    """What could not be read: a sentence for each kind of fault."""


def name_of(saved: Path | bytes) -> str:
    return "the data" if isinstance(saved, bytes) else "standard input" if saved == STDIN else str(saved)


@contextmanager
def open_source(saved: Path | bytes, progress: Progress | None = None, name: str = "") -> Iterator[Source]:
    """Unpacks what is compressed. Raises UserError."""
    source = Source(name or name_of(saved))
    with ExitStack() as stack:
        file, size = _open(saved, stack)
        raw = _Blocks(file, source, lambda done: progress(done, size) if progress else None)
        for mark, unpack in _PACKINGS.items():
            if raw.head.startswith(mark):
                raw = _Blocks(stack.enter_context(unpack(io.BufferedReader(raw))), source, lambda done: None)
        if packing := _UNREAD_PACKINGS.get(raw.head[:4]):
            raise UserError(f"{source.name}: is compressed with {packing}; unpack it first")
        if raw.head.startswith(b"ustar", _TAR_MARK):
            raise UserError(f"{source.name}: is a tar archive; unpack it first")
        source.head, source.stream = raw.head, io.BufferedReader(raw, _BLOCK)
        yield source


def _open(saved: Path | bytes, stack: ExitStack) -> tuple[Any, int | None]:
    if isinstance(saved, bytes):
        return io.BytesIO(saved), len(saved)
    if saved == STDIN:
        return sys.stdin.buffer, None
    try:
        return stack.enter_context(saved.open("rb")), saved.stat().st_size or None
    except OSError as error:
        raise UserError(f"{saved}: cannot be read: {error.strerror}") from None


class _Blocks(io.RawIOBase):
    """Ends where its file can be read no further, so that what came before a fault is not lost."""

    def __init__(self, file: io.BufferedIOBase, source: Source, report: Callable[[int], None]) -> None:
        self._file, self._source, self._report = file, source, report
        self._done, self._ended = 0, False
        self.head = b""
        while len(self.head) < _HEAD and (more := self._read(_HEAD)):
            self.head += more
        self._unread = self.head

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._unread = self._unread[: len(buffer)], self._unread[len(buffer) :]
        data = data or self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def _read(self, most: int) -> bytes:
        try:
            data = b"" if self._ended else self._file.read1(most)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            data = b""
            self._source.faults["file"] = f"it is cut short or damaged, and was read only in part ({error})"
        self._done, self._ended = self._done + len(data), not data
        self._report(self._done)
        return data
