"""The names that `keypulse` declares, and the programs of docs/python.md."""

import re

import pytest

import keypulse
from keypulse import UserError, load_config, translate
from keypulse.gateway.base import events
from keypulse.gateway.service.translation import read_saved
from tests import ROOT
from tests.api.python import python
from tests.manual import DOCS, blocks, code_in, example, rows_under
from tests.peers import needs_pjsua2

PAGE = DOCS / "python.md"
COUNTY = ROOT / "deploy" / "county"
PROGRAMS = dict(
    re.fullmatch(r"\$ python (\S+)\n(.*)", each, re.DOTALL).groups() for each in blocks(PAGE, "console")
)


@pytest.mark.parametrize(
    "name",
    ["show_spill.py", *(pytest.param(each, marks=needs_pjsua2) for each in ("watch_call.py", "transfer.py"))],
)
def test_each_program_prints_what_the_page_shows(name, tmp_path):
    for file in name, "keypulse.toml":
        (tmp_path / file).write_text(example(PAGE, file))
    assert python(name, cwd=tmp_path) == PROGRAMS[name]


def test_the_page_lists_the_names_that_are_declared():
    listed = [name.partition("(")[0] for row in rows_under(PAGE, "Names") for name in code_in(row[0])]
    assert sorted(listed) == sorted(keypulse.__all__)
    assert [name for name in listed if getattr(keypulse, name).__name__ != name] == []


def test_the_page_lists_all_that_a_lab_has():
    listed = [name.partition("(")[0] for row in rows_under(PAGE, "`Lab` has") for name in code_in(row[0])]
    assert {*listed, "patience"} == {name for name in dir(keypulse.Lab()) if not name.startswith("_")}


def test_every_kind_of_event_is_declared():
    kinds = [each for each in events.Event.__subclasses__() if each.__module__ == events.__name__]
    assert kinds
    assert [each for each in kinds if each.__name__ not in keypulse.__all__] == []


def test_a_name_is_loaded_only_when_it_is_used():
    show = (
        "print(sorted({name.split('.')[2] for name in sys.modules if name.startswith('keypulse.gateway.')}))"
    )
    program = f"import sys, keypulse; {show}; keypulse.UserError; {show}"
    assert python("-c", program).splitlines() == ["[]", "['base']"]


@pytest.mark.parametrize("name", ["wireless.sip", "address.xml"])
def test_translate_takes_a_file_in_any_form(name):
    path, config = COUNTY / "calls" / name, load_config(str(COUNTY / "keypulse.toml"))
    forms = path, str(path), path.read_bytes(), read_saved(path)
    first, *others = (translate(saved, config) for saved in forms)
    assert first.record.location
    assert first.record.warnings == []
    for other in others:
        assert (other.spill, other.record.callback) == (first.spill, first.record.callback)
        assert (other.record.location, other.record.warnings) == (first.record.location, [])


def test_translate_names_a_missing_file_and_an_unknown_source(tmp_path):
    config = load_config(COUNTY / "keypulse.toml")
    with pytest.raises(UserError, match=r"gone\.sip"):
        translate(tmp_path / "gone.sip", config)
    with pytest.raises(UserError, match=r"no \[sources\.nobody\]"):
        translate(COUNTY / "calls" / "wireless.sip", config, "nobody")
