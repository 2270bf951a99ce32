"""The manual's tables of settings say what the models say."""

import re
import tomllib
from collections import Counter
from dataclasses import dataclass
from typing import get_args, get_origin

import pytest
from pydantic.fields import FieldInfo

from keypulse import Config, Outcome
from keypulse.gateway.base.settings import Section
from tests.manual import DOCS, PAGES, blocks, code_in, rows_under, tables

HEADING = re.compile(r"`\[+([\w.]+)\]+`")
NAME = "NAME"
"""In a path, for whatever the user calls an entry."""


@dataclass(frozen=True)
class Setting:
    owner: type
    """The model that declares it. Sections that share a model are described once."""
    field: FieldInfo


def nested(annotation):
    yield annotation
    for each in get_args(annotation):
        yield from nested(each)


def models_in(field):
    return [each for each in nested(field.annotation) if isinstance(each, type) and issubclass(each, Section)]


def walk(model, prefix=""):
    for name, field in model.model_fields.items():
        owner = next(each for each in reversed(model.__mro__) if name in getattr(each, "model_fields", ()))
        yield prefix + name, Setting(owner, field)
        named = f".{NAME}" if get_origin(field.annotation) is dict else ""
        for inner in models_in(field):
            yield from walk(inner, f"{prefix}{name}{named}.")


SETTINGS = dict(walk(Config))


def documented(pages):
    """Each setting's path, with the default that its row gives."""
    for heading, *rows in (table for page in pages for table in tables(page)):
        if section := HEADING.fullmatch(heading[0]):
            prefix = re.sub(r"\b[A-Z]+\b", NAME, section[1])
            for names, default, *_ in rows:
                paths = [f"{prefix}.{name}" for name in code_in(names)]
                defaults = default.split(", ") if len(paths) > 1 else [default]
                yield from zip(paths, defaults * len(paths) if len(defaults) == 1 else defaults, strict=True)


def as_toml(value):
    if isinstance(value, tuple | list):
        return [as_toml(each) for each in value]
    return value if isinstance(value, int | float | dict | None) else str(value)


def agrees(written, field):
    """Words such as `none` or `Built in` can describe only a default that is empty."""
    if field.is_required() or written == "required":
        return field.is_required() and written == "required"
    default = as_toml(field.get_default(call_default_factory=True))
    try:
        value = tomllib.loads(f"value = {written.strip('`')}")["value"]
    except tomllib.TOMLDecodeError:
        return default in (None, "", [], {})
    return value == default and isinstance(value, bool) == isinstance(default, bool)


def mistakes(pages):
    rows = list(documented(pages))
    counts = Counter(path for path, _ in rows)
    yield from (f"{path} is listed twice" for path in counts if counts[path] > 1)
    for path, written in rows:
        if path not in SETTINGS:
            yield f"{path} is not a setting"
        elif not agrees(written, SETTINGS[path].field):
            yield f"{path} is not {written} by default"


def undocumented(pages):
    def identity(path):
        return SETTINGS[path].owner, path.rpartition(".")[2]

    covered = {identity(path) for path, _ in documented(pages) if path in SETTINGS}
    values = (path for path, setting in SETTINGS.items() if not models_in(setting.field))
    return [path for path in values if identity(path) not in covered]


def unknown_in(table, prefix=""):
    for name, value in table.items():
        if (path := prefix + name) not in SETTINGS:
            yield path
        elif models_in(field := SETTINGS[path].field):
            named = get_origin(field.annotation) is dict
            for entry in value.values() if named else value if isinstance(value, list) else [value]:
                inner = entry if isinstance(entry, dict) else {}  # A data file may be a bare path.
                yield from unknown_in(inner, f"{path}.{NAME}." if named else f"{path}.")


def test_every_row_is_a_setting_with_its_default():
    assert list(mistakes(PAGES)) == []


def test_every_setting_has_a_row():
    assert undocumented(PAGES) == []


def test_every_table_of_defaults_names_its_section():
    headings = [table[0] for page in PAGES for table in tables(page)]
    assert [
        each for each in headings if each[1].startswith("Default") and not HEADING.fullmatch(each[0])
    ] == []


def test_each_section_is_listed_once():
    rows = rows_under(DOCS / "configuration.md", "Section")
    listed = [re.match(r"\[(\w+)", name)[1] for row in rows for name in code_in(row[0])]
    assert sorted(listed) == sorted(Config.model_fields)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=lambda page: page.name)
def test_examples_use_only_settings_that_exist(page):
    assert [path for block in blocks(page, "toml") for path in unknown_in(tomllib.loads(block))] == []


def test_every_outcome_is_explained():
    listed = [name for row in rows_under(DOCS / "records.md", "Outcome") for name in code_in(row[0])]
    assert sorted(listed) == sorted([*Outcome, "interrupted", "live"])


def test_the_checks_find_what_is_wrong(tmp_path):
    (page := tmp_path / "page.md").write_text(
        "| `[text]` | Default |\n|---|---|\n"
        "| `linger`, `transcript` | 61, 0 |\n| `lingers` | 60 |\n| `linger` | Never |\n\n"
        "| `[groups.NAME]` | Default |\n|---|---|\n"
        '| `format` | none |\n| `npd` | required |\n| `hunt` | `"round-robin"` |\n'
    )
    assert list(mistakes([page])) == [
        "text.linger is listed twice",
        "text.linger is not 61 by default",
        "text.transcript is not 0 by default",
        "text.lingers is not a setting",
        "text.linger is not Never by default",
        "groups.NAME.format is not none by default",
        "groups.NAME.npd is not required by default",
    ]
    assert {"groups.NAME.hunt", "groups.NAME.timing"} & {*undocumented([page])} == {"groups.NAME.timing"}
    example = {"groups": {"a": {"timers": {"gaurd": 1, "guard": 1}}}, "ali": {"steering": [{"too": ""}]}}
    assert list(unknown_in(example)) == ["groups.NAME.timers.gaurd", "ali.steering.too"]
