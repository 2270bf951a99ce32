"""The import paths of earlier releases. Each check has a new interpreter, where a warning is an error."""

import importlib.util
import json
from pathlib import Path

import pytest

from keypulse._moved import MOVED
from tests.api.python import python

NEED_PJSUA2 = () if importlib.util.find_spec("pjsua2") else ("sip.workers.media", "sip.workers.worker")
RELEASED = {
    path: names.split()
    for path, _, names in (
        line.partition(":") for line in Path(__file__).with_name("released.txt").read_text().splitlines()
    )
    if not path.startswith("#") and path not in NEED_PJSUA2
}

IMPORT_ALL = """
import json, sys

for path, names in json.loads(sys.argv[1]):
    exec(f"import keypulse.{path} as module")
    assert module is sys.modules[module.__name__] is eval(f"__import__('keypulse').{path}"), path
    for name in names:
        exec(f"from keypulse.{path} import {name}", {})

loaded = {id(module): module for name, module in sys.modules.items() if name.startswith("keypulse")}
files = [module.__file__ for module in loaded.values()]
assert len(files) == len(set(files)), "a file was loaded twice"
print(len(files))
"""


@pytest.mark.parametrize("order", [list, reversed], ids=["forward", "backward"])
def test_every_released_name_imports_silently_from_one_copy_of_its_module(order):
    assert int(python("-c", IMPORT_ALL, json.dumps(list(order(RELEASED.items()))))) >= len(RELEASED)


def test_each_row_leads_to_the_same_object_as_the_present_path():
    program = """
from pkgutil import resolve_name
from keypulse._moved import MOVED, ROOT
print([old for old, new in MOVED.items() if resolve_name(ROOT + old) is not resolve_name(ROOT + new)])
"""
    assert python("-c", program) == "[]\n"


def test_each_row_is_of_something_that_was_released():
    rows = [row.partition(":") for row in MOVED]
    assert [path for path, _, _ in rows if f"gateway.{path}" not in RELEASED] == []
    assert [name for path, _, name in rows if name and name not in RELEASED[f"gateway.{path}"]] == []


@pytest.mark.parametrize(
    ("statement", "present"),
    [
        ("from keypulse.gateway import config as found", "service.config"),
        ("from keypulse.gateway.spans import line as found", "base.line"),
        ("from keypulse.gateway.lab import settings as found", "sides.spans.psap"),
        ("from keypulse.gateway.trunks import office as found", "sides.trunks.outgoing"),
        ("from keypulse.gateway.trunks import formats as found", "sides.trunks.formats"),
    ],
)
def test_a_moved_module_can_be_taken_from_its_former_package(statement, present):
    assert python("-c", f"{statement}; print(found.__name__)") == f"keypulse.gateway.{present}\n"


@pytest.mark.parametrize(
    "statement",
    [
        "import keypulse.gateway.nothing",
        "import keypulse.gateway.trunks.nothing",
        "from keypulse.gateway.spans import nothing",
        "from keypulse.gateway.config import nothing",
        "from keypulse import nothing",
    ],
)
def test_what_never_existed_is_still_an_import_error(statement):
    with pytest.raises(ImportError, match="nothing"):
        exec(statement, {})
