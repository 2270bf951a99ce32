"""The manual's links lead somewhere, and the files and tests that it cites exist."""

import ast
import re
from collections import Counter
from functools import cache
from urllib.parse import unquote, urlsplit

import pytest

from tests import ROOT
from tests.manual import DOCS, PAGES, code_in, tokens

CONFORMANCE = DOCS / "conformance.md"
CITATION = re.compile(r"`([^`\s]+)::([^`\s]+)`")
SOURCE = re.compile(r"(api|deploy|docs|dsp|gateway|sip|tests)/[\w./-]*")


def anchors(page):
    """As GitHub names headings: lower case, no punctuation, and a count on each repeat."""
    seen = Counter()
    for opening, heading in zip(tokens(page), tokens(page)[1:], strict=False):
        if opening.type == "heading_open":
            text = "".join(child.content for child in heading.children)
            name = re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")
            yield f"{name}-{seen[name]}" if seen[name] else name
            seen[name] += 1


def resolves(page, link):
    url = urlsplit(link)
    if url.scheme or url.netloc:
        return True
    target = page.parent / unquote(url.path) if url.path else page
    if target.is_file() and target.suffix == ".md" and url.fragment:
        return unquote(url.fragment) in anchors(target)
    return target.exists()


def broken_links(page):
    inline = (child for token in tokens(page) for child in token.children or ())
    links = filter(None, (child.attrGet("href") or child.attrGet("src") for child in inline))
    return [link for link in links if not resolves(page, link)]


def missing_files(page):
    cited = (code for token in tokens(page) if token.type == "inline" for code in code_in(token.content))
    return [path for path in cited if SOURCE.fullmatch(path) and not (ROOT / path).exists()]


@cache
def defined_tests(path):
    body = ast.parse(path.read_bytes()).body if path.is_file() else []
    functions = (node.name for node in body if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef))
    return {name for name in functions if name.startswith("test_")}


def missing_tests(text):
    return [
        f"{path}::{name}" for path, name in CITATION.findall(text) if name not in defined_tests(ROOT / path)
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_anchor_resolves(page):
    assert broken_links(page) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_cited_file_exists(page):
    assert missing_files(page) == []


def test_every_cited_test_exists():
    assert missing_tests(CONFORMANCE.read_text(encoding="utf-8")) == []


def test_every_requirement_has_a_test_or_says_why_not():
    _, requirements = CONFORMANCE.read_text(encoding="utf-8").split("\n## ", 1)
    verdicts = set(re.findall(r"^\| .* \| (.*) \|$", requirements, re.MULTILINE)) - {"Checked by"}
    assert verdicts
    assert [each for each in verdicts if not re.match(r"`tests/\S+::|not done|unchecked: ", each)] == []


def test_the_checks_find_what_is_broken(tmp_path):
    page = tmp_path / "page.md"
    good = "[a](#the-udp-span) [b](page.md#the-udp-span-1) `[c](code.md)` <https://example.org/>"
    bad = "[d](gone.md) ![e](gone.png) [f](#comment) `gateway/app.py` `gateway/gone.py`"
    page.write_text(f"# The `udp` span\n## The udp span!\n```\n# comment\n```\n{good}\n{bad}\n")
    assert broken_links(page) == ["gone.md", "gone.png", "#comment"]
    assert missing_files(page) == ["gateway/gone.py"]

    gone = ["tests/docs/test_links.py::test_gone", "tests/gone.py::test_every_cited_test_exists"]
    cited = [*gone, "tests/docs/test_links.py::test_every_cited_test_exists"]
    assert missing_tests(" ".join(f"`{each}`" for each in cited)) == gone
