"""What an XML document costs to read, and the excerpt that stands for a location that costs too much.

An excerpt is made without parsing, from the tags of PIDF-LO alone. A shape, an address or a method is kept
whole or not at all, in the elements that held it, so that what is left says nothing the sender did not.
"""

import codecs
import re
from dataclasses import dataclass, field
from itertools import islice

from keypulse.sip.budget import Budget

EXCERPT_WORK = 2000
"""The cost of making an excerpt, apart from that of reading it."""

_MOST_TAGS = 1500
_LONGEST_TAG = 2000
_HOLDERS = (b"presence", b"tuple", b"device", b"person", b"status", b"geopriv", b"location-info")
_WHOLE = (
    *(b"civicaddress", b"point", b"circle", b"sphere", b"ellipse", b"ellipsoid", b"arcband", b"polygon"),
    *(b"prism", b"confidence", b"relative-location", b"reference", b"offset"),
    *(b"method", b"usage-rules", b"provided-by", b"timestamp"),
)
_TAG = re.compile(
    rb"<(?=[^<>]{5}|!)(?:!--.*?(?:-->|\Z)|!\[cdata\[.*?(?:]]>|\Z)"
    rb"|(/?+)((?:[\w.-]{1,40}+:)?+(?=[\w-]{5})(%s))(?:\s[^<>]*+)?+(?<!/)>)" % b"|".join(_HOLDERS + _WHOLE),
    re.DOTALL,
)
_DECLARATION = re.compile(rb"<\?xml\s[^<>]{0,200}+>")
_UNMARKED = bytes(set(range(256)) - set(b"<=&"))
# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_WIDE = [
    (rb"\xff\xfe\0\0|\0\0\xfe\xff", "utf-32"),
    (rb"\xff\xfe|\xfe\xff", "utf-16"),
    (rb"[^\0]\0[^\0]\0", "utf-16-le"),
    (rb"\0[^\0]\0[^\0]", "utf-16-be"),
]


def narrow(data: bytes) -> bytes:
    """UTF-16 and UTF-32 as UTF-8, and anything else as it is, without a byte-order mark."""
    for start, encoding in _WIDE:
        if re.match(start, data):
            data = data.decode(encoding, errors="ignore").encode()
            break
    return data.lstrip().removeprefix(codecs.BOM_UTF8)


def cost(document: bytes) -> int:
    """Each tag, attribute and reference is charged for, and bytes that may have to be recoded cost more."""
    marks = len(document.translate(None, _UNMARKED))
    plain = document.isascii() or len(document.decode(errors="ignore").encode()) == len(document)
    return 2 * marks + len(document) // (48 if plain else 8)


def locates(document: bytes) -> bool:
    return b"geopriv" in narrow(document).lower()


def excerpt(document: bytes, budget: Budget) -> bytes:
    """The locations in any text that `budget` can pay for, the smallest first. Empty if there are none."""
    text = narrow(document)
    top = _outline(text)
    kept = _contents(top, text, budget, depth=0)
    if not kept:
        return b""
    declaration = _DECLARATION.match(text)
    rooted = [child.name for child in top.children if child.locates] == [b"presence"]
    return (declaration[0] if declaration else b"") + (kept if rooted else b"<presence>%s</presence>" % kept)


@dataclass
class _Element:
    name: bytes
    tag: re.Match[bytes] | None = None
    end: int = 0
    """0 if its end tag was not found."""
    children: list["_Element"] = field(default_factory=list)
    locates: bool = False
    """Whether it is a `geopriv`, or holds one."""


def _outline(text: bytes) -> _Element:
    path = [_Element(b"")]
    for tag in islice((each for each in _TAG.finditer(text.lower()) if each[3]), _MOST_TAGS):
        if not tag[1]:
            path[-1].children.append(_Element(tag[3], tag))
            path.append(path[-1].children[-1])
        elif back := next((n for n, each in enumerate(path[:-9:-1], 1) if each.name == tag[3]), 0):
            path[-back].end = tag.end()
            if tag[3] == b"geopriv" and len(path) < 16:
                for holder in path[: len(path) - back + 1]:
                    holder.locates = True
            del path[-back:]
    return path[0]


def _contents(parent: _Element, text: bytes, budget: Budget, depth: int, within: bool = False) -> bytes:
    """`within` a geopriv every child counts. Outside one, a place is not the caller's."""
    children = [
        child
        for child in parent.children
        if within or (child.locates and child.name in _HOLDERS) or (depth and child.name == b"timestamp")
    ]
    kept = {}
    for child in sorted(children, key=lambda each: (each.end or len(text)) - _start(each)):
        kept[_start(child)] = piece = _kept(child, text, budget, depth + 1, within)
        if child.name == b"method" and not piece:
            # Without its method, a cell's place would pass for the caller's.
            return b""
    return b"".join(piece for _, piece in sorted(kept.items()))


def _kept(element: _Element, text: bytes, budget: Budget, depth: int, within: bool) -> bytes:
    assert element.tag
    whole = text[element.tag.start() : element.end]
    if whole and budget.spend(cost(whole)):
        return whole
    if element.name not in _HOLDERS or depth > len(_HOLDERS):
        return b""
    name, opening = text[slice(*element.tag.span(2))], text[slice(*element.tag.span())]
    if len(opening) > _LONGEST_TAG or not budget.spend(cost(opening) + 2):
        opening = b"<%s>" % name
    inside = _contents(element, text, budget, depth, within or element.name == b"geopriv")
    return b"%s%s</%s>" % (opening, inside, name) if inside else b""


def _start(element: _Element) -> int:
    return element.tag.start() if element.tag else 0
