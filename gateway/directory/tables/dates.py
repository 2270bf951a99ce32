"""Whether a feature is in force, by the `Effective` and `Expire` of NENA's GIS data model."""

import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

from keypulse.gateway.directory.tables.columns import plain

_OF_THE_MODEL = {"nguid", "discrpagid", "serviceuri"}
"""In any other table, such a date may be that of a lease or an order."""
_FORMS = ("%m/%d/%Y", "%m/%d/%Y %H:%M", "%m/%d/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p")
_BLANK = ("", "<Null>", "NULL")


class Dates:
    def __init__(self, headings: Sequence[str], unused: Sequence[int]) -> None:
        names = [plain(heading) for heading in headings]
        dated = not _OF_THE_MODEL.isdisjoint(names)
        self.places = {names[at]: at for at in unused if dated and names[at] in ("effective", "expire")}
        self._now = time.time()

    def verdict(self, cells: Sequence[str]) -> tuple[bool, str | None]:
        """Whether to take the row, and what to warn of. Raises ValueError."""
        moments = {name: _moment(cells[at].strip()) for name, at in self.places.items() if at < len(cells)}
        effective, expire = moments.get("effective"), moments.get("expire")
        if expire and expire <= self._now:
            return False, "left out, as its Expire date has passed"
        if effective and effective > self._now:
            return False, f"left out until {time.strftime('%F %R', time.localtime(effective))}; reload then"
        soon = expire and expire < self._now + 90 * 86400
        return (
            True,
            f"expires at {time.strftime('%F %R', time.localtime(expire))}; reload then" if soon else None,
        )


@lru_cache(maxsize=1024)
def _moment(text: str) -> float | None:
    """The zero of a database's calendar stands for no date, and so does its end."""
    if text in _BLANK:
        return None
    if text.isdecimal() and len(text) >= 12:  # ArcGIS counts milliseconds.
        return min(int(text) / 1000, 2**32)
    date = _date(text)
    return date.timestamp() if 1970 < date.year < 9999 else None


def _date(text: str) -> datetime:
    for form in _FORMS:
        with suppress(ValueError):
            return datetime.strptime(text, form)
    with suppress(ValueError):
        return datetime.fromisoformat(text.replace("/", "-"))
    raise ValueError(f"{text!r} is not a date, such as 2027-01-15, for Effective or Expire")
