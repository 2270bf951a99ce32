"""Tells a comment from the end of a value. YAML cannot, and reads `Apt #4` as `Apt`.

Only text and keys can hold a `#`, so a value that may have been cut is marked, and its type decides.
"""

import re
from collections.abc import Callable
from typing import Self

COMMENT = re.compile(r" *#.*")

_WORD = r"\b[^\W\d_]{2,}\b"
_SET_APART = re.compile(r"  +#")
_OPENS_WITH_A_WORD = re.compile(rf" *#+ +[(\"'`]?(?:a )?{_WORD}")
_HAS_A_WORD = re.compile(rf" *#+ .*{_WORD}")
_SECOND = re.compile(rf"(?<=\S) +#+ +{_WORD}")
_FORM = "or write a comment as two spaces, #, a space and a word"


class Cut(str):
    """An unquoted value, followed by a `tail` that is not plainly a comment. `warn` tells the author."""

    tail: str
    warn: Callable[[str], None]

    @classmethod
    def of(cls, value: str, tail: str, warn: Callable[[str], None]) -> Self | str:
        if _SET_APART.match(tail) and _OPENS_WITH_A_WORD.match(tail):
            return value
        cut = cls(value)
        cut.tail, cut.warn = _SECOND.split(tail)[0].rstrip(), warn
        return cut

    @property
    def whole(self) -> str:
        return (self + self.tail).strip()

    def refusal(self) -> ValueError:
        return ValueError(explain(self.tail, self.whole))

    def doubt(self) -> None:
        self.warn(f"{self.tail.strip()!r} is read as a comment; {_remedy(self.whole)}")

    def doubt_setting(self) -> None:
        """Its type is the configuration's, which knows nothing of comments. A bare number holds no #."""
        if self.strip("0123456789."):
            self.doubt()


def could_be_one(tail: str) -> bool:
    return bool(_OPENS_WITH_A_WORD.match(tail) or (_SET_APART.match(tail) and _HAS_A_WORD.match(tail)))


def explain(tail: str, whole: str = "") -> str:
    return f"{tail.strip()!r} would be lost as a comment; {_remedy(whole)}"


def _remedy(whole: str) -> str:
    example = whole.strip("“”‘’")  # noqa: RUF001
    return "put the text in quotes" + (f', as in "{example}"' if example else "") + f", {_FORM}"
