"""An MSRP stream as SDP describes it (RFC 4975 section 8, RFC 6135), and the URIs in its path."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

MOST_RELAYS = 7
PROFILES = {False: "TCP/MSRP", True: "TCP/TLS/MSRP"}
"""By whether it has TLS."""

_URI = re.compile(
    r"(msrps?)://(?:[^@/;\s]{1,100}@)?(\[[0-9a-f:.]{2,45}\]|[\w.-]{1,253})(?::(\d{1,5}))?"
    r"(?:/([\w.~+=/%-]{1,200}))?;[!-~]{1,200}",
    re.ASCII | re.IGNORECASE,
)
_REGISTERED_PORT = 2855


class Address(NamedTuple):
    secure: bool
    host: str
    port: int
    session: str

    @classmethod
    def parse(cls, uri: str) -> Self | None:
        if not (found := _URI.fullmatch(uri)) or (port := int(found[3] or _REGISTERED_PORT)) > 65535:
            return None
        return cls(found[1].lower() == "msrps", found[2].strip("[]"), port, found[4] or "")

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"msrp{'s' * self.secure}://{host}:{self.port}/{self.session};tcp"


@dataclass(frozen=True)
class Chat:
    """A message stream of the far end's that we can use."""

    index: int
    secure: bool
    path: tuple[str, ...]
    """Its relays, the nearest to us first, and then itself."""
    types: tuple[str, ...]
    setup: str
    """`active`, `passive` or `actpass`, or empty if it does not say."""
    sends: bool
    receives: bool

    @property
    def wants_cpim(self) -> bool:
        """The wrapper's place at the head of the list asks for it (section 13)."""
        return self.types[:1] == ("message/cpim",) or not {"text/plain", "text/*", "*"} & set(self.types)


def read_path(text: str) -> tuple[str, ...]:
    """Empty unless every URI can be read."""
    uris: Sequence[str] = text.split(None, MOST_RELAYS + 1)
    return tuple(uris) if len(uris) <= MOST_RELAYS + 1 and all(map(Address.parse, uris)) else ()
