"""The wireless delivery modes (NENA 03-002 section 1.15), as data."""

from dataclasses import dataclass
from typing import Literal

ModeName = Literal["cas", "ncas", "ncas20", "wcm", "wcm20", "hybrid"]


@dataclass(frozen=True, kw_only=True)
class Mode:
    key: Literal["always", "located", "never"]
    """When a call that brought no key, and whose callback fits the trunk, takes one from the pool."""
    key_alone: bool = False
    """The key replaces the callback on the trunk."""
    static: bool = False
    """A bid for a tower's ESRD gets the sector's record, not the call's."""

    @property
    def needs_two_numbers(self) -> bool:
        return self.key == "always" and not self.key_alone


PLAIN = Mode(key="located")

# Phase I and Phase II have their own names for the same spill. The screen follows what the call brought.
MODES: dict[ModeName, Mode] = {
    "cas": Mode(key="always", static=True),
    "ncas": Mode(key="always", key_alone=True),
    "wcm": Mode(key="always", key_alone=True),
    "ncas20": Mode(key="always"),
    "wcm20": Mode(key="always"),
    "hybrid": Mode(key="never", static=True),
}
