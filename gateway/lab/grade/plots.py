"""Every trial of one figure, a row to a trunk, against its limit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from keypulse.gateway.lab.grade.card import Card
from keypulse.gateway.lab.grade.figures import Figures, Past
from keypulse.gateway.lab.grade.keying import MARGINS
from keypulse.gateway.watch.decode.windows import WINDOWS
from keypulse.gateway.watch.evidence.markup import Element, tag

Trials = Sequence[tuple[float, bool]]

_WIDTH, _LEFT, _RIGHT, _TOP, _ROW, _BOTTOM = 360, 52, 18, 20, 16, 24


@dataclass(frozen=True)
class Plot:
    title: str
    rows: Mapping[str, Trials]
    """Each trial's figure, and whether it went well."""
    limits: Mapping[str, float] = field(default_factory=dict)


def plots(card: Card, group: str) -> Iterator[Plot]:
    trunks = [each for each in card.trunks if each.group == group]
    guard = {"guard": card.config.groups[group].timers.guard * 1000}
    for past, what in (Past.WINK, "a wink"), (Past.CALL, "a call"):
        rows = {each.trunk: _rests(each, past) for each in trunks}
        yield Plot(f"Rest after {what}, ms: was there a wink?", rows, guard)
    window = WINDOWS["wink"]
    low, high = window.low, window.high or 0
    winks = {one.trunk: [each for each in one.rested() if each.wink_ms] for one in trunks}
    rows = {name: [(each.delay_ms or 0, True) for each in own] for name, own in winks.items()}
    yield Plot("Seizure to wink, ms", rows)
    lengths = {name: [each.wink_ms or 0 for each in own] for name, own in winks.items()}
    rows = {name: [(each, low <= each <= high) for each in own] for name, own in lengths.items()}
    yield Plot("Wink, ms", rows, {"least": low, "most": high})
    for name, margin in MARGINS.items():
        rows = {each.trunk: each.margins[name].trials for each in trunks if name in each.margins}
        limits = {"must": margin.must} | ({} if margin.should is None else {"better": margin.should})
        yield Plot(
            f"{margin.title[0].upper()}{margin.title[1:]}, {margin.unit}: was the spill read?", rows, limits
        )


def draw(plot: Plot) -> Element | None:
    """None if it has no trial."""
    values = [value for trials in plot.rows.values() for value, _ in trials]
    if not values:
        return None
    ticks = _ticks([*values, *plot.limits.values()])
    bottom = _TOP + _ROW * len(plot.rows)

    def x(value: float) -> float:
        return round(_LEFT + (value - ticks[0]) / (ticks[-1] - ticks[0]) * (_WIDTH - _LEFT - _RIGHT), 1)

    def rule(value: float, style: str, label: str, y: float) -> Element:
        line = tag("line", x1=x(value), x2=x(value), y1=_TOP - 4, y2=bottom)
        return tag(f"g.{style}", line, tag("text", label, x=x(value), y=y))

    def row(index: int, trunk: str, trials: Trials) -> Element:
        y = _TOP + _ROW * index + _ROW // 2
        marks = (_mark(x(value), y, value, went_well) for value, went_well in dict.fromkeys(trials))
        return tag("g", tag("text.name", trunk, x=_LEFT - 10, y=y + 4), marks)

    picture = tag(
        "svg",
        (rule(each, "tick", f"{each:g}", bottom + 14) for each in ticks),
        (rule(value, "limit", name, _TOP - 8) for name, value in plot.limits.items()),
        (row(index, *each) for index, each in enumerate(plot.rows.items())),
        viewBox=f"0 0 {_WIDTH} {bottom + _BOTTOM}",
        role="img",
        aria_label=plot.title,
    )
    return tag("figure", tag("figcaption", plot.title), picture)


def _rests(figures: Figures, past: Past) -> Trials:
    if (figures.recovery_after_call_ms if past is Past.CALL else figures.wink_ms) is None:
        return []
    return [(each.rest_ms, each.wink_ms is not None) for each in figures.seizures if each.after is past]


def _mark(x: float, y: float, value: float, went_well: bool) -> Element:
    hint = tag("title", f"{value:g}")
    if went_well:
        return tag("circle.pass", hint, cx=x, cy=y, r=3)
    return tag("path.fail", hint, d=f"M{x - 3:g} {y - 3}l6 6m0 -6l-6 6")


def _ticks(values: Sequence[float]) -> list[float]:
    """Round numbers that cover the values, in at most six steps."""
    low, high = min(values), max(values)
    if low == high:
        low, high = min(0, low), max(0, high) or 1
    decade = 10 ** math.floor(math.log10((high - low) / 5))
    step = next(each * decade for each in (1, 2, 5, 10) if each * decade * 5 >= high - low)
    return [round(step * n, 6) + 0.0 for n in range(math.floor(low / step), math.ceil(high / step) + 1)]
