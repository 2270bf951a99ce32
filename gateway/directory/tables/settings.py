"""How the configuration names a data file."""

from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Discriminator, Field, Tag

from keypulse.gateway.base.settings import PathField, Section


class DataFile(Section):
    """A file, and what cannot be told from it."""

    path: PathField
    layer: str | None = None
    """The layer or the sheet."""
    columns: dict[str, str] = Field(default={})
    """Our name for a column -> its heading in the file."""
    ignore: tuple[str, ...] = ()
    """Headings that do not mean what they seem to."""
    crs: str | None = None
    """The coordinate system, such as `EPSG:2274`, in place of the file's own."""

    def written_with(self, setting: str) -> str:
        """For advice: how the configuration would name the file with that setting."""
        return f'{{ path = "{self.path.name}", {setting} }}'


File = Annotated[
    Annotated[PathField, Tag("a path")] | Annotated[DataFile, Tag("a table")],
    Discriminator(lambda value: "a table" if isinstance(value, dict | DataFile) else "a path"),
]
Files = Annotated[
    tuple[File, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str | dict | Path | DataFile) else value),
]
