"""The report card as one HTML file, which needs no network and runs no script."""

from collections.abc import Iterator
from importlib.resources import files

from keypulse.gateway.lab.grade.card import Card, Finding, Table
from keypulse.gateway.lab.grade.plots import draw, plots
from keypulse.gateway.lab.grade.verdict import Check, Verdict
from keypulse.gateway.watch.evidence.markup import Child, Element, tag
from keypulse.gateway.watch.evidence.page import page, table

_LOOKS = {
    Verdict.PASS: ("pass", "✓"),
    Verdict.UNKNOWN: ("faint", "?"),
    Verdict.WARN: ("warning", "△"),
    Verdict.FAIL: ("fail", "✗"),
}


def grade_page(card: Card, name: str) -> str:
    """`name` is the configuration's."""
    findings = sorted(card.findings(), key=lambda each: -each.check.verdict.rank)
    calls = "Call takers were rung." if card.rang else "No whole call was sent."
    return page(
        f"PSAP equipment on {name}",
        tag("p", tag("strong", card.summary), f" {card.time:%Y-%m-%d %H:%M} UTC. {calls}"),
        tag("ul", (_fault(each) for each in findings if each.check.verdict is not Verdict.PASS)),
        map(_table, card.tables()),
        (_plots(card, group) for group in dict.fromkeys(each.group for each in card.trunks)),
        tag("h2", "Limits"),
        table(["Check", "On", "Limit", "Source", ""], map(_limit, card.findings())),
        [tag("h2", "Settings that suit this equipment"), tag("pre.screen", card.settings)]
        if card.advice
        else None,
        style=files(__package__).joinpath("data", "plots.css").read_text(encoding="utf-8"),
    )


def _judged(check: Check, words: str) -> Element:
    style, mark = _LOOKS[check.verdict]
    return tag(f"span.{style}", f"{mark} {words}")


def _fault(finding: Finding) -> Element:
    check = finding.check
    return tag("li", _judged(check, f"{check.what} on {finding.where}"), f": {check.note}")


def _limit(finding: Finding) -> list[Child]:
    check = finding.check
    return [check.what, finding.where, check.limit, check.source, _judged(check, check.verdict)]


def _table(figures: Table) -> Iterator[Child]:
    yield tag("h2", figures.title)
    rows = (
        [name, *(_judged(each, each.measured) if each else None for each in row)]
        for name, row in figures.rows.items()
    )
    yield table(["", *figures.columns], rows)
    yield figures.footnote and tag("p.faint", figures.footnote)


def _plots(card: Card, group: str) -> Iterator[Child]:
    if figures := [each for each in map(draw, plots(card, group)) if each is not None]:
        yield tag("h2", f"Trials on {group}")
        yield tag("p", tag("span.pass", "● yes"), " ", tag("span.fail", "✕ no"))
        yield tag("div.plots", figures)
