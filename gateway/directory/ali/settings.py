"""The `[ali]` section."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from keypulse.gateway.base.settings import (
    Address,
    Endpoint,
    NetworkField,
    NumbersField,
    PathField,
    Section,
    written_as_text,
)
from keypulse.gateway.directory.tables.settings import Files


@dataclass(frozen=True)
class SerialPort:
    """A serial line, written `serial:/dev/ttyS0` or `serial:/dev/ttyS0,9600,7E1`."""

    device: str
    baud: int = 1200
    framing: str = "8N1"

    @classmethod
    def parse(cls, text: str) -> Self:
        parts = re.fullmatch(r"(?i)serial:(/[^,\0]+)(?:, *([1-9][0-9]{1,5}))?(?:, *([78][NEO][12]))?", text)
        if not parts:
            raise ValueError(f"{text!r} is not a serial port, such as serial:/dev/ttyS0,1200,7E1")
        return cls(parts[1], int(parts[2] or cls.baud), (parts[3] or cls.framing).upper())

    def __str__(self) -> str:
        return f"serial:{self.device}"


Link = Endpoint | SerialPort


def parse_link(text: str) -> Link:
    if text.lower().startswith("serial:"):
        return SerialPort.parse(text)
    return Endpoint.parse(text, "tcp", "serial")


LinkField = Annotated[Link, written_as_text(Link.__args__, parse_link)]
Digit = Annotated[int, Field(ge=0, le=9)]

STEERING_POSITION = 99


class Dialect(Section):
    """The parts of the link protocol that differ between makes of PSAP equipment."""

    check_digit: Literal["verify", "ignore", "absent"] = "verify"
    """Whether a bid ends in a digit that makes the sum of its digits divisible by 8."""
    position_digits: int = Field(default=2, ge=1, le=4)
    """The width of the position number, in bids and answers."""
    trunk_digits: int = Field(default=2, ge=0, le=4)
    """The width of the trunk number in a bid."""
    line_end: Literal["\r", "\r\n", "\n"] = "\r"
    """What separates the lines of a screen."""
    max_text: int = Field(default=511, ge=255, le=4000)
    """The most characters in a screen, line ends included."""
    heartbeat_s: float = Field(default=120, ge=0, le=3600)
    """The longest time between heartbeats. A link that is a quarter late is down. 0 means none are sent."""
    type_one_link: Digit = 1
    """The type digit of a screen while one link is up."""
    type_two_links: Digit = 2
    """The type digit of a screen while both links are up."""
    type_broadcast: Digit = 3
    """The type digit of a message that answers no bid."""
    type_going_down: Digit = 5
    """The type digit that says the database is going out of service."""
    type_no_record: Digit = 9
    """The type digit that says a number is unknown."""


class Templates(Section):
    """Screen layouts of the site's own. Each one left out is `default`, or else the layout that ships."""

    default: PathField | None = None
    wireline: PathField | None = None
    voip: PathField | None = None
    phase1: PathField | None = None
    phase2: PathField | None = None
    ambiguous: PathField | None = None


class Steering(Dialect):
    """Another ALI server, the numbers that it knows, and the dialect that it speaks."""

    numbers: list[NumbersField] = Field(min_length=1)
    to: LinkField
    position: int = Field(default=STEERING_POSITION, ge=0, le=9999)
    """The position that steered bids carry. A bid from it is never steered again, which ends loops."""
    wait_s: float = Field(default=2, gt=0, le=60)
    """How long a bid waits for the other server."""
    locate: bool = True
    """Ask it, too, where a call is that arrives with one of the numbers and no location."""


