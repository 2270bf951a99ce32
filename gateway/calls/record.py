"""A call as the HTTP API, the store and `translate` show it."""

import time
from dataclasses import dataclass, field
from enum import StrEnum, auto

from keypulse.gateway.base.events import Json, copied
from keypulse.gateway.calls.legs import BUSY_CAUSES, Presented
from keypulse.gateway.directory.routing.route import Route
from keypulse.sip.caller import Caller, Location
from keypulse.sip.content.methods import origin_of
from keypulse.sip.content.ranking import located, split

MAX_WARNINGS = 50
MAX_TRANSFERS = 100


class Outcome(StrEnum):
    ANSWERED = auto()
    ABANDONED = auto()
    BUSY = auto()
    FAILED = auto()
    REFUSED = auto()
    """The INVITE never became a call, for the reason in its warnings."""
    TEST = auto()
    """It was to `urn:service:test.sos`, which the gateway answers itself."""

    @classmethod
    def of(cls, cause: int) -> "Outcome":
        """Of a call that could not be delivered."""
        return cls.BUSY if cause in BUSY_CAUSES else cls.FAILED


@dataclass(kw_only=True)
class CallRecord:
    id: str
    sip_call_id: str | None = None
    source: str | None = None
    called: str | None = None
    started: float = field(default_factory=time.time)
    answered: float | None = None
    ended: float | None = None
    outcome: Outcome | None = None

    callback: str | None = None
    other_number: str | None = None
    name: str | None = None
    service: str | None = None
    medium: str = "voice"
    """`text` or `alert` for a call that began with messages and no audio."""
    languages: list[str] = field(default_factory=list)
    """The BCP 47 tags that the caller asked for, best first."""
    location: Json | None = None
    nena_call_id: str | None = None
    nena_incident_id: str | None = None

    esn: str | None = None
    rule: str | None = None
    destination: str | None = None
    overflowed_from: list[str] = field(default_factory=list)
    """The destinations that were tried before it, in order."""
    group: str | None = None
    trunk: str | None = None
    pani: str | None = None
    spill: str | None = None
    ali: str | None = None
    transfers: list[Json] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def describe(self, caller: Caller) -> None:
        self.callback, self.other_number, self.name = caller.callback, caller.other_number, caller.name
        self.service, self.medium, self.languages = caller.service, caller.medium, list(caller.languages)
        self.location = _described(location) if (location := located(caller)) else None
        self.nena_call_id, self.nena_incident_id = caller.nena_call_id, caller.nena_incident_id
        self.warn(*caller.warnings)

    def routed(self, route: Route) -> None:
        self.esn, self.rule, self.destination = route.esn, route.rule, str(route.destination)
        self.warn(*route.warnings)

    def overflowed(self, destination: str) -> None:
        self.overflowed_from += filter(None, [self.destination])
        self.destination = destination
        self.presented(Presented())

    def presented(self, shown: Presented) -> None:
        self.group, self.trunk, self.spill, self.pani = shown.group, shown.trunk, shown.spill, shown.pani
        self.warn(*shown.warnings)

    def transferred(self, transfer: Json) -> None:
        """`transfer` goes on changing. Past the limit, the newest takes the last place."""
        if not any(known is transfer for known in self.transfers):
            if len(self.transfers) == MAX_TRANSFERS:
                self.warn(f"only the first {MAX_TRANSFERS - 1} transfers and the last are listed")
            self.transfers[MAX_TRANSFERS - 1 :] = [transfer]

    def warn(self, *warnings: str) -> None:
        self.warnings = list(dict.fromkeys([*self.warnings, *warnings]))[:MAX_WARNINGS]

    def to_json(self) -> Json:
        record: Json = copied(vars(self))
        return record


def _described(location: Location) -> Json:
    """With each origin spelled out, so that no reader needs to know the methods."""
    fields = vars(location) | {"civic": dict(location.civic)}
    if source := location.civic_source:
        address = split(location)[1]
        fields["civic_source"] = vars(source) | ({"origin": origin_of(address).value} if address else {})
    return fields | {"origin": origin_of(location).value}
