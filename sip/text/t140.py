"""T.140's characters, to and from plain text, in which the only controls are `\\n` and `\\b`."""

import codecs
import re

LOST = "\ufffd"
"""Stands where text was lost (T.140 addendum 1)."""
NOTHING = "\ufeff"
"""Shows as nothing. It opens a stream, and keeps it open."""

_NEW_LINE = re.compile("\r\n?|[\x85\u2028\u2029]")
_SEQUENCE = re.compile(r"(?:\x1b\[|\x9b)[0-?]{0,32}[ -/]?[@-~]|\x1b[ -Z\\-~]|\x98[^\x98\x9c]{0,256}\x9c")
"""Colour, interruption and extensions. An extension cannot hold the start of another (ISO 6429)."""
_UNFINISHED = re.compile(r"(?:\x1b|(?:\x1b\[|\x9b)[0-?]{0,32}[ -/]?|\x98[^\x98\x9c]{0,256})\Z")
_CONTROL = re.compile(f"[\x00-\x07\x0b-\x1f\x7f-\x9f{NOTHING}]")


def write(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\n", "\u2028")


class Reader:
    """A character, a CR LF or a control sequence may be split between blocks."""

    def __init__(self) -> None:
        self._utf8 = codecs.getincrementaldecoder("utf-8")("replace")
        self._unfinished = ""
        self._after_return = False

    def read(self, block: bytes) -> str:
        text = _SEQUENCE.sub("", self._unfinished + self._utf8.decode(block))
        cut = found.start() if (found := _UNFINISHED.search(text)) else len(text)
        text, self._unfinished = text[:cut], text[cut:]
        if text:
            text, self._after_return = text.removeprefix("\n" * self._after_return), text.endswith("\r")
        return _CONTROL.sub("", _NEW_LINE.sub("\n", text)).replace("\t", " ")

    def lose(self) -> str:
        """Whatever was unfinished has lost its end."""
        self._utf8.reset()
        self._unfinished, self._after_return = "", False
        return LOST
