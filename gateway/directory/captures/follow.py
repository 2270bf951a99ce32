"""tshark's Follow Stream text, which has each packet under its length, and the second node's indented."""

import re
from collections import deque
from collections.abc import Iterator

from keypulse.gateway.directory.captures.packet import begins_message
from keypulse.sip.message import MAX_MESSAGE

_HEADING = re.compile(r"Follow: (\w+),(?:ascii|utf-8)\s*")
_LENGTH = re.compile(r"(\s*)(\d{1,9})\s*")
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_RULE = "=" * 60
_HELD = 64
"""Messages that the other direction may send between two segments of one."""


def as_log(lines: Iterator[str]) -> Iterator[str]:
    """The same lines, but for a followed stream's messages, which come whole and each under a banner."""
    for line in lines:
        if not (heading := _HEADING.fullmatch(line)):
            yield line
            continue
        _, *nodes = (next(lines, "").partition(": ")[2].strip() for _ in range(3))
        for node, text in _joined(_packets(lines)):
            yield f"{heading[1].upper()} {nodes[node]} -> {nodes[1 - node]}\n"
            yield from _LINE.findall(text)


def _joined(packets: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    held = deque[tuple[int, str]]()
    for node, text in packets:
        last = max((n for n, (sender, _) in enumerate(held) if sender == node), default=None)
        begins = text[:1].isalpha() and begins_message(text.encode(errors="replace"))
        if begins or last is None or len(held[last][1]) > MAX_MESSAGE:
            held.append((node, text))
        else:
            held[last] = node, held[last][1] + text
        if len(held) > _HELD:
            yield held.popleft()
    yield from held


def _packets(lines: Iterator[str]) -> Iterator[tuple[int, str]]:
    """A line of digits is a length only where one is due. Line ends that are all alike were CRLF."""
    node, size, due, text, own_end, intact = 0, 0, 0, "", "", False
    for line in lines:
        words = line.rstrip("\r\n")
        if due <= 0 and ((length := _LENGTH.fullmatch(words)) or words.startswith(_RULE)):
            yield from [(node, _payload(text, size))] * bool(text)
            if not length:
                return
            node, size, text, own_end = int(bool(length[1])), int(length[2]), "", line[len(words) :]
            due = size + 1
        else:
            intact = intact or (own_end == "\n" and line.endswith("\r\n"))
            due -= len((line if intact else words + "\r\n").encode(errors="replace"))
            text += line if len(text) <= MAX_MESSAGE else ""
    yield node, text


def _payload(text: str, size: int) -> str:
    """Less tshark's own line end, and any padding of a terminal's, which would part a number in two."""
    unpadded = "\r\n".join(line.rstrip() for line in _LINE.findall(text))
    exact = (each for each in (text[:-1], unpadded) if len(each) == size)
    return next(exact, text.removesuffix("\n").rstrip("\r"))
