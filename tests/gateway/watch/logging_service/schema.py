"""NENA's description of the logging service, from the folder that NENA_SCHEMAS names."""

import functools
import os
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft4Validator, Draft202012Validator

FOLDER = Path(os.environ.get("NENA_SCHEMAS", "/nonexistent"))
DESCRIPTION = FOLDER / "Logging-Service" / "loggingservice.yaml"

needs_schema = pytest.mark.skipif(not DESCRIPTION.exists(), reason="NENA_SCHEMAS has no Logging-Service")


@functools.cache
def components():
    return yaml.load(DESCRIPTION.read_text(), yaml.CSafeLoader)["components"]


def faults(event):
    """What the schema of the event's own type objects to."""
    name = event["logEventType"]
    schema = {"allOf": [{"$ref": f"#/components/schemas/{name}"}], "components": components()}
    validator = Draft4Validator(schema, format_checker=Draft202012Validator.FORMAT_CHECKER)
    return [f"{name}: {error.message}" for error in validator.iter_errors(event)]
