"""Where a call can be sent. Routing, overflow and transfer all yield one of these."""

import re
from dataclasses import dataclass

NAME = r"[A-Za-z0-9][A-Za-z0-9_.-]*"


@dataclass(frozen=True)
class ToGroup:
    name: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class ToSip:
    uri: str

    def __str__(self) -> str:
        return self.uri


@dataclass(frozen=True)
class ToTandem:
    name: str
    digits: str

    def __str__(self) -> str:
        return f"tandem:{self.name}/{self.digits}"


Destination = ToGroup | ToSip | ToTandem


def parse_destination(text: str) -> Destination:
    if re.fullmatch(r"sips?:[!#-;=?-~]*[A-Za-z0-9\]]", text):
        return ToSip(text)
    if tandem := re.fullmatch(rf"tandem:({NAME})/([0-9]{{1,15}})", text):
        return ToTandem(tandem[1], tandem[2])
    if re.fullmatch(NAME, text):
        return ToGroup(text)
    raise ValueError(f"{text!r} is not a destination; write a group's name, a sip: URI or tandem:NAME/DIGITS")
