"""ngrep's text, which has a dot for each byte that it cannot print, and a heading for each packet."""

import re
from collections.abc import Sequence

FLATTENED = "its line ends were written as dots; run ngrep with -W byline"
MISSPELT = "ngrep wrote a dot for each byte that is not ASCII, so a name or a street may be misspelt"

_FLATTENED = re.compile(r"SIP/2\.0\.\.[A-Za-z-]+:")
_AFTER_PACKET = re.compile(r"\n(?:#*+\n)?(?:exit\n.*)?\Z", re.DOTALL)
_LENGTH = re.compile(r"\n(?:content-length|l) *: *(\d{1,9})", re.IGNORECASE)


def is_flattened(line: str) -> bool:
    return _FLATTENED.search(line) is not None


def is_dotted(lines: Sequence[str]) -> bool:
    return len(lines) > 1 and all(line.rstrip().endswith(".") for line in lines[:2])


def may_be_misspelt(message: str) -> bool:
    return re.search(r"[A-Za-z>]\.\.[A-Za-z<]", message) is not None


def message(packets: Sequence[str]) -> str:
    """The text has no sequence numbers, so packets are joined only if they make the body's very length."""
    first, *rest = (re.sub(r"\r+\n", "\n", each) for each in packets)
    head, blank, body = first.partition("\n.\n")
    stated, body = _LENGTH.search(head), _AFTER_PACKET.sub("", body)
    for packet in rest if blank and stated else ():
        body += _AFTER_PACKET.sub("", packet)
        if stated and len(body) == int(stated[1]):
            first = head + blank + body
    return re.sub(r"\.? *\n", "\r\n", first)
