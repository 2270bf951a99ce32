"""HTML and SVG as trees. No text is ever pasted into markup, so a caller's words stay words."""

import re
from collections.abc import Iterable
from importlib.resources import files

from lxml import etree

Element = etree._Element
Child = Element | str | None | Iterable["Child"]

_NOT_XML = re.compile("[^\t\n\x20-\x7e\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def tag(name: str, /, *children: Child, **attributes: object) -> Element:
    """`name` may end in classes, as in `td.number`. An attribute's underscores become hyphens."""
    name, *classes = name.split(".")
    element = etree.Element(name, {"class": " ".join(classes)} if classes else {})
    for attribute, value in attributes.items():
        element.set(attribute.replace("_", "-"), _clean(str(value)))
    _append(element, children)
    return element


def stylesheet(name: str) -> Element:
    return tag("style", files(__package__).joinpath("data", name).read_text(encoding="utf-8"))


def _append(element: Element, child: Child) -> None:
    if isinstance(child, str) and len(element):
        element[-1].tail = (element[-1].tail or "") + _clean(child)
    elif isinstance(child, str):
        element.text = (element.text or "") + _clean(child)
    elif isinstance(child, etree._Element):
        element.append(child)
    elif child is not None:
        for each in child:
            _append(element, each)


def _clean(text: str) -> str:
    """XML cannot hold most control characters, even escaped."""
    return _NOT_XML.sub("\ufffd", re.sub("\r\n?", "\n", text))
