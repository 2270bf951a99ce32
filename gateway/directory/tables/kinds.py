"""What a table can be a table of, and which of a file's tables are which."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.tables.columns import Column, Header, Trap, plain
from keypulse.gateway.directory.tables.fixed import Layout
from keypulse.gateway.directory.tables.settings import DataFile
from keypulse.gateway.directory.tables.table import Shape, Table

T_co = TypeVar("T_co", covariant=True)

_LISTED = 30
"""Headings, in a message."""


class UnusableError(ValueError):
    """A row that says nothing of use, and is no reason to refuse its file."""


@dataclass(frozen=True, eq=False)
class Kind(Generic[T_co]):
    name: str
    columns: Sequence[Column]
    parse: Callable[..., T_co]
    """Takes the geometry if it has a `shape`, then the cells in the columns' order. Raises ValueError."""
    shape: Shape | None = None
    needs_shape: bool = False
    """Otherwise a table with none will do, and its geometry is None."""
    layout: Layout | None = None
    traps: Sequence[Trap] = ()
    several: bool = False
    """A file may have many layers of it. Otherwise a second is a doubt for the user to settle."""
    unless: str = ""
    """A table with any of these headings, or with another shape, is of this kind only for want of another."""
    named: str = ""
    """A pattern that its layer's name must have in it."""


class Choice(NamedTuple):
    kind: Kind[Any]
    header: Header

    @property
    def table(self) -> Table:
        return self.header.table

    @property
    def suits(self) -> bool:
        shaped = self.table.shape == self.kind.shape or not self.kind.needs_shape or self.table.empty
        return shaped and bool(re.search(self.kind.named, self.table.name, re.IGNORECASE))

    @property
    def seems_another(self) -> bool:
        marked = not set(self.kind.unless.split()).isdisjoint(map(plain, self.table.headings))
        return marked or self.table.shape not in (None, self.kind.shape)

    @property
    def fits(self) -> bool:
        return self.suits and not self.header.missing

    def distance(self) -> tuple[bool, bool, int]:
        found = len(_required(self.kind)) - len(self.header.missing)
        return (
            not self.fits,
            not self.suits,
            self.seems_another if self.fits else len(self.header.missing) - 2 * found,
        )


def word_for(table: Table) -> str:
    return "sheet" if table.unit == "row" else "layer"


def choose(tables: Sequence[Table], kinds: Sequence[Kind[Any]], file: DataFile) -> list[Choice]:
    """Each layer or sheet is of the first kind that it fits, under the first header that does."""
    layers: dict[str, list[Choice]] = {}
    for table in _named(tables, file.layer):
        layers.setdefault(table.name, []).extend(
            Choice(kind, Header(table, kind.columns, file)) for kind in kinds
        )
    nearest = [min(each, key=Choice.distance) for each in layers.values()]
    fitting = [each for each in nearest if each.fits]
    if len(nearest) > 1:
        fitting = [each for each in fitting if not each.seems_another] or fitting
    if not fitting:
        return [_only_empty(nearest, kinds, file)]
    chosen = [each for each in fitting if not each.table.empty] or fitting[:1]
    for kind in (kind for kind in kinds if not kind.several):
        if len(rivals := [each.table for each in chosen if each.kind is kind]) > 1:
            names, word = ", ".join(each.name for each in rivals), word_for(rivals[0])
            named = file.written_with(f'layer = "{rivals[0].name}"')
            raise UserError(
                f"has several {word}s of {kind.name} ({names}); name the one to use, as in {named}, "
                "or list the file once for each"
            )
    _check_named_columns(chosen, file)
    return chosen


def _named(tables: Sequence[Table], layer: str | None) -> Sequence[Table]:
    if layer is None:
        return [table for table in tables if not table.hidden] or tables
    exact = [table for table in tables if table.name == layer]
    if found := exact or [table for table in tables if table.name.strip().casefold() == layer.casefold()]:
        return found
    names = ", ".join(dict.fromkeys(table.name for table in tables))
    raise UserError(
        f"has no layer or sheet {layer!r}; " + (f"use one of {names}" if names else "leave layer out")
    )


def _only_empty(nearest: list[Choice], kinds: Sequence[Kind[Any]], file: DataFile) -> Choice:
    """With no features, GeoJSON has no headings either. Anything else that fits no kind is refused."""
    if len(nearest) == 1 and nearest[0].table.empty and not nearest[0].table.headings:
        return nearest[0]
    if fault := next((each.table.fault for each in nearest if each.table.fault), None):
        raise UserError(fault)
    best = min(nearest, key=Choice.distance, default=None)
    if not best or (best.table.line and not best.header.places.keys() & _required(best.kind)):
        names, layout = ", ".join(_required(kinds[0])), kinds[0].layout
        fixed = f"; records of a fixed width must be {layout.name}'s, with no title" if layout else ""
        raise UserError(f"has no header; add a first row that names the columns {names}{fixed}")
    raise UserError(_lack(best, len(nearest) > 1, file))


def _lack(choice: Choice, among_several: bool, file: DataFile) -> str:
    kind, table, missing = choice.kind, choice.table, choice.header.missing
    if not choice.suits:
        return f"has no {kind.shape}" + (f", only {table.shape}" if table.shape and not among_several else "")
    place = f"{word_for(table)} {table.name}: " * among_several + f"{table.unit} {table.line}: " * bool(
        table.line
    )
    headings = [heading.strip() for heading in table.headings if heading.strip()]
    return (
        f"{place}the header lacks {', '.join(missing)}; its columns are "
        f"{', '.join(headings[:_LISTED]) or 'none'}{', ...' * (len(headings) > _LISTED)}; "
        "say which is which, as in " + file.written_with(f'columns.{missing[0]} = "HEADING"')
    )


def _required(kind: Kind[Any]) -> list[str]:
    return [column.name for column in kind.columns if column.required]


def _check_named_columns(chosen: list[Choice], file: DataFile) -> None:
    known = {plain(column.name): column.name for each in chosen for column in each.kind.columns}
    used = {
        (plain(name), plain(each.table.headings[index]))
        for each in chosen
        for name, index in each.header.places.items()
    }
    for name, heading in file.columns.items():
        if plain(name) not in known:
            raise UserError(f"columns.{name}: is not a column of it; use one of {', '.join(known.values())}")
        if (plain(name), plain(heading)) not in used:
            raise UserError(f"columns.{name}: the file has no column {heading!r} to give it")
