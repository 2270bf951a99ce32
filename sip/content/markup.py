"""Reads XML without entities or network, and without trusting its namespaces."""

import re
from collections.abc import Iterator
from typing import TypeAlias

from lxml import etree

from keypulse.sip.content.text import clean, decode

Element: TypeAlias = etree._Element

_ENCODING = re.compile(rb"""encoding\s*=\s*["']([\w-]+)""")
# A bracket inside a comment or a quoted value does not end the internal subset.
_DOCTYPE = re.compile(
    r"""<!DOCTYPE[^\[>]*+(?:\[(?:<!--.*?(?:-->|\Z)|"[^"]*+"|'[^']*+'|[^\]])*+\]?)?\s*+>?""",
    re.IGNORECASE | re.DOTALL,
)
_DECLARATION = re.compile(r"<\?xml\s[^<>]*+>", re.IGNORECASE)
_FORBIDDEN = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#[0-9]{1,7}|#x[0-9a-fA-F]{1,6});)")


def read_xml(data: bytes, warnings: list[str], charset: str | None = None) -> Element | None:
    """The root element, with every tag reduced to its local name in lower case."""
    declared = _ENCODING.search(data[:200])
    text = decode(data, charset or (declared[1].decode() if declared else None), warnings)
    text, doctypes = _DOCTYPE.subn(" ", _FORBIDDEN.sub("", _DECLARATION.sub(" ", text)))
    if doctypes:
        warnings.append("an XML document's DOCTYPE and entities were ignored")
    try:
        root = _parse(text.encode(), recover=False)
    except etree.XMLSyntaxError as error:
        root = _recover(text)
        outcome = "could not be read" if root is None else "was read as far as possible"
        warnings.append(f"an XML document is not well-formed, and {outcome}: {error.msg}")
    for element in () if root is None else root.iter("*"):
        name = str(element.tag).rpartition("}")[2].rpartition(":")[2].lower()
        element.tag = name if re.fullmatch(r"[a-z_][a-z0-9_.-]*", name) else "_"
    return root


def well_formed(data: bytes) -> bool:
    """Whether a strict receiver can read these very bytes."""
    try:
        return b"<!DOCTYPE" not in data.replace(b"\0", b"") and _parse(data, recover=False) is not None
    except etree.XMLSyntaxError:
        return False


def text_of(element: Element) -> str:
    return clean(" ".join(element.itertext()))


def texts(parent: Element, tag: str) -> Iterator[str]:
    """The text directly in each such element below `parent`, where there is any."""
    return (text for element in parent.iter(tag) if (text := clean(element.text or "")))


def first_text(parent: Element, tag: str) -> str | None:
    return next(texts(parent, tag), None)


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


def _recover(text: str) -> Element | None:
    # Text after the last tag was cut short, and half a coordinate is a wrong place.
    whole = text[max(text.find("<"), 0) : text.rfind(">") + 1]
    try:
        return _parse(_BARE_AMPERSAND.sub("&amp;", whole).encode(), recover=True)
    except etree.XMLSyntaxError:
        return None
