"""One thing that is true of the host."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    subject: str
    text: str
    """Unless it is `ok`, it ends with what mends it."""
    state: Literal["ok", "warning", "fault"] = "ok"
    """A fault stops the gateway from starting. With a warning it starts, and may fall short."""
