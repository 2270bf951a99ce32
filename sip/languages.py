"""Language tags (BCP 47), and the attributes that negotiate them (RFC 8373)."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass

SEND, RECV = "hlang-send", "hlang-recv"
ASSUMED = "keypulse-hlang-assumed"
"""Marks an offer whose tags are only the gateway's own, so that the next takes none for a caller's."""
MOST_TAGS = 8

_TAG = re.compile(r"(?=.{2,35}\Z)[A-Za-z]{2,3}(?:-[A-Za-z0-9]{1,8})*")
_NO_LANGUAGE = ("und", "zxx", "mul", "mis")


@dataclass(frozen=True)
class Languages:
    """Those of one end of a call, best first. With none, its descriptions say nothing of language."""

    tags: Sequence[str] = ()
    assumed: bool = False

    def offer(self) -> list[str]:
        listed = " ".join(self.tags)
        return (
            [f"a={SEND}:{listed}", f"a={RECV}:{listed}", *[f"a={ASSUMED}"] * self.assumed] if listed else []
        )

    def answer(self, sends: Sequence[str], receives: Sequence[str]) -> list[str]:
        """For a stream on which the far end has named these."""
        if not self.tags:
            return []
        return [f"a={SEND}:{self._choice(receives or sends)}", f"a={RECV}:{self._choice(sends or receives)}"]

    def _choice(self, theirs: Sequence[str]) -> str:
        """With none in common it is our first, and the call goes on (section 5.2)."""
        for wanted in theirs:
            if alike := [tag for tag in self.tags if code_of(tag) == code_of(wanted)]:
                return min(alike, key=lambda tag: tag.lower() != wanted.lower())
        return self.tags[0]


def read_tags(values: Sequence[str]) -> tuple[str, ...]:
    """Those that are well formed and name a language, in order."""
    words = " ".join(values)[:400].replace(",", " ").split()
    tags = (word for word in words if _TAG.fullmatch(word) and code_of(word) not in _NO_LANGUAGE)
    return tuple(dict.fromkeys(tags))[:MOST_TAGS]


def checked(tag: str) -> str:
    """For a setting."""
    if read_tags([tag]) != (tag,):
        raise ValueError(f'{tag!r} is not a language tag; list each apart, as in ["en", "es-MX"]')
    return tag


def code_of(tag: str) -> str:
    """The language alone: `es` of `es-MX`, and `yue` of `zh-yue` (RFC 5646 section 2.2.2)."""
    first, second, *_ = *tag.lower().split("-"), ""
    return second if len(second) == 3 and second.isalpha() else first


@functools.lru_cache(maxsize=64)
def name_of(tag: str) -> str:
    """In English. One that the Unicode CLDR does not know keeps its code."""
    from babel import Locale

    return str(Locale("en").languages.get(code_of(tag), code_of(tag)))
