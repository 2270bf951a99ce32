"""Reads the text files that users hand us, however their editor saved them."""

import codecs
import io
import logging
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO, TextIO

from keypulse.gateway.base.settings import UserError

log = logging.getLogger(__name__)

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise UserError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(path: Path) -> str:
    """The file's text, with no byte-order mark and with LF line ends."""
    data = read_bytes(path)
    try:
        return _decoded(io.BytesIO(data), path).read().removesuffix("\x1a")
    except UnicodeError:
        raise UserError(f"{path}: is not valid {encoding_of(data)} text; save it as UTF-8") from None


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """The same text, for a file too large to hold. Raises OSError, and UnicodeError as it is read."""
    with path.open("rb") as content:
        yield _decoded(content, path)


def _decoded(content: BinaryIO, path: Path) -> TextIO:
    encoding, errors = encoding_of(content.read(4)), "strict"
    if encoding == "utf-8" and not _is_utf8(content):
        log.warning("%s: is not UTF-8, so it was read as Windows-1252", path)
        encoding, errors = "cp1252", "replace"
    content.seek(0)
    return io.TextIOWrapper(content, encoding, errors)


def _is_utf8(content: BinaryIO) -> bool:
    content.seek(0)
    try:
        deque(codecs.iterdecode(iter(partial(content.read, 1 << 20), b""), "utf-8"), maxlen=0)
    except UnicodeDecodeError:
        return False
    return True


def encoding_of(data: bytes) -> str:
    """Of a text that starts with these bytes."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if data[:1] == b"\0" else "utf-8"