class PsapDialect(Dialect):
    first_trunk: Annotated[int, Field(ge=0, le=9999)] | Literal["none"] | None = None
    """The number that a bid gives a group's first trunk. Unset, it is taken for 1 until bids show it."""
    templates: Templates = Templates()
    columns: int = Field(default=32, ge=16, le=512)
    rows: int | None = Field(default=None, ge=1, le=100)
    """Unset, a screen has as many as its layout."""
    pad: Literal["none", "fields", "rows"] = "none"
    """How far spaces are sent: to a row's last character, to the end of its last field, or to `columns`."""
    cut_mark: Literal[">", ""] = ">"
    """Ends a value that did not fit."""

    @property
    def numbers_trunks(self) -> bool:
        return self.trunk_digits > 0 and self.first_trunk != "none"

    def number_of(self, trunk: int) -> int | None:
        """What a bid quotes for a group's trunk, given its place from 1."""
        first = self.first_trunk if isinstance(self.first_trunk, int) else 1
        return (first + trunk - 1) % 10**self.trunk_digits if self.numbers_trunks else None


class LinkSettings(PsapDialect):
    """A link with settings of its own. What it leaves out is as in `[ali]`."""

    listen: LinkField
    groups: tuple[str, ...] = ()
    """The only groups, and `tandem:NAME`s, whose calls its bids can mean. With none, it serves all."""

    def serves(self, group: str | None) -> bool:
        return group is None or not self.groups or group in self.groups


_USUAL_LINK = Endpoint("tcp", Address("127.0.0.1", 4100))
ANY_LINK = LinkSettings(listen=_USUAL_LINK, first_trunk=1, trunk_digits=4)
"""For a question that comes from a program, and not from a PSAP."""


class AliSettings(PsapDialect):
    listen: list[LinkField] = Field(default=[_USUAL_LINK])
    """One entry for each link that serves every group."""
    links: list[LinkSettings] = Field(default=[])
    allow: list[NetworkField] = Field(default=[])
    """The addresses or networks that may connect. With none, only loopback may."""
    max_connections: int = Field(default=64, ge=1, le=1000)
    """For each TCP link. One more takes the place of the connection that has been quiet the longest."""
    hold_s: float = Field(default=600, ge=0, le=86400)
    """How long a call's numbers go on answering bids, and its keys stay out of use, after it ends."""
    reuse_after_s: float | None = Field(default=None, ge=0, le=86400)
    """With only held keys left, a new call takes the oldest if it has been held this long. Unset: never."""
    low_percent: float = Field(default=20, ge=0, le=100)
    """A pool with less than this share of its keys free raises an alarm."""
    refresh_wait_s: float = Field(default=1, ge=0, le=60)
    """How long a rebid waits for a fresh location before it is answered with the last one."""
    steering: list[Steering] = Field(default=[])
    subscribers: Files = ()
    """Numbers with their addresses, then files of changes to them, in order."""
    manual_queries: bool = True
    """Whether a bid with no call behind it finds a subscriber's record."""

    def every_link(self) -> list[LinkSettings]:
        """Those of `listen` and then of `links`, each with its whole dialect."""
        usual = {name: getattr(self, name) for name in PsapDialect.model_fields}
        plain = [LinkSettings(listen=link, **usual) for link in self.listen]
        return plain + [
            link.model_copy(update={name: usual[name] for name in usual.keys() - link.model_fields_set})
            for link in self.links
        ]

    def links_of(self, group: str | None) -> list[LinkSettings]:
        """Those that serve the group, any that is tied to it first."""
        return sorted(
            (link for link in self.every_link() if link.serves(group)), key=lambda link: not link.groups
        )

    @model_validator(mode="before")
    @classmethod
    def _links_replace_the_usual_one(cls, table: object) -> object:
        return {"listen": []} | table if isinstance(table, dict) and table.get("links") else table

    @model_validator(mode="after")
    def _callers_stay_private(self) -> Self:
        for link in (each.listen for each in self.every_link()):
            if isinstance(link, Endpoint) and not link.address.is_loopback and not self.allow:
                raise ValueError(
                    f"{link} would show callers' addresses to the network; "
                    'name the PSAP\'s equipment, as in allow = ["192.0.2.10"]'
                )
        return self
