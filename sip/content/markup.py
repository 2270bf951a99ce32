"""Reads XML without entities or network, and without trusting its namespaces."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import TypeAlias

from lxml import etree

from keypulse.sip.budget import WORK, Budget, document
from keypulse.sip.content.text import clean, decode

Element: TypeAlias = etree._Element

_MOST_TEXTS = 64
_ENCODING = re.compile(rb"""encoding\s*=\s*["']([\w-]+)""")
# A bracket inside a comment or a quoted value does not end the internal subset.
_DOCTYPE = re.compile(
    rb"""<!DOCTYPE[^\[>]*+(?:\[(?:[^\]<"']++|<!--.*?(?:-->|\Z)|"[^"]*+"|'[^']*+'|[^\]])*+\]?)?\s*+>?""",
    re.IGNORECASE | re.DOTALL,
)
_DECLARATION = re.compile(rb"<\?xml\s[^<>]*+>", re.IGNORECASE)
# lxml copies a namespace's name into the tag of every element that is in it.
_LONG_VALUE = re.compile(rb"""=\s*+(?:("[^"<]{500})[^"<]++"|('[^'<]{500})[^'<]++')""")
_FORBIDDEN = bytes(set(range(32)) - set(b"\t\n\r"))
_BARE_AMPERSAND = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos|#[0-9]{1,7}|#x[0-9a-fA-F]{1,6});)")


def read_xml(data: bytes, warnings: list[str], charset: str | None = None) -> Element | None:
    """The root element, with every tag reduced to its local name in lower case."""
    if document.cost(data) > WORK:
        data = document.excerpt(data, Budget(WORK // 2))
        warnings.append("an XML document is too large to read whole, so only locations were taken from it")
    text = _plain(data, warnings, charset)
    try:
        root = _parse(text, recover=False)
    except etree.XMLSyntaxError as error:
        root = _recover(text)
        outcome = "could not be read" if root is None else "was read as far as possible"
        warnings.append(f"an XML document is not well-formed, and {outcome}: {error.msg}")
    for element in () if root is None else root.iter("*"):
        element.tag = _local_name(str(element.tag)[-100:])
    return root


def well_formed(data: bytes) -> bool:
    """Whether a strict receiver can read these very bytes."""
    try:
        return b"<!DOCTYPE" not in data.replace(b"\0", b"") and _parse(data, recover=False) is not None
    except etree.XMLSyntaxError:
        return False


def as_text(data: bytes) -> str | None:
    """A well-formed document as a string, which has no encoding to declare."""
    root = _parse(data, recover=False) if well_formed(data) else None
    return None if root is None else etree.tostring(root, encoding="unicode")


def as_bytes(text: str) -> bytes:
    """A document that came as a string, in UTF-8 whatever it declares."""
    return _DECLARATION.sub(b"", text.encode(errors="replace")).strip()


def text_of(element: Element) -> str:
    return clean(" ".join(islice(element.itertext(), _MOST_TEXTS)))


def texts(parent: Element, tag: str) -> Iterator[str]:
    """The text directly in each of the first such elements below `parent`, where there is any."""
    return (text for element in islice(parent.iter(tag), _MOST_TEXTS) if (text := clean(element.text or "")))


def first_text(parent: Element, tag: str) -> str | None:
    return next(texts(parent, tag), None)


def _plain(data: bytes, warnings: list[str], charset: str | None) -> bytes:
    """As UTF-8, with no declaration, no DOCTYPE, no endless attribute and no character that XML forbids."""
    declared = _ENCODING.search(data[:200])
    text = decode(data, charset or (declared[1].decode() if declared else None), warnings)
    data = _DECLARATION.sub(b" ", text.replace("\ufffe", "").replace("\uffff", "").encode())
    data, doctypes = _DOCTYPE.subn(b" ", data.translate(None, _FORBIDDEN))
    if doctypes:
        warnings.append("an XML document's DOCTYPE and entities were ignored")
    return _LONG_VALUE.sub(lambda found: b"=" + (found[1] + b'"' if found[1] else found[2] + b"'"), data)


@lru_cache(maxsize=256)
def _local_name(tag: str) -> str:
    name = tag.rpartition("}")[2].rpartition(":")[2].lower()
    return name if re.fullmatch(r"[a-z_][a-z0-9_.-]*", name) else "_"


def _parse(data: bytes, *, recover: bool) -> Element | None:
    parser = etree.XMLParser(
        recover=recover,
        resolve_entities=False,
        no_network=True,
        load_dtd=False,
        remove_comments=True,
        remove_pis=True,
        collect_ids=False,
    )
    return etree.fromstring(data, parser)


def _recover(text: bytes) -> Element | None:
    # Text after the last tag was cut short, and half a coordinate is a wrong place.
    whole = text[max(text.find(b"<"), 0) : text.rfind(b">") + 1]
    try:
        return _parse(_BARE_AMPERSAND.sub(b"&amp;", whole), recover=True)
    except etree.XMLSyntaxError:
        return None
