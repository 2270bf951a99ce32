"""Turns a stranger's bytes into text that is safe to show."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

from keypulse.sip.budget.document import narrow

__all__ = ["MAX_TEXT", "MAX_WARNINGS", "clean", "clean_warnings", "decode", "narrow"]

MAX_TEXT = 200
MAX_WARNINGS = 20

# Python has codecs, such as `punycode` and `unicode_escape`, that a stranger should not get to choose.
_CODE_PAGE = re.compile(
    r"iso-8859-\d\d?|(windows-|cp)\d{3,4}|latin-?1|koi8-[ru]|gbk|gb\d+|big5|shift[_-]jis|euc-(jp|kr)",
    re.IGNORECASE,
)
# The bytes that UTF-8 could not decode, as Windows-1252.
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") for byte in range(0x80, 0x100)}
_STRAYS = re.compile("[\udc80-\udcff]+")
_MOST_STRAYS = 1000
"""A document with more is not UTF-8 at all, and is read as Windows-1252 throughout."""
_UNASSIGNED = bytes(code - 0xDC00 for code, letter in _STRAY_BYTES.items() if not letter)
_HIDDEN = {"Cc", "Cf", "Cs", "Co", "Cn"}


def clean(text: str, limit: int = MAX_TEXT) -> str:
    """One bounded line, without control, bidirectional or other invisible characters."""
    text = " ".join(text.split(None, 2 * limit + 1)[: 2 * limit + 1])[: 4 * limit]
    if not text.isprintable():
        text = text.translate(_STRAY_BYTES)
        text = "".join(char for char in text if unicodedata.category(char) not in _HIDDEN)
    return " ".join(text.split())[:limit].rstrip()


def clean_warnings(warnings: Iterable[str]) -> tuple[str, ...]:
    return tuple(clean(warning) for warning in list(dict.fromkeys(warnings))[:MAX_WARNINGS])


def decode(data: bytes, declared: str | None, warnings: list[str]) -> str:
    """Valid UTF-8 is believed before any label, since other encodings almost never look like it."""
    data = narrow(data)
    with suppress(UnicodeDecodeError):
        return data.decode()
    if declared and _CODE_PAGE.fullmatch(declared):
        with suppress(UnicodeDecodeError, LookupError):
            return data.decode(declared)
    warnings.append("a document is not in the encoding it claims, so stray bytes were read as Windows-1252")
    if len(data) - len(data.decode(errors="ignore").encode()) > _MOST_STRAYS:
        return data.translate(None, _UNASSIGNED).decode("cp1252")
    return _STRAYS.sub(lambda run: run[0].translate(_STRAY_BYTES), data.decode(errors="surrogateescape"))
