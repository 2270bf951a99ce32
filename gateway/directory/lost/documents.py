"""What LoST's questions and answers have in common."""

import re

from lxml import etree
from lxml.builder import ElementMaker

from keypulse.sip.content.markup import Element, read_xml
from keypulse.sip.content.text import narrow

MEDIA_TYPE = "application/lost+xml"
NAMESPACE = "urn:ietf:params:xml:ns:lost1"
LANGUAGE = "{http://www.w3.org/XML/1998/namespace}lang"
LOST = ElementMaker(namespace=NAMESPACE, nsmap={None: NAMESPACE})
SERVER_NAME = re.compile(r"(?=.{,253}\Z)(?:[A-Za-z0-9-]++\.)+[A-Za-z0-9]+")
"""The schema's `appUniqueString`."""

# A server may send a boundary unasked, with more vertices than are worth reading.
_BOUNDARY = re.compile(
    rb"<((?:[\w.-]{1,40}+:)?serviceBoundary)(?:\s[^<>]*+)?+(?<!/)>.*?(?:</\1\s*+>|\Z)", re.DOTALL
)


class LostError(Exception):
    """One of the errors of RFC 5222 section 13.1, by its element's name."""

    def __init__(self, name: str, message: str = "", **attributes: str) -> None:
        super().__init__(f"{name} ({message})" if message else name)
        self.name, self.message, self.attributes = name, message, attributes


def read(document: bytes) -> Element:
    """Raises ValueError. Nothing is salvaged, since an answer that is cut short has lost its warnings."""
    warnings: list[str] = []
    root = read_xml(_BOUNDARY.sub(b"", narrow(document)), warnings)
    if any("too large" in warning for warning in warnings):
        raise ValueError("has too many elements")
    if root is None or any("not well-formed" in warning for warning in warnings):
        raise ValueError("is not well-formed XML")
    return root


def write(root: Element) -> bytes:
    etree.cleanup_namespaces(root)
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True)


def path(servers: list[str]) -> Element:
    return LOST.path(*(LOST.via(source=server) for server in servers))
