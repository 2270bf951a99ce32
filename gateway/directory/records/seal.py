"""An empty file beside the records, whose name says whether their key bindings can be believed.

The records cannot say so themselves once writing to them fails. Renaming a file needs no free space.
"""

from contextlib import suppress
from pathlib import Path
from typing import Literal, get_args

Ending = Literal["lost", "open", "closed"]
"""`lost`: changes to the bindings were missed. `open`: a gateway was running. `closed`: it was stopped."""


class Seal:
    def __init__(self, records: Path) -> None:
        self.says: Ending | None = None
        """None before a first run, and beside a file from release 0.1.0."""
        self._paths = {each: records.with_name(f".{records.name}-{each}") for each in get_args(Ending)}

    def read(self) -> Ending | None:
        with suppress(OSError):
            self.says = next((each for each, path in self._paths.items() if path.exists()), None)
        return self.says

    def set(self, ending: Ending) -> None:
        """If the folder cannot be changed, `says` stays as it is."""
        with suppress(OSError):
            while (said := self.read()) not in (ending, None):
                self._paths[said].replace(self._paths[ending])
            if said is None:
                self._paths[ending].touch(0o600)
            self.says = ending
