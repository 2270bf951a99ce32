"""A row of the table: what was measured, what it is set beside, and its target."""

from operator import ge, le, lt
from typing import NamedTuple

from keypulse.gateway.cli.columns import columns


class Row(NamedTuple):
    name: str
    unit: str
    ours: float | None
    """None if it could not be measured here. `beside` then says why."""
    beside: str = ""
    peer: float | None = None
    ratio: float | None = None
    target: str | None = None
    met: bool | None = None


def row(
    name, unit, ours, peer=None, beside="", *, within=None, under=None, least=None, times=None, gain=None
):
    """`within`, `under` and `least` bound our figure. `times` and `gain` bound its ratio."""
    ratio = ours / peer if peer else None
    bounds = [
        ("≤ {:g}", le, ours, within),
        ("< {:g}", lt, ours, under),
        ("≥ {:g}", ge, ours, least),
        ("≤ {:.3g}×", le, ratio, times),
        ("≥ {:.3g}×", ge, ratio, gain),
    ]
    for target, holds, value, bound in bounds:
        if bound is not None and value is not None:
            return Row(name, unit, ours, beside, peer, ratio, target.format(bound), bool(holds(value, bound)))
    return Row(name, unit, ours, beside, peer, ratio)


def table(rows):
    return columns(["WHAT", "UNIT", "OURS", "BESIDE", "PEER", "RATIO", "TARGET", "MET"], map(_cells, rows))


def _cells(row):
    ratio = None if row.ratio is None else f"{row.ratio:.2f}×"
    met = {True: "yes", False: "NO", None: None}[row.met]
    return [
        row.name,
        row.unit,
        _number(row.ours),
        row.beside or None,
        _number(row.peer),
        ratio,
        row.target,
        met,
    ]


def _number(value):
    return None if value is None else f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
