"""The configuration of a scenario's own gateway: a small county, with the scenario's settings over it."""

import re
import tomllib
from collections.abc import Callable, Mapping
from functools import reduce
from importlib.resources import files
from pathlib import Path
from typing import Any

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.secret import Secret
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.base.tomlfile import validate
from keypulse.gateway.lab.scenario.steps import ScenarioError
from keypulse.gateway.service.config import Config
from keypulse.gateway.sides.spans.impairments import ProfileName

_SIP = re.compile(r"sips?:([^@;:]*)[^;]*(;.*)?", re.DOTALL)


class Blueprint:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._county = tomllib.loads(files(__package__).joinpath("data/gateway.toml").read_text())
        self.settings: Json = {}
        """The scenario's own."""
        self.line: ProfileName | None = None
        """For every span that names no profile itself."""
        self.far_ends: dict[str, Json] = {}
        """The settings for each simulated service, whose addresses stay as they are."""

    def add(self, settings: Mapping[str, Any]) -> None:
        """A name at the top may be dotted, as in TOML."""
        for dotted, value in settings.items():
            self.settings = _laid(self.settings, _nested(dotted, value), dotted)

    def change(self, settings: Mapping[str, Any]) -> None:
        """The same, but they may replace what is set."""
        for dotted, value in settings.items():
            self.settings = _laid(self.settings, _nested(dotted, value))

    def add_tandem(self, name: str, number: int) -> None:
        """`number` counts the tandems from 1."""
        tandem = {
            "m3ua": "tcp-listen:127.0.0.1:0",
            "point_code": "1-1-1",
            "peer_point_code": f"2-2-{number}",
            "circuits": {f"{name}-t1:1-4": 1},
            "pani": [f"919-211-{number:02}00..99"],
        }
        self._provision(name, "tandems", tandem)

    def add_office(self, name: str) -> None:
        self._provision(name, "offices", {"format": "cama", "npa": "919", "trunks": [f"{name}-t1:1-4"]})

    def config(self, phones: str, sip_calls: int, scratch: Path) -> Config:
        """Every `sip:` destination leads to the address `phones`, whatever host it names."""
        ours = {"sip": {"max_calls": sip_calls}, "store": {"path": str(scratch / "calls.db")}}
        settings = _readdressed(self.settings, lambda found: f"sip:{found[1]}@{phones}{found[2] or ''}")
        far_ends: Json = reduce(_joined, self.far_ends.values(), {})
        settings = reduce(_laid, (self._county, ours, far_ends, _with_secrets(settings)))
        if self.line and isinstance(settings["spans"], Mapping):
            lines = {name: {"impairments": {"profile": self.line}} for name in settings["spans"]}
            settings = _laid({"spans": lines}, settings)
        try:
            config = validate(Config, settings, "", self._folder)
        except UserError as error:
            problem = str(error).splitlines()[0].removeprefix(": ")
            raise ScenarioError(problem, problem.partition(": ")[0].replace('"', "")) from None
        for name, span in config.spans.items():
            if span.type != "loop":
                fix = "start that gateway with `keypulse run`, and aim the scenario at it with --against"
                raise ScenarioError(f"spans.{name}: is not a loop; {fix}", f"spans.{name}.type")
        return config

    def _provision(self, name: str, section: str, settings: Json) -> None:
        span = {f"{name}-t1": {"type": "loop"}}
        self._county = _laid(self._county, {"spans": span, section: {name: settings}})


def _nested(dotted: str, value: Any) -> Any:
    return reduce(lambda inner, name: {name: inner}, reversed(dotted.split(".")), value)


def _laid(under: Any, over: Any, only_once: str | None = None) -> Any:
    """Table by table. With `only_once`, the setting to blame, nothing may be replaced."""
    if isinstance(under, Mapping) and isinstance(over, Mapping):
        return {**under} | {str(name): _laid(under.get(str(name)), over[name], only_once) for name in over}
    if only_once and under is not None:
        raise ScenarioError(f"{only_once}: sets something that is already set; remove one", only_once)
    return _laid({}, over) if isinstance(over, Mapping) else over


def _joined(one: Any, other: Any) -> Any:
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return {**one} | {name: _joined(one.get(name), other[name]) for name in other}
    return one + other if isinstance(one, list) else other


def _with_secrets(value: Any, setting: object = None) -> Any:
    """A password that only the lab's phones will see may be written out."""
    if isinstance(value, Mapping):
        return {name: _with_secrets(each, name) for name, each in value.items()}
    written_out = setting == "password" and isinstance(value, str) and not value.startswith(("file:", "env:"))
    return Secret(value) if written_out else value


def _readdressed(value: Any, change: Callable[[re.Match[str]], str]) -> Any:
    if isinstance(value, Mapping):
        return {_readdressed(name, change): _readdressed(each, change) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_readdressed(each, change) for each in value]
    found = _SIP.fullmatch(value.strip()) if isinstance(value, str) else None
    return change(found) if found else value
