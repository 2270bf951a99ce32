"""A secret that the configuration points to and never holds."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import PlainValidator, ValidationInfo

from keypulse.gateway.base.files import read_text
from keypulse.gateway.base.settings import UserError


@dataclass(frozen=True)
class Secret:
    value: str = field(repr=False)


def _read(reference: object, info: ValidationInfo) -> Secret:
    if isinstance(reference, Secret):
        return reference
    kind, _, name = str(reference).partition(":")
    if kind == "env":
        value = os.environ.get(name, "")
    elif kind == "file":
        try:
            value = read_text((info.context or {}).get("folder", Path()) / os.path.expandvars(name))
        except UserError as error:
            raise ValueError(str(error)) from None
    else:
        raise ValueError('a secret does not belong in this file; write "file:PATH" or "env:NAME"')
    if not value.strip():
        raise ValueError(f"{reference} is empty or not set")
    return Secret(value.strip())


SecretField = Annotated[Secret, PlainValidator(_read)]
