"""A scenario file as calls to a `Lab`. Every mistake that can be found without running it is found here."""

import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.scenario.comments import Cut
from keypulse.gateway.lab.scenario.document import Document, read
from keypulse.gateway.lab.scenario.lab import Lab
from keypulse.gateway.lab.scenario.steps import ScenarioError, admitted, advice, parameters, steps_of
from keypulse.gateway.lab.scenario.values import Seconds

LIBRARY = Path(str(files(__package__))) / "data" / "library"

_PARTIES = {
    "phones": "phone",
    "tandems": "tandem",
    "offices": "office",
    "services": "service",
    "psaps": "psap",
}
_SECTIONS = ["about", "gateway", *_PARTIES, "patience", "steps"]
_GATEWAY_SECTIONS = ("gateway", "tandems", "offices")


@dataclass(frozen=True)
class Step:
    line: int
    text: str
    perform: Callable[[], None]


@dataclass(frozen=True)
class Script:
    path: Path
    about: str
    lab: Lab
    steps: list[Step]
    unapplied: bool
    """It has gateway settings, and is aimed at a running gateway."""
    warnings: tuple[str, ...] = ()


def library() -> dict[str, Path]:
    return {path.stem: path for path in sorted(LIBRARY.glob("*.yaml"))}


def load(path: Path, against: Path | None = None) -> Script:
    """Raises UserError, with a line for each mistake."""
    document = read(path)
    data = document.data if isinstance(document.data, dict) else {}
    for name in data:
        if name not in _SECTIONS:
            raise document.error(f"{name!r} is not a section{advice(name, _SECTIONS)}", document.line(name))
    if not data.get("steps"):
        raise document.error("there are no steps; `keypulse scenario --show call` prints an example", 1)
    lab = Lab(against, folder=path.parent)
    _declare(document, lab)
    about = " ".join(_expect(document, str, "a sentence", "about").split())
    steps = _steps(document, lab)
    _doubt_settings(document)
    warnings = tuple(text for _, text in sorted(document.warnings.items()))
    return Script(path, about, lab, steps, bool(against and data.get("gateway")), warnings)


def _doubt_settings(document: Document) -> None:
    for trail, cut in document.cuts.items():
        if trail[0] not in ("steps", "phones"):
            cut.doubt_setting()


def _declare(document: Document, lab: Lab) -> None:
    if "patience" in document.data:
        try:
            lab.patience = TypeAdapter(Seconds).validate_python(document.data["patience"])
        except ValidationError:
            raise document.error("patience: must be up to 600 seconds", document.line("patience")) from None
    with _blaming(document, "gateway"):
        lab.configure(_expect(document, dict, "a table of settings", "gateway"))
    for section, method in _PARTIES.items():
        if section == "psaps":
            with _blaming_settings(document):
                lab._check()
        for entry, name, options in _parties(document, section):
            with _blaming(document, section, entry):
                getattr(lab, method)(name, **options)


def _parties(document: Document, section: str) -> Iterator[tuple[str | int, Any, dict[str, Any]]]:
    """A section is a table of parties, or a list of bare names."""
    parties = document.data.get(section) or {}
    if isinstance(parties, dict):
        for name in parties:
            yield name, name, _expect(document, dict, "a table of options, or nothing", section, name)
        return
    for index, name in enumerate(parties if isinstance(parties, list) else _split(parties)):
        if not isinstance(name, str):
            raise document.error("write a party with options without a dash", document.line(section, index))
        yield index, name, {}


def _steps(document: Document, lab: Lab) -> list[Step]:
    steps, mistakes = [], []
    for index, entry in enumerate(_expect(document, list, "a list, with a dash before each step", "steps")):
        try:
            steps.append(_step(document, lab, index, entry))
        except UserError as error:
            mistakes.append(str(error))
    if mistakes:
        raise UserError("\n".join(mistakes))
    return steps


