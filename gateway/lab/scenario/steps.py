"""What makes a method a step. Its name and signature are all there is to its YAML form too."""

import difflib
import inspect
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from functools import cache, partial, wraps
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, get_type_hints

from pydantic import TypeAdapter, ValidationError

from keypulse.gateway.base.settings import UserError

P = ParamSpec("P")
Who = TypeVar("Who", bound="Performer")
Method = TypeVar("Method", bound=Callable[..., object])
Trail = tuple[str | int, ...]
"""The names and indexes that lead to a value in a scenario."""


class ScenarioError(UserError):
    """A mistake in the scenario itself. `trail` leads to the value at fault."""

    def __init__(self, text: str, *trail: str | int) -> None:
        super().__init__(text)
        self.trail: Trail = trail

    @property
    def key(self) -> Trail:
        """The name that 0.1.0 gave to `trail`."""
        return self.trail


class StepError(AssertionError):
    """A step that did not hold."""

    def __init__(self, expected: str, seen: str) -> None:
        super().__init__(f"{_field('expected', expected)}\n{_field('seen', seen)}")
        self.expected = expected
        self.seen = seen


class Director(Protocol):
    """What runs a party's steps, and is the context in which their values are read."""

    def _perform(
        self, step: Callable[[], Coroutine[Any, Any, None]], acts: bool, within: float | None
    ) -> None: ...


class Performer(Protocol):
    @property
    def _lab(self) -> Director: ...


def action(
    method: Callable[Concatenate[Who, P], Coroutine[Any, Any, None]],
) -> Callable[Concatenate[Who, P], None]:
    """Something that a party does. Time bounds count from the end of the latest."""
    return _step(method, acts=True)


def expectation(
    method: Callable[Concatenate[Who, P], Coroutine[Any, Any, None]],
) -> Callable[Concatenate[Who, P], None]:
    """Something that must come true. The method takes `within`, and leaves it to the lab to enforce."""
    return _step(method, acts=False)


def needing(check: Callable[[Any, Mapping[str, Any]], None]) -> Callable[[Method], Method]:
    """`check` takes the party and the step's values by name, and raises ScenarioError if it cannot be done.

    A file's steps are so checked before any is run.
    """

    def mark(method: Method) -> Method:
        method.__dict__["check"] = check
        return method

    return mark


def admitted(
    method: Callable[..., object], party: Performer, args: Sequence[object], kwargs: Mapping[str, object]
) -> tuple[list[Any], dict[str, Any]]:
    """As `checked`, for a step that this party can take."""
    values, options = checked(method, party._lab, args, kwargs)
    if check := getattr(method, "check", None):
        check(party, inspect.signature(method).bind(party, *values, **options).arguments)
    return values, options


def _step(
    method: Callable[Concatenate[Who, P], Coroutine[Any, Any, None]], *, acts: bool
) -> Callable[Concatenate[Who, P], None]:
    @wraps(method)
    def perform(party: Who, /, *args: P.args, **kwargs: P.kwargs) -> None:
        __tracebackhide__ = True
        values, options = admitted(method, party, args, kwargs)
        party._lab._perform(partial(method, party, *values, **options), acts, options.get("within"))

    perform.__dict__["is_step"] = True
    return perform


def steps_of(kind: type) -> dict[str, Callable[..., None]]:
    """By their names in YAML."""
    members = inspect.getmembers(kind, lambda member: hasattr(member, "is_step"))
    return {name.replace("_", " "): member for name, member in members}


def parameters(method: Callable[..., object]) -> list[inspect.Parameter]:
    return list(inspect.signature(method).parameters.values())[1:]


def checked(
    method: Callable[..., object], lab: object, args: Sequence[object], kwargs: Mapping[str, object]
) -> tuple[list[Any], dict[str, Any]]:
    """The arguments for a method, in the types that it declares. Raises ScenarioError."""
    every = parameters(method)
    places = [each.name for each in every if each.kind <= each.POSITIONAL_OR_KEYWORD]
    places += [each.name for each in every if each.kind is each.VAR_POSITIONAL] * max(len(args), 1)
    named = [each.name for each in every if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    verb = method.__name__.replace("_", " ")
    if len(args) > len(places):
        raise ScenarioError(f"{verb!r} takes {'one value' if places else 'no value'}{_options(named)}")
    for name in kwargs:
        if name not in named or name in places[: len(args)]:
            free = [each for each in named if each not in places[: len(args)]]
            raise ScenarioError(f"{verb!r} has no option {name!r}{advice(name, free)}", name)
    needed = [each.name for each in every if each.default is each.empty and each.name in places]
    if missing := [name for name in needed[len(args) :] if name not in kwargs]:
        raise ScenarioError(f"{verb!r} needs a value: the {missing[0]}")
    convert = partial(_convert, inspect.unwrap(method), lab)
    trails = [(index,) * (len(args) > 1) for index in range(len(args))]
    return (
        [convert(name, value, *trail) for name, value, trail in zip(places, args, trails, strict=False)],
        {name: convert(name, value, name) for name, value in kwargs.items()},
    )


def advice(wrong: str, known: Iterable[str]) -> str:
    """The end of a sentence that refuses a name."""
    names = list(known)
    if close := difflib.get_close_matches(wrong.lower(), names, n=1):
        return f"; did you mean {close[0]!r}?"
    return f"; use one of: {', '.join(names)}" if names else "; remove it"


def _convert(method: Callable[..., object], lab: object, name: str, value: object, *trail: str | int) -> Any:
    try:
        return _adapter(method, name).validate_python(value, context=lab)
    except ValidationError as error:
        problem = error.errors()[0]
        reason = problem.get("ctx", {}).get("error")
        text = reason or f"{problem['msg'].replace('Input should', 'must')}, not {problem['input']!r}"
        raise ScenarioError(
            f"{name}: {text}", *trail, *problem["loc"], *getattr(reason, "trail", ())
        ) from None


@cache
def _adapter(method: Callable[..., object], name: str) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(method, include_extras=True)[name])


def _options(names: Sequence[str]) -> str:
    return f"; its options are {', '.join(names)}" if names else ""


def _field(name: str, text: str) -> str:
    return f"{name + ':':10}" + text.replace("\n", "\n" + " " * 10)
