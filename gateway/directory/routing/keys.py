"""Tells a key from a telephone's number, where a switch sends both in the same field."""

from typing import Protocol

KEY_EXCHANGES = ("211", "511")
"""No telephone is in one, as 211 and 511 are service codes, and so carriers take their pANIs from them."""


class KeyTest(Protocol):
    def __call__(self, number: str, wireless: bool, /) -> bool:
        """`number` has ten digits. `wireless` says that the switch has marked the call as that.

        The answer is then only likely, since a mobile can have a number that was ported from a fixed line.
        So ask that way only of a call that has no other place for its key.
        """


def by_exchange(number: str, wireless: bool = False) -> bool:
    """All that can be told with no routing data. Any digits may follow the 911 of a phone with no service."""
    return number[3:6] in KEY_EXCHANGES and not number.startswith("911")
