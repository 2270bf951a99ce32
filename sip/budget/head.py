"""What header values cost to read, and how those that cost too much are shortened.

Only the headers that the gateway takes apart are charged for. Each name has a fair share, so junk in one
costs no other anything. A value loses its middle, since an address and its tag stand at the ends.
"""

import re
from collections.abc import Collection

from keypulse.sip.budget import WORK, fair_share

HEAD_WORK = WORK // 4
READ = frozenset(
    {
        *("via", "from", "to", "cseq", "contact", "route", "record-route", "refer-to", "reason", "event"),
        *("require", "supported", "allow", "expires", "www-authenticate", "proxy-authenticate"),
        *("p-asserted-identity", "p-charge-info", "geolocation", "call-info", "resource-priority"),
        *("content-type", "content-id", "content-encoding", "content-transfer-encoding"),
    }
)

_LINE, _MARK, _CHARACTERS = 8, 2, 16
"""The units for a line and for a mark, and the characters to a unit."""
_LEAST_LINE = 60
_MARKS = ',;"<\\%'
_AT_MARK = re.compile(f"[{re.escape(_MARKS)}]")
_ESCAPE = re.compile(r"\\.", re.DOTALL)
_ADDRESS = re.compile(r"<[^<>]{1,200}+>")
_MATCHING = {"via": ";branch=", "from": ";tag=", "to": ";tag="}
"""The parameter by which the far end knows a response for its own."""
_TOKEN = re.compile(r";\w+=[\w.!%*+`'~-]{1,200}+", re.ASCII)


def cost(value: str) -> int:
    """Past what any head may spend, it is only a lower bound."""
    marks = sum(map(value.count, _MARKS)) if len(value) <= HEAD_WORK * _CHARACTERS else 0
    return _LINE + len(value) // _CHARACTERS + _MARK * marks


def fit(
    headers: list[tuple[str, str]], work: int, names: Collection[str] = READ
) -> tuple[list[tuple[str, str]], int, list[str]]:
    """The headers with those in `names` cut down to `work`, what they then cost, and the names that lost."""
    lines: dict[str, list[str]] = {}
    for name, value in headers:
        if name.lower() in names:
            lines.setdefault(name.lower(), []).append(value)
    costs = {name: cost("".join(values)) + _LINE * (len(values) - 1) for name, values in lines.items()}
    if (total := sum(costs.values())) <= work:
        return headers, total, []
    share = fair_share(costs.values(), work)
    cut = {name: iter(shorten(lines[name], share, name)) for name in costs if costs[name] > share}
    kept = (
        (name, next(cut[name.lower()], None) if name.lower() in cut else value) for name, value in headers
    )
    losers = {name.lower(): name for name, _ in headers if name.lower() in cut}
    return [(name, value) for name, value in kept if value is not None], work, list(losers.values())


def shorten(values: list[str], work: int, name: str = "") -> list[str]:
    """The first lines of one header, each within its fair share of `work`."""
    values = values[: max(work // _LEAST_LINE, 1)]
    costs = list(map(cost, values))
    share = fair_share(costs, work)
    return [v if each <= share else _abridge(v, share, name) for v, each in zip(values, costs, strict=True)]


def _abridge(value: str, work: int, name: str) -> str:
    marks, length = max(work // (4 * _MARK), 1), min(work * _CHARACTERS // 4, len(value) // 2)
    front = _up_to_mark(value[:length], marks)[0].rstrip("\\")
    back, mark = _up_to_mark(value[: -length - 1 : -1], marks)
    back = (back + mark)[::-1].lstrip('\\"')
    # The tilde keeps two halves from reading as one number.
    joint = "~" + '"' * (_ESCAPE.sub("", front + back).count('"') % 2)
    if "<" not in front + back and (address := _ADDRESS.match(value, max(value.rfind("<"), 0))):
        joint += address[0]
    elif value[len(front) : len(front) + 1] in (",", ";") and back.startswith((",", ";")):
        joint = joint[1:]
    short, matching = front + joint + back, _MATCHING.get(name)
    if matching and (found := _TOKEN.match(value, max(value.find(matching), 0))) and found[0] not in short:
        short += found[0]
    return short


def _up_to_mark(text: str, count: int) -> tuple[str, str]:
    """All that comes before this many marks have passed, and the last of them."""
    pieces = _AT_MARK.split(text, count)
    end = len(text) - len(pieces[-1]) - 1 if len(pieces) > count else len(text)
    return text[:end], text[end : end + 1]