def _step(document: Document, lab: Lab, index: int, entry: Any) -> Step:
    """`PARTY VERB`, with an optional value. Options go under it or beside it."""
    line = document.line("steps", index)
    if not entry or isinstance(entry, list):
        raise document.error("a step is a party and a verb, such as `county answers`", line)
    (sentence, value), *beside = entry.items() if isinstance(entry, dict) else [(entry, "")]
    try:
        method = _method(lab, sentence)
        args, options = _arguments(method, value)
        if twice := options.keys() & dict(beside):
            raise ScenarioError(f"{min(twice)!r} is given twice; remove one", min(twice))
        options |= dict(beside)
        admitted(inspect.unwrap(method), lab._party(sentence.split()[0]), args, options)
    except ScenarioError as error:
        under = error.trail[:1] and ("steps", index, error.trail[0]) not in document.lines
        trail = ("steps", index, *[sentence] * bool(under), *error.trail)
        raise document.error(str(error), document.line(*trail)) from None
    text = (
        sentence + (f": {_flow(value)}" if value else "") + "".join(f", {k}: {_flow(v)}" for k, v in beside)
    )
    return Step(line, text, partial(method, *args, **options))


def _method(lab: Lab, sentence: str) -> Callable[..., None]:
    name, *words = sentence.split() or [""]
    party, verb = lab._party(name), " ".join(words)
    if verb in (verbs := steps_of(type(party))):
        method: Callable[..., None] = getattr(party, verb.replace(" ", "_"))
        return method
    if not verb:
        raise ScenarioError(f"say what {name} does{advice(verb, verbs)}")
    for known in verbs:
        if rest := re.fullmatch(rf"{known}[ :]+(.+)", verb):
            raise ScenarioError(f"a colon and a space go before the value: `{name} {known}: {rest[1]}`")
    raise ScenarioError(f"{name} has no step {verb!r}{advice(verb, verbs)}")


def _arguments(method: Callable[..., None], value: Any) -> tuple[list[Any], dict[str, Any]]:
    first = next(iter(parameters(inspect.unwrap(method))), None)
    if isinstance(value, dict) and not (first and first.kind is first.POSITIONAL_ONLY):
        return [], dict(value)
    if isinstance(value, str) and first and first.name == "sound":
        return _split(value), {}
    if isinstance(value, Cut) and first and first.default is first.empty:
        return [value], {}
    return value if isinstance(value, list) else [value] if value != "" else [], {}


def _split(text: str) -> list[str]:
    return [name for name in re.split(r" *,(?: and)? +| *,| +(?:and|or) +", text.strip()) if name]


def _expect(document: Document, kind: type, what: str, *trail: str) -> Any:
    value = document.data
    for step in trail:
        value = value.get(step, "")
    if value != "" and not isinstance(value, kind):
        raise document.error(f"{trail[-1]}: must be {what}", document.line(*trail))
    return value or kind()


@contextmanager
def _blaming(document: Document, *trail: str | int) -> Iterator[None]:
    try:
        yield
    except ScenarioError as error:
        raise document.error(str(error), document.line(*trail, *error.trail)) from None


@contextmanager
def _blaming_settings(document: Document) -> Iterator[None]:
    """Finds the line that comes nearest to the dotted name in a configuration error."""
    try:
        yield
    except ScenarioError as error:
        wanted = str(error.trail[0]).split(".")

        def nearness(trail: tuple[str | int, ...]) -> tuple[int, int]:
            names = ".".join(map(str, trail[1:] if trail[:1] == ("gateway",) else trail)).split(".")
            shared = next(
                (n for n, pair in enumerate(zip(names, wanted, strict=False)) if len({*pair}) > 1), None
            )
            return min(len(names), len(wanted)) if shared is None else shared, -len(trail)

        trails = [trail for trail in document.lines if trail and trail[0] in (*_GATEWAY_SECTIONS, "phones")]
        nearest = max(trails, key=nearness, default=())
        line = document.line(*nearest) if nearness(nearest)[0] else document.line("gateway")
        raise document.error(str(error), line) from None


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{name}: {_flow(each)}' for name, each in value.items())}}}"
    return f"[{', '.join(map(_flow, value))}]" if isinstance(value, list) else " ".join(value.split())
