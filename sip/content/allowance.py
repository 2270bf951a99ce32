"""Bounds on the work of reading one message's locations and blocks, whatever its XML holds."""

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
    """Of addresses."""


def own_text(element: Element, limit: int = MAX_TEXT) -> str:
    """The start of the text in an element and in its first few children."""
    pieces = islice(element.itertext(), 8) if len(element) else [element.text or ""]
    return clean(" ".join(piece.strip()[: 2 * limit] for piece in pieces)[: 2 * limit], limit)


def short_texts(parent: Element, tag: str, limit: int = 64) -> list[str]:
    """The text directly in each of the first few such elements below `parent`, where there is any."""
    found = ((element.text or "").strip()[: 2 * limit] for element in islice(parent.iter(tag), 4))
    return [text for each in found if each and (text := clean(each, limit))]


def short_text(parent: Element, tag: str, limit: int = 64) -> str | None:
    return next(iter(short_texts(parent, tag, limit)), None)
