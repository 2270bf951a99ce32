"""Keeps the import paths of earlier releases working. An old path gives the very module that replaced it."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

ROOT = "keypulse.gateway."

MOVED = {
    # Modules and packages, below ROOT. A package takes with it whatever has no row of its own.
    "alarms": "watch.alarms",
    "alarms.metrics": "watch.console.metrics",
    "alarms.routes": "watch.console.alarm_routes",
    "alarms.watch": "watch.watchers",
    "ali": "directory.ali",
    "config": "service.config",
    "console": "watch.console",
    "console.bench": "lab.bench",
    "decode": "watch.decode",
    "destination": "base.destination",
    "endoffice": "sides.endoffice",
    "esinet": "sides.esinet",
    "events": "base.events",
    "evidence": "watch.evidence",
    "files": "base.files",
    "lab.settings": "sides.spans.psap",
    "ladder": "base.ladder",
    "locators": "service.locators",
    "logging_service": "watch.logging_service",
    "pytest_plugin": "lab.pytest_plugin",
    "records": "directory.records",
    "routing": "directory.routing",
    "routing.problems": "directory.tables.problems",
    "routing.sheet": "directory.tables.reader",
    "scenario": "lab.scenario",
    "scenario.bench": "lab.scenario.thread",
    "secret": "base.secret",
    "settings": "base.settings",
    "sizing": "lab.sizing",
    "spans": "sides.spans",
    "spans.far": "lab.far",
    "spans.line": "base.line",
    "study": "lab.study",
    "switch": "service.switch",
    "systemd": "service.systemd",
    "tandem": "sides.tandem",
    "text": "sides.text",
    "timer": "base.timer",
    "tomlfile": "base.tomlfile",
    "translation": "service.translation",
    "trunks": "sides.trunks",
    "trunks.office": "sides.trunks.outgoing",
    # Names that were changed, or that left their module. They return when it is imported by its old path.
    "config:load": "service.config:load_config",
    "console.downloads:WORKBENCH": "watch.console.downloads:MAKING",
    "esinet.settings:LocationSettings": "calls.settings:LocationSettings",
    "records.backlog:Key": "directory.records.backlog:RowId",
    "records.schema:evidence_key": "directory.records.schema:evidence_id",
    "routing.sheet:DELIMITERS": "directory.tables.delimited:DELIMITERS",
    "routing.sheet:HEADER_WITHIN": "directory.tables.table:HEADER_WITHIN",
    "scenario.bench:Bench": "lab.scenario.thread:LoopThread",
    "scenario.steps:Key": "lab.scenario.steps:Trail",
    "scenario.values:KeyedError": "lab.scenario.values:EntryError",
    "scenario.values:Keys": "lab.scenario.values:Keypresses",
    "trunks.office:TrunkOffice": "sides.trunks.outgoing:OutgoingTrunks",
}


def install() -> None:
    # First, or the usual finder would load a second copy of each module inside a package that has moved.
    sys.meta_path.insert(0, _Importer())


class _Importer:
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        new = _present_path(name.removeprefix(ROOT)) if name.startswith(ROOT) else None
        if not (found := new and find_spec(ROOT + new)):
            return None
        spec = ModuleSpec(name, self, origin=found.origin, loader_state=found.name)  # type: ignore[arg-type]
        spec.submodule_search_locations = found.submodule_search_locations
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        """An import returns whatever it finds in `sys.modules` afterwards."""
        assert placeholder.__spec__
        module = sys.modules[placeholder.__name__] = import_module(placeholder.__spec__.loader_state)
        _restore_names(placeholder.__name__.removeprefix(ROOT), module)


def _present_path(old: str) -> str | None:
    if old in MOVED:
        return MOVED[old]
    package, _, rest = old.partition(".")
    return f"{MOVED[package]}.{rest}" if package in MOVED else None


def _restore_names(old: str, module: ModuleType) -> None:
    """`from PACKAGE import MODULE` goes by the package's present name, so a package sees to its modules."""
    for was, now in MOVED.items():
        path, _, name = was.partition(":")
        if name and path == old:
            home, _, new_name = now.partition(":")
            setattr(module, name, getattr(import_module(ROOT + home), new_name))
        elif name and path.startswith(f"{old}."):
            import_module(ROOT + path)
        elif path.startswith(f"{old}."):
            vars(module)["__getattr__"] = partial(_former_module, old)


def _former_module(package: str, name: str) -> ModuleType:
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {ROOT + package!r} has no attribute {name!r}")
    return import_module(f"{ROOT}{package}.{name}")
