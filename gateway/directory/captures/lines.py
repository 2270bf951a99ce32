"""The lines of a text, less what a terminal or a logger did to them, and the forms that cannot be undone."""

import io
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from keypulse.gateway.base.files import encoding_of
from keypulse.gateway.directory.captures.source import Source
from keypulse.sip.message import MAX_MESSAGE

_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_PROMPT = re.compile(r"^(?:\r*[\w.-]{1,64}\*CLI> ?\r*)+")
_DOCKER = re.compile(r'\{"log": ?(?=")')
_ESCAPES = {"#011": "\t", "#012": "\n", "#015": "\r", "^I": "\t", "^J": "\n", "^M": "\r"}
_ESCAPE = re.compile("|".join(map(re.escape, _ESCAPES)))
_ESCAPED_MESSAGE = re.compile(r"(?:#012|\^J)[\w-]{1,40}: ?SIP/2\.0/")
_ESCAPED_RETURN = re.compile(r"(?:#015|\^M)\r*(?=\n|\Z)")
_CONTROL = re.compile(r"[\0-\6\x10-\x19]")
_UNREADABLE = {
    re.compile(pattern): fault
    for pattern, fault in {
        r"\b(?:Request|Status)-Line\b|SIP\S{0,20} +\d+ Request: INVITE": (
            "it has Wireshark's account of packets, and not their bytes; give the capture itself"
        ),
        r"^\s*+(?:(?:0x)?[\dA-Fa-f]{4,8}:?\s++(?:[\dA-Fa-f]{2} {0,2}){8}|494e5649544520)": (
            "it has packets as a hex dump; give the capture itself, or make one with text2pcap"
        ),
        r"SIP/2\.0\.\.[A-Za-z-]+:": "its line ends were written as dots; run ngrep with -W byline",
        r"SIP/2\.0(?:\\+[rn]|(?!/).{1,80}?(?:Via|From|To|Call-ID|Route|Max-Forwards): ?(?:SIP/|[<\"\\\d]))": (
            r"it has SIP whose line ends were escaped or taken out, as by \r\n in JSON; put them back"
        ),
    }.items()
}


def read_lines(source: Source) -> Iterator[str]:
    """With their ends, and with bytes that are not UTF-8 as surrogates, so that a body stays as it was."""
    encoding = encoding_of(source.head)
    errors = "surrogateescape" if encoding.startswith("utf-8") else "ignore"
    newline = "\n" if "\n" in source.head.decode(encoding, "ignore") else None
    text = io.TextIOWrapper(source.stream, encoding, errors, newline)
    for written in iter(partial(text.readline, MAX_MESSAGE + 1), ""):
        for line in _unescaped(written):
            plain = _COLOUR.sub("", line) if "\x1b" in line else line
            # A web page's no-break space would hide a message's first line.
            plain = plain.replace("\xa0", " ") if "SIP/2.0" in plain else plain
            yield _PROMPT.sub("", plain) if "*CLI>" in plain else plain


def why_unreadable(line: str) -> str:
    """For a line that shows SIP in a form from which no message can be had."""
    if "SIP" not in line and "494e5649" not in line:
        return ""
    return next((fault for form, fault in _UNREADABLE.items() if form.search(line)), "")


def is_binary(text: str) -> bool:
    return len(_CONTROL.findall(text)) > 3


def opening(source: Source) -> str:
    """What comes before any message, whose body may well be binary."""
    return source.head[:1024].decode(encoding_of(source.head), "ignore").partition("SIP/2.0")[0]


def _unescaped(line: str) -> Iterator[str]:
    """Docker puts each line in JSON. rsyslog and `cat -v` spell out control characters."""
    if found := _DOCKER.match(line):
        with suppress(ValueError):
            line = json.JSONDecoder().raw_decode(line, found.end())[0].encode(errors="replace").decode()
    if "#01" in line or "^" in line:
        if _ESCAPED_MESSAGE.search(line):
            line = _ESCAPE.sub(lambda escape: _ESCAPES[escape[0]], line)
        line = _ESCAPED_RETURN.sub("\r", line)
    return io.StringIO(line, "\n")
