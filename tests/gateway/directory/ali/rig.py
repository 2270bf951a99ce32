"""Listings, and a database on a clock that tests move by hand."""

import asyncio

from keypulse.gateway.base.destination import ToGroup, ToSip
from keypulse.gateway.base.events import Condition, EventStream
from keypulse.gateway.base.settings import NumberRange
from keypulse.gateway.directory.ali.database import AliDatabase, PoolSpec
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.ali.settings import AliSettings
from keypulse.gateway.directory.routing.route import Agency, Route, Sector
from keypulse.sip.caller import Caller, Location

ESRD = "9192110100"
SECTOR = Sector(
    esrd=ESRD,
    carrier="Acme Mobile",
    tower="T17",
    street="9 Mast Hill Rd",
    town="Exampleton",
    state="NC",
    lat=35.9,
    lon=-78.9,
    azimuth=120,
    range_m=4800,
)
AGENCIES = {
    "police": Agency("Exampleton Police"),
    "fire": Agency("Station 4", ToSip("sip:fire@127.0.0.1")),
    "medical": Agency("County EMS"),
}
HOME = {"HNO": "12", "RD": "Quarry", "STS": "Ln", "A3": "Exampleton", "A1": "NC", "PC": "27000"}


def listing(call="a", callback="9195550100", *, sector=None, **caller):
    route = Route(destination=ToGroup("county"), rule="test", esn="101", agencies=AGENCIES, sector=sector)
    return Listing(call, Caller(callback=callback, **caller), route, 1_800_000_000)


def at(street):
    return Location(civic={"RD": street})


def pool(keys="919-511-0000..0002", group="county", carrier=None):
    return PoolSpec(group, carrier, [NumberRange.parse(keys)])


class Clock:
    now = 1000.0

    def __call__(self):
        return self.now


class Events(EventStream):
    def __init__(self):
        super().__init__()
        self.seen = []
        self._more = asyncio.Event()
        self.subscribe(self.seen.append)
        self.subscribe(lambda _: self._more.set())

    @property
    def alarms(self):
        states = {(e.name, e.subject): e.active for e in self.seen if isinstance(e, Condition)}
        return {name for (name, _), active in states.items() if active}

    async def until(self, condition):
        while not condition():
            self._more.clear()
            await self._more.wait()


class Rig:
    def __init__(self, *pools, journal=None, clock=None, **settings):
        self.clock = clock or Clock()
        self.events = Events()
        self.settings = AliSettings(**{"listen": ["tcp:127.0.0.1:0"], **settings})
        self.database = AliDatabase(
            self.settings,
            pools or [pool()],
            self.events,
            sector={ESRD: SECTOR}.get,
            journal=journal,
            clock=self.clock,
        )

    def issue(self, call, **caller):
        return self.database.issue_key("county", listing(call, **caller))

    def finds(self, number, trunk=None):
        """The id of the call that a bid shows: empty for a sector record, None for no record."""
        found = self.database.lookup(number, trunk)
        return found and found.call
