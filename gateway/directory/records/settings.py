"""The `[store]` section."""

from pathlib import Path

from pydantic import Field

from keypulse.gateway.base.settings import PathField, Section


class StoreSettings(Section):
    path: PathField = Path("keypulse.db")
    """The SQLite file that holds calls, their events and evidence, key bindings and manual trunk states."""
    retention_days: float = Field(default=365, ge=0, le=36500)
    """Calls older than this are deleted. 0 keeps them for ever."""
    max_events: int = Field(default=2000, ge=10, le=100_000)
    """The most events kept for one call."""
    max_bytes: int = Field(default=4 * 2**20, ge=2**16, le=2**30)
    """The most that one call's events may take."""
