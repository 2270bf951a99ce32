"""The frame of a report: one HTML file that needs no network and runs no script."""

from collections.abc import Iterable, Sequence

from lxml import etree

from keypulse.gateway.watch.evidence.markup import Child, Element, stylesheet, tag

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; media-src data:"


def page(title: str, *content: Child, style: str | None = None) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        stylesheet("report.css"),
        tag("style", style) if style else None,
    )
    whole = tag("html", head, tag("body", tag("h1", title), content), lang="en")
    return etree.tostring(whole, method="html", encoding="unicode", doctype="<!DOCTYPE html>")


def table(headings: Sequence[str], rows: Iterable[Sequence[Child]]) -> Element:
    head = tag("tr", (tag("th", heading) for heading in headings))
    return tag("div.wide", tag("table", head, (tag("tr", (tag("td", cell) for cell in row)) for row in rows)))
