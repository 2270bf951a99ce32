"""A call's events as text for a terminal: the caller on the left, and every other party on the right."""

from collections.abc import Iterable

from keypulse.gateway.base.events import Json

_LEFT = 36
HEADING = f"{'ms':>7}  {'caller':<{_LEFT - 4}}Keypulse"


def ladder(events: Iterable[Json], start: float | None = None) -> list[str]:
    """Times count from `start`, or else from the first event."""
    ordered = sorted(events, key=lambda event: event["time"])
    origin = ordered[0]["time"] if ordered else 0
    origin = min(origin, start or origin)
    return [HEADING, *filter(None, (rung(event, origin) for event in ordered))]


def rung(event: Json, start: float) -> str | None:
    """None for an event that a ladder does not show."""
    left = right = ""
    if event["kind"] == "note":
        right = f" {'warning: ' if event['warning'] else ''}{event['label']}"
    elif event["kind"] != "signal":
        return None
    elif event["party"] == "caller":
        label = event["label"][: _LEFT - 6]
        if event["protocol"] == "text" and label != event["label"]:
            label = label.rpartition(" ")[0] or label
            right = f" {event['label'][len(label) :].lstrip()}"
        label = f" {label} "
        left = f"-{label:-<{_LEFT - 2}}>" if event["inbound"] else f"<{label:->{_LEFT - 2}}-"
    else:
        tail, head = ("<-", "--") if event["inbound"] else ("--", "->")
        right = f"{tail} {event['label']} {head} {event['party']}"
    return printable(f"{(event['time'] - start) * 1000:7.0f}  {left:{_LEFT}}|{right}")


def framed(screen: str) -> list[str]:
    """An ALI screen in a box."""
    lines = screen.splitlines()
    width = max([32, *map(len, lines)])
    edge = f"+-{'-' * width}-+"
    return [edge, *(f"| {printable(line):{width}} |" for line in lines), edge]


def ruled(screen: str) -> list[str]:
    """In a box, with its columns numbered above and its rows beside, as on a vendor's sheet."""
    top, *rows, bottom = framed(screen)
    columns = range(1, len(top) - 3)
    tens = "".join(f"{column:10}" for column in columns if column % 10 == 0)
    units = "".join(str(column % 10) for column in columns)
    return [f"  {tens}", f"  {units}", top, *(f"{row} {n:2}" for n, row in enumerate(rows, 1)), bottom]


def printable(text: str) -> str:
    """Safe for a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
