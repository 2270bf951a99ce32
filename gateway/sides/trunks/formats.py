"""The four spill formats, as data (NENA 03-002 section 2.1.1; the DMS-100 table E911NPD)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

FormatName = Literal["npd8", "npa10", "emf10", "emf20"]

ANONYMOUS = "0009110000"


@dataclass(frozen=True)
class Spill:
    """Words such as `KP`, `40`, `9195550100`, `STP`."""

    words: tuple[str, ...]

    @property
    def symbols(self) -> list[str]:
        return [symbol for word in self.words for symbol in (word if word.isdigit() else [word])]

    def __str__(self) -> str:
        return " ".join(self.words)


@dataclass(frozen=True, kw_only=True)
class Format:
    """Each template is a spill. In it, `ii` is 40 or 44, `npd` is 0 to 7, and `line` is NXX-XXXX."""

    one: str
    two: str | None = None
    test: str | None = None

    @property
    def needs_npd(self) -> bool:
        return "{npd}" in self.one

    def fits(self, number: str, npds: Sequence[str]) -> bool:
        return not self.needs_npd or number[:3] in npds

    def forms(self, number: str, npds: Sequence[str]) -> list[str]:
        """A number that fits, as a bid may give it: whole, and as its NPD and seven digits if it went so."""
        return [number, f"{npds.index(number[:3])}{number[3:]}"] if self.needs_npd else [number]

    def spill(self, ani: str, pani: str | None = None, *, flashing: bool, npds: Sequence[str] = ()) -> Spill:
        """`ani` must fit, or be a failure form, which is sent with NPD 0 when its area code has none."""
        npd = npds.index(ani[:3]) if ani[:3] in npds else 0
        template = self.two if pani and self.two else self.one
        text = template.format(ani=ani, pani=pani, line=ani[3:], ii=40 + 4 * flashing, npd=npd + 4 * flashing)
        return Spill(tuple(text.split()))

    @property
    def test_spill(self) -> Spill | None:
        return Spill(tuple(self.test.split())) if self.test else None


FORMATS: dict[FormatName, Format] = {
    "npd8": Format(one="KP {npd} {line} ST", test="KP 8 ST"),
    "npa10": Format(one="KP {ani} ST"),
    "emf10": Format(one="KP {ii} {ani} STP", test="KP 48 STP"),
    "emf20": Format(one="KP {ii} {ani} STP", two="KP {ii} {ani} ST KP {pani} ST", test="KP 48 STP"),
}


def failure_form(esco: str, npa: str = "000") -> str:
    """000-911-0TTT, or one of its options: the office's own area code, and a four-digit code."""
    return f"{npa}911{esco:0>4}"


def is_failure_form(number: str) -> bool:
    return number[-7:-4] == "911"
