"""Reads a TOML file into a model, and puts whatever is wrong with it in the file's own terms."""

import difflib
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from keypulse.gateway.base.files import read_text
from keypulse.gateway.base.settings import UserError

Model = TypeVar("Model", bound=BaseModel)

_ADVICE = {
    "missing": "is missing; add it",
    "tuple_type": "must be a list; put it in square brackets",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "model_attributes_type": "must be a table",
    "string_type": "must be a string; put it in quotes",
    "too_short": "is empty; it needs at least one entry",
    "string_pattern_mismatch": "has a character that is not allowed; it must match {pattern}",
    "union_tag_not_found": "has no {discriminator}; add it",
    "union_tag_invalid": "has the unknown {discriminator} {tag!r}; use one of {expected_tags}",
    "value_error": "{error}",
}


def read_model(model: type[Model], path: Path) -> Model:
    text = read_text(path)
    try:
        data = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(f"{path}: is not valid TOML: {error}{_hidden_cause(text, str(error))}") from None
    return validate(model, data, str(path), path.absolute().parent)


def validate(model: type[Model], data: object, origin: str, folder: Path) -> Model:
    """`origin` starts each line of the error. Paths are relative to `folder`."""
    try:
        return model.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        # A list whose only entry is wrong is reported as empty too.
        found = error.errors()
        problems = [each for each in found if not (each["type"] == "too_short" and each["input"])]
        lines = [line for each in problems for line in _describe(each, model, data).splitlines()]
        raise UserError("\n".join(f"{origin}: {line}" for line in lines)) from None


def _hidden_cause(text: str, error: str) -> str:
    """A curly quote or a no-break space, pasted from a document, looks like the right character."""
    place = re.search(r"line (\d+), column (\d+)", error)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    return "" if found.isascii() else f"; retype the {unicodedata.name(found, 'character').lower()} there"


def _describe(error: ErrorDetails, model: type[BaseModel], data: object) -> str:
    setting = _setting_of(error, data)
    if error["type"] == "extra_forbidden":
        known = _known_names(model, error["loc"][:-1])
        close = difflib.get_close_matches(str(error["loc"][-1]), known, n=1)
        advice = f"did you mean {close[0]}?" if close else f"use one of {', '.join(known)}"
        return f"{setting}: is not a setting; {advice}"
    if template := _ADVICE.get(error["type"]):
        text = template.format(**error.get("ctx", {}))
    else:
        text = f"{error['msg'].replace('Input should', 'must')}, not {error['input']!r}"
    return f"{setting}: {text}" if setting else text


def _setting_of(error: ErrorDetails, data: Any) -> str:
    """Its dotted name, without the steps that pydantic adds for unions and for the names in a table."""
    steps = []
    for step in error["loc"]:
        if isinstance(data, dict) and (step in data or step == error["loc"][-1]) and step != "[key]":
            steps.append(str(step))
            data = data.get(step)
        elif isinstance(data, list) and isinstance(step, int):
            data = data[step]
    return ".".join(steps)


def _known_names(model: type[BaseModel], steps: tuple[int | str, ...]) -> list[str]:
    candidates = [model]
    for step in steps:
        fields = [each.model_fields[str(step)] for each in candidates if step in each.model_fields]
        tagged = [
            each
            for each in candidates
            if (tag := each.model_fields.get("type")) and step in get_args(tag.annotation)
        ]
        candidates = (
            tagged or [found for field in fields for found in _models(field.annotation)] or candidates
        )
    return list(dict.fromkeys(name for each in candidates for name in each.model_fields))


def _models(annotation: object) -> list[type[BaseModel]]:
    if not get_origin(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models(argument)]
