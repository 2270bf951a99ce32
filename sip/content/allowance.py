"""Bounds on the work of reading one message's locations and blocks, whatever its XML holds."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from keypulse.sip.content.markup import Element
from keypulse.sip.content.text import MAX_TEXT, clean

MAX_VERTICES = 2000


@dataclass
class Allowance:
    """What is left for the locations of one message. Each is spent before the work that it pays for."""

    vertices: int = MAX_VERTICES
    polygons: int = 4
    elements: int = 200
    """Of addresses. A long one counts as several."""


def raw_text(element: Element) -> str:
    """The start of the text in an element and in its first few children. It has yet to be cleaned."""
    pieces = islice(element.itertext(), 8) if len(element) else [element.text or ""]
    return " ".join(piece.strip()[: 2 * MAX_TEXT] for piece in pieces)[: 2 * MAX_TEXT]


def short_texts(parent: Element, tag: str, limit: int = 64) -> Iterator[str]:
    """The text directly in each of the first few such elements below `parent`, where there is any."""
    found = ((element.text or "").strip()[:limit] for element in islice(parent.iter(tag), 4))
    return (clean(text, limit) for text in found if text)


def short_text(parent: Element, tag: str, limit: int = 64) -> str | None:
    return next(short_texts(parent, tag, limit), None) or None
