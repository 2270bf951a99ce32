"""The five-bit code of North American TTYs, to and from text."""

import re
from collections.abc import Iterable

from anyascii import anyascii

FIGS, LTRS = 0x1B, 0x1F

# By code. FIGS S rings a bell, and the two shifts print nothing.
_LETTERS = "\bE\nA SIU\rDRJNFCKTZLWHYPQOBG\0MXV\0"
_FIGURES = "\b3\n- \a87\r$4',!:(5\")2=6019?+\0./;\0"
_EITHER = {"\b": b"\x00", " ": b"\x04", "\n": b"\x08\x02"}
_SHIFTED = {
    character: (shift, code)
    for shift, row in [(LTRS, _LETTERS), (FIGS, _FIGURES)]
    for code, character in enumerate(row)
    if character > " "
}
_STAND_INS = str.maketrans(
    {"#": "NO.", "%": "PCT", "&": "+", "*": ".", "@": "(AT)", "^": "'", "`": "'", "~": "-"}
    | dict.fromkeys("<[{", "(")
    | dict.fromkeys(">]}", ")")
    | dict.fromkeys("\\|", "/")
    | dict.fromkeys("\t_", " ")
)
_MISSING = {"\ufffd": "(?)", "\u2028": "\n", "\u2029": "\n"}
_SHIFT_INTERVAL = 72
"""A shift is repeated this often, so that one lost on the line spoils little."""
_START_OF_FIGURES = re.compile(r"""(\(\d*\)?|[$+"]?)(\d[-.,:/]?)*[)?!"']?|([-./?!=])\3*""")


def spell(character: str) -> str:
    """What a TTY can show for one character: itself, a stand-in, or nothing for a control."""
    plain = _MISSING.get(character) or anyascii(character).upper().translate(_STAND_INS)
    return "".join(c for c in plain if c in _SHIFTED or c in _EITHER)


def encode(text: str) -> bytes:
    return b"".join(map(Encoder().encode, "".join(map(spell, text))))


class Encoder:
    def __init__(self) -> None:
        self._shift: int | None = None
        self._since_shift = 0

    def encode(self, character: str) -> bytes:
        """The codes for one character of what `spell` gives."""
        self._since_shift += 1
        if character in _EITHER:
            # Some receivers go back to letters at a space and some do not, so the next character says which.
            if self._shift == FIGS:
                self._shift = None
            return _EITHER[character]
        shift, code = _SHIFTED[character]
        if shift == self._shift and self._since_shift < _SHIFT_INTERVAL:
            return bytes([code])
        self._shift, self._since_shift = shift, 0
        return bytes([shift, code])


class Decoder:
    """Reads senders that keep their shift across a space, and those that expect a space to restore letters.

    After figures and a space, codes with no shift are read as figures. If they then make no sense as figures,
    they are erased with backspaces and given again as letters. A sender that has once shifted to letters
    after such a space is taken at its word from then on.
    """

    def __init__(self) -> None:
        self._row = _LETTERS
        self._previous = ""
        self._doubtful: list[int] | None = None
        self._keeps_shift = False

    def decode(self, code: int) -> str:
        """Printable text, backspaces and `\\n`."""
        if code in (FIGS, LTRS):
            return self._shift(code)
        character, previous = self._row[code], self._previous
        self._previous = character
        if character in "\r\n":
            self._doubtful = self._doubtful and []
            return "" if previous == "\r" else "\n"
        if self._doubtful is not None:
            return self._weigh(self._doubtful, code)
        if character == " " and self._row is _FIGURES and not self._keeps_shift:
            self._doubtful = []
        return character.strip("\a")

    def _shift(self, code: int) -> str:
        doubtful, self._doubtful = self._doubtful, None
        self._row = _FIGURES if code == FIGS else _LETTERS
        self._keeps_shift |= code == LTRS and doubtful is not None
        # A sender that shifts to figures was in letters, unless it is only repeating the shift amid a number.
        if code == FIGS and doubtful and not any(_FIGURES[code].isdigit() for code in doubtful):
            return _as_letters(doubtful, shown=len(doubtful))
        return ""

    def _weigh(self, doubtful: list[int], code: int) -> str:
        if _FIGURES[code] == "\b":
            del doubtful[-1:]
            return "\b"
        doubtful.append(code)
        word = "".join(_FIGURES[code] for code in doubtful[-_SHIFT_INTERVAL:]).rpartition(" ")[2]
        if _START_OF_FIGURES.fullmatch(word):
            return _FIGURES[code]
        self._row, self._doubtful = _LETTERS, None
        return _as_letters(doubtful, shown=len(doubtful) - 1)


def _as_letters(codes: list[int], shown: int) -> str:
    return "\b" * shown + "".join(_LETTERS[code] for code in codes)


def decode(codes: Iterable[int]) -> str:
    """The text as it would stand on a screen."""
    return apply_backspaces("".join(map(Decoder().decode, codes)))


def apply_backspaces(text: str) -> str:
    shown: list[str] = []
    for character in text:
        if character == "\b":
            del shown[-1:]
        else:
            shown.append(character)
    return "".join(shown)
