"""The messages of an ALI link, to and from bytes. No I/O."""

import re
from dataclasses import dataclass

from keypulse.gateway.directory.ali.settings import Dialect

ACK, NAK, STX, ETX = "\x06", "\x15", "\x02", "\x03"
HEARTBEAT = "H\r"

_MAX_REQUEST = 64
_MAX_ANSWER = 4096
_MAX_ROWS = 100
"""Several times any screen's. Each row that is kept costs work later."""
# A terminal server that is set to 8N1 on a 7E1 line passes the parity bit on.
_SEVEN_BITS = bytes(range(128)) * 2


@dataclass(frozen=True)
class Bid:
    number: str
    """Ten digits, or an NPD and seven (NENA 03-002, 2.3)."""
    position: int
    trunk: int

    def encode(self, dialect: Dialect) -> str:
        if not re.fullmatch(r"[0-9]{8}|[0-9]{10}", self.number):
            raise ValueError(f"{self.number!r} cannot be bid for: it needs 8 or 10 digits")
        digits = self.number + _fixed(self.position, dialect.position_digits)
        digits += _fixed(self.trunk, dialect.trunk_digits)
        return digits + ("" if dialect.check_digit == "absent" else str(-_sum(digits) % 8)) + "\r"


@dataclass(frozen=True)
class Heartbeat:
    pass


@dataclass(frozen=True)
class Garbled:
    text: str
    reason: str


Request = Bid | Heartbeat | Garbled


@dataclass(frozen=True)
class Answer:
    found: bool
    text: str
    """Printable ASCII, with LF line ends."""


@dataclass(frozen=True)
class Frame:
    """What lies between STX and ETX."""

    type: int
    position: int
    text: str

    def encode(self, dialect: Dialect) -> str:
        text = dialect.line_end.join(fit(self.text, dialect).split("\n"))
        return f"{STX}{self.type}{_fixed(self.position, dialect.position_digits)}{text}{ETX}"


def fit(text: str, dialect: Dialect) -> str:
    """As much of a screen as the link carries, once its line ends are counted."""
    sent = text.replace("\n", dialect.line_end)[: dialect.max_text]
    return sent.replace(dialect.line_end, "\n").removesuffix("\r")


class RequestReader:
    """Cuts what a PSAP sends into requests."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._rest = ""

    def feed(self, data: bytes) -> list[Request]:
        # Controls other than CR are padding, flow control, or the PSAP's own ACK of a screen.
        text = re.sub(r"[^ -~\r]", "", data.translate(_SEVEN_BITS).decode())
        *lines, self._rest = (line[:_MAX_REQUEST] for line in (self._rest + text).split("\r"))
        return [self._parse(line) for line in lines if line]

    def _parse(self, line: str) -> Request:
        if line == "H":
            return Heartbeat()
        dialect = self._dialect
        parts = re.fullmatch(
            rf"(\d{{8}}|\d{{10}})(\d{{{dialect.position_digits}}})(\d{{{dialect.trunk_digits}}})"
            + ("" if dialect.check_digit == "absent" else r"\d"),
            line,
        )
        if not parts:
            return Garbled(line, "not a bid or a heartbeat")
        if dialect.check_digit == "verify" and _sum(line) % 8:
            return Garbled(line, "wrong check digit")
        return Bid(parts[1], int(parts[2]), int(parts[3] or 0))


class ReplyReader:
    """Cuts what an ALI server sends into ACK, NAK and frames, and drops the noise between them."""

    def __init__(self, dialect: Dialect) -> None:
        self._pattern = re.compile(
            rf"[{ACK}{NAK}]|{STX}(\d)(\d{{{dialect.position_digits}}})([^{STX}{ETX}{ACK}{NAK}]*){ETX}"
        )
        self._rest = ""

    def feed(self, data: bytes) -> list[str | Frame]:
        text = self._rest + data.translate(_SEVEN_BITS).decode()
        matches = list(self._pattern.finditer(text))
        self._rest = text[matches[-1].end() if matches else 0 :][-_MAX_ANSWER:]
        return [Frame(int(m[1]), int(m[2]), _lines(m[3])) if m[1] else m[0] for m in matches]


def _lines(text: str) -> str:
    rows = re.split(r"\r\n?|\n", text, maxsplit=_MAX_ROWS)[:_MAX_ROWS]
    return re.sub(r"[^ -~\n]", "", "\n".join(rows))


def _fixed(value: int, width: int) -> str:
    return f"{value % 10**width:0{width}}" if width else ""


def _sum(digits: str) -> int:
    return sum(map(int, digits))
