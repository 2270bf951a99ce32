"""A device's alert, in the Common Alerting Protocol, as words for a call taker (RFC 8876)."""

from collections.abc import Iterator
from itertools import islice

from keypulse.sip.body import Part
from keypulse.sip.content.markup import Element, first_text, read_xml
from keypulse.sip.content.text import clean

CAP = "application/EmergencyCallData.cap+xml"

_LONGEST_FIELD = 500
_MOST_INFOS = 2
_MOST_PARAMETERS = 8
_FIELDS = {
    "event": "{}",
    "headline": "{}",
    "description": "{}",
    "instruction": "{}",
    "areadesc": "Area: {}",
    "severity": "Severity: {}",
    "sendername": "From: {}",
    "contact": "Contact: {}",
}


def read_alert(part: Part, warnings: list[str]) -> str:
    """A drill, or an alert that is being called off, must not read like a real one."""
    root = read_xml(part.content, warnings, part.charset)
    if root is None or root.tag != "alert":
        return "Automatic alert, which could not be read"
    kinds = (first_text(root, "status"), first_text(root, "msgtype"))
    unusual = ", ".join(kind for kind in kinds if kind and kind.lower() not in ("actual", "alert"))
    lines = [line for info in islice(root.iter("info"), _MOST_INFOS) for line in _lines(info)]
    heading = "Automatic alert" + f" ({unusual})" * bool(unusual)
    return "\n".join(dict.fromkeys([heading, first_text(root, "note") or "", *lines]))


def _lines(info: Element) -> Iterator[str]:
    for tag, form in _FIELDS.items():
        if text := clean(info.findtext(f".//{tag}") or "", _LONGEST_FIELD):
            yield form.format(text)
    for parameter in islice(info.iter("parameter"), _MOST_PARAMETERS):
        yield ": ".join(filter(None, [first_text(parameter, "valuename"), first_text(parameter, "value")]))
