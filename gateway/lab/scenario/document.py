"""Reads YAML as tables, lists and text, and remembers the line of each.

No value is given a type here, so `no`, `0123` and `1:30` stay as they were written. There are no anchors,
aliases or tags, so `*11` is a speed code and no file can grow when it is read.
"""

import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from keypulse.gateway.base.files import read_text
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.scenario import comments
from keypulse.gateway.lab.scenario.steps import Trail

LARGEST = 256 * 1024
DEEPEST = 16

_TRAPS = {
    r"^ *```": "is a Markdown fence; remove it",
    r"^ *\t[ \t]*[^\s#]": "is indented with a tab; use spaces",
    r"^ *#[0-9*#]+ *:(?: |$)": 'starts with #, so it is a comment; put the code in quotes, as in "#1234":',
    r"^(?:(?!#).)*: +#[0-9*#]+ *$": 'has a value that starts with #, so it is a comment; put it in "quotes"',
}
_LOST_PUNCTUATION = re.compile(r"""^(?:(?! #).)*+( #[^\n"'\[{]*[]},])(?= *(?:#|$))""", re.MULTILINE)
_SWALLOWED_STEP = re.compile(r"\n +- ")


@dataclass
class Document:
    path: Path
    data: Any = None
    lines: dict[Trail, int] = field(default_factory=dict)
    cuts: dict[Trail, comments.Cut] = field(default_factory=dict)
    warnings: dict[int, str] = field(default_factory=dict)
    """By line."""

    def line(self, *trail: str | int) -> int:
        """Of the value, or else of the nearest one that holds it."""
        return next((self.lines[trail[:n]] for n in range(len(trail), -1, -1) if trail[:n] in self.lines), 1)

    def error(self, text: str, line: int) -> UserError:
        return UserError(f"{self.path}:{line}: {text}")

    def warn(self, line: int, text: str) -> None:
        self.warnings[line] = f"{self.path}:{line}: warning: {text}"


class _Loader(yaml.BaseLoader):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._text = text

    def fetch_flow_entry(self) -> None:
        super().fetch_flow_entry()
        self._mind_lost_entry()

    def fetch_flow_collection_start(self, TokenClass: type[yaml.Token]) -> None:  # noqa: N803
        super().fetch_flow_collection_start(TokenClass)
        self._mind_lost_entry()

    def fetch_alias(self) -> None:
        self.fetch_plain()

    def fetch_anchor(self) -> None:
        raise self._refusal(
            "anchors are not used here; write the value out, or quote text that starts with &"
        )

    def fetch_tag(self) -> None:
        raise self._refusal("tags are not used here; quote text that starts with !")

    def fetch_more_tokens(self) -> None:
        if len(self.indents) + self.flow_level > DEEPEST:
            raise self._refusal("it is nested too deeply")
        super().fetch_more_tokens()

    def _mind_lost_entry(self) -> None:
        """In brackets, an entry that starts with # leaves no value behind to be marked."""
        tail = comments.COMMENT.match(self._text, self.index)
        if tail and tail[0].strip("# ") and not comments.could_be_one(" " + tail[0]):
            raise self._refusal(comments.explain(tail[0]))

    def _refusal(self, problem: str) -> yaml.MarkedYAMLError:
        return yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())


def read(path: Path) -> Document:
    """Raises UserError, with the line."""
    document, text = Document(path), read_text(path)
    if len(text) > LARGEST:
        raise UserError(f"{path}: is over {LARGEST // 1024} KB, which is too long for a scenario")
    # Text from a web page or a word processor is often indented with no-break spaces.
    text = text.replace("\xa0", " ")
    for number, line in enumerate(text.split("\n"), 1):
        if trap := next((words for pattern, words in _TRAPS.items() if re.match(pattern, line)), None):
            raise document.error(f"the line {trap}", number)
    text = text.replace("\t", "  ")
    try:
        root = yaml.compose(text, _Loader)
    except yaml.reader.ReaderError as error:
        line_number = text.count("\n", 0, error.position) + 1
        raise document.error(
            f"character {error.character:#04x} is not text; remove it", line_number
        ) from None
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(document, text, error) from None
    document.data = _plain(document, text, root, ()) if root else ""
    return document


def _syntax_error(document: Document, source: str, error: yaml.MarkedYAMLError) -> UserError:
    if "flow" in (error.context or "") and error.context_mark and error.problem_mark:
        start, end = error.context_mark.index - error.context_mark.column, error.problem_mark.index
        if lost := _LOST_PUNCTUATION.search(source, start, end):
            return document.error(comments.explain(lost[1]), source.count("\n", 0, lost.start()) + 1)
    unfinished = re.search("quoted scalar|flow|simple key", error.context or "")
    mark = error.context_mark if unfinished else error.problem_mark
    if error.problem == "mapping values are not allowed here":
        text = "a colon is out of place; end the line above with one, fix the indent, or quote this text"
    elif error.context and error.context.startswith("while parsing a block"):
        text = "the line does not line up with those above it; check its indent and its dash"
    elif error.context and error.context.startswith("expected a single document"):
        text = "a second document begins; put each scenario in a file of its own"
    else:
        text = ", ".join(filter(None, [error.context, error.problem]))
    return document.error(text, mark.line + 1 if mark else 1)


def _plain(document: Document, source: str, node: yaml.Node, trail: Trail) -> Any:
    document.lines.setdefault(trail, node.start_mark.line + 1)
    if isinstance(node, yaml.SequenceNode):
        return [_plain(document, source, item, (*trail, index)) for index, item in enumerate(node.value)]
    if not isinstance(node, yaml.MappingNode):
        return _scalar(document, source, node, trail)
    table = {}
    for name, value in node.value:
        line = name.start_mark.line + 1
        if not isinstance(name, yaml.ScalarNode):
            raise document.error("a key must be text; quote it if it starts with a bracket or a brace", line)
        if name.value in table:
            first = document.line(*trail, name.value)
            raise document.error(
                f"{name.value!r} is already on line {first}; remove one, or add a dash", line
            )
        document.lines[*trail, name.value] = line
        table[name.value] = _plain(document, source, value, (*trail, name.value))
    return table


def _scalar(document: Document, source: str, node: yaml.Node, trail: Trail) -> str:
    value: str = node.value
    if not isinstance(node, yaml.ScalarNode) or node.style:
        return value
    start, end = node.start_mark, node.end_mark
    if trail[:1] == ("steps",) and _SWALLOWED_STEP.search(source, start.index, end.index):
        raise document.error(
            "the step below is indented too far; line its dash up with this one", start.line + 1
        )
    if tail := comments.COMMENT.match(source, end.index):
        value = comments.Cut.of(value, tail[0], partial(document.warn, end.line + 1))
    if isinstance(value, comments.Cut):
        document.cuts[trail] = value
    return value
