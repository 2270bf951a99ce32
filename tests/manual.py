"""The manual's pages, and their tables and examples."""

import re
from functools import cache

from markdown_it import MarkdownIt

from tests import ROOT

DOCS = ROOT / "docs"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(DOCS.rglob("*.md"))]


@cache
def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def tables(page):
    """Each is a list of rows, with its heading first. A row is the Markdown of its cells."""
    found, inside = [], False
    for token in tokens(page):
        if token.type in ("table_open", "table_close"):
            inside = token.type == "table_open"
            found += [[]] if inside else []
        elif token.type == "tr_open":
            found[-1].append([])
        elif token.type == "inline" and inside:
            found[-1][-1].append(token.content)
    return found


def rows_under(page, heading):
    (table,) = (table for table in tables(page) if table[0][0] == heading)
    return table[1:]


def code_in(text):
    return re.findall(r"`([^`]+)`", text)


def blocks(page, language):
    return [token.content for token in tokens(page) if token.type == "fence" and token.info == language]


def example(page, name):
    """The block that begins with a comment of this name."""
    (block,) = (token.content for token in tokens(page) if token.content.startswith(f"# {name}\n"))
    return block
