"""ngrep's text, which has a dot for each byte that it cannot print, and a heading for each packet."""

import re
from collections.abc import Sequence

_AFTER_PACKET = re.compile(r"\n(?:#*+\n)?(?:exit\n.*)?\Z", re.DOTALL)
_LENGTH = re.compile(r"\n(?:content-length|l) *: *(\d{1,9})", re.IGNORECASE)


def is_dotted(lines: Sequence[str]) -> bool:
    return len(lines) > 1 and all(line.rstrip().endswith(".") for line in lines[:2])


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
