"""Which digits stand for which call, and which call a bid means. No I/O."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from keypulse.gateway.base.destination import ToGroup
from keypulse.gateway.base.events import EventStream, Json
from keypulse.gateway.directory.ali import matching
from keypulse.gateway.directory.ali.delivery import Delivery
from keypulse.gateway.directory.ali.displays import Displays
from keypulse.gateway.directory.ali.doubt import Doubt
from keypulse.gateway.directory.ali.entry import Entry, Journal
from keypulse.gateway.directory.ali.fixed import FixedRecords
from keypulse.gateway.directory.ali.holds import steady_clock
from keypulse.gateway.directory.ali.journal import Keeper
from keypulse.gateway.directory.ali.keyring import Keyring
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.ali.matching import Candidate, Question
from keypulse.gateway.directory.ali.numbering import Numbering
from keypulse.gateway.directory.ali.pools import PoolSpec
from keypulse.gateway.directory.ali.register import Register
from keypulse.gateway.directory.ali.sameness import is_same_caller
from keypulse.gateway.directory.ali.settings import ANY_LINK, AliSettings
from keypulse.gateway.directory.routing.route import Route, Sector
from keypulse.sip.caller import Caller, Service

__all__ = ["AliDatabase", "Match", "PoolSpec"]


@dataclass(frozen=True)
class Match:
    number: str
    listing: Listing
    pani: str | None
    state: Literal["live", "held", "static"]
    off_trunk: bool = False
    """It is the only call with these digits, but its first bid named another trunk than this one does."""
    kept: bool = False
    """This position has been shown it before."""


class AliDatabase:
    """Raises `UserError` for overlapping pools or a wrong template. A `journal` must already be open."""

    def __init__(
        self,
        settings: AliSettings,
        pools: Sequence[PoolSpec],
        events: EventStream,
        *,
        sector: Callable[[str], Sector | None],
        journal: Journal | None = None,
        clock: Callable[[], float] | None = None,
        fixed: FixedRecords | None = None,
    ) -> None:
        self.fixed = fixed
        self._settings = settings
        self._sector = sector
        self._clock = clock or steady_clock()
        self._keyring = Keyring(pools, settings.low_percent, events)
        self.displays = Displays(settings)
        self._numbering = Numbering(settings.every_link())
        self._keeper = Keeper(journal, settings, events, self._clock)
        self._register = Register(self._keyring, self._keeper, settings.hold_s, self._clock)
        self._keeper.restore(self._restore)

    # For whoever delivers a call

    def is_clear(self, listing: Listing, delivery: Delivery) -> bool:
        """Whether every bid for these digits would say if it meant this call or another caller's."""
        self._register.expire()
        entries = self._register.in_any_area(delivery.digits[0])
        rivals = (entry for entry in entries if entry.listing.call != listing.call)
        return not any(self._could_be_confused(rival, listing, delivery) for rival in rivals)

    def is_anothers_key(self, number: str, call: str) -> bool:
        self._register.expire()
        return any(number in each.keys and each.listing.call != call for each in self._register.under(number))

    def take_key(self, group: str, listing: Listing, usable: Callable[[str], bool] = bool) -> str | None:
        """A key of the group's that no other call has, or None. `deliver` must follow."""
        self._register.expire()
        entry = self._register.calls.get(listing.call)
        own = (key for key, owner in entry.keys.items() if owner == group) if entry else ()
        if key := next(iter(own), None) or self._spare_key(group, listing, usable):
            entry = self._entry(listing)
            entry.keys[key] = group
            entry.numbers.setdefault(key, None)
        return key

    def deliver(self, listing: Listing, delivery: Delivery, numbers: Iterable[str]) -> None:
        """Records a seizure. The call is listed under `numbers`, of which the trunk may carry only some."""
        entry = self._entry(listing)
        entry.numbers |= dict.fromkeys(numbers, delivery.trunk)
        delivery.began = self._clock()
        entry.deliveries = [each for each in entry.deliveries if each.digits or each.ended is None]
        entry.deliveries.append(delivery)
        self._register.add(entry)

    def advance(self, call: str, delivery: Delivery, stage: Literal["sent", "answered"]) -> None:
        delivery.stage = stage
        if entry := self._register.calls.get(call):
            for earlier in [each for each in entry.deliveries if each.began <= delivery.began]:
                same_way = (earlier.group, earlier.trunk) == (delivery.group, delivery.trunk)
                if same_way and earlier is not delivery:
                    delivery.absorb(earlier)
                    entry.deliveries.remove(earlier)

    def end(self, delivery: Delivery) -> None:
        """The trunk is free again. Bids still find the call by it, if the digits went."""
        delivery.ended = self._clock()
        if delivery.stage == "seized":
            delivery.digits = []

    def issue_key(
        self, group: str, listing: Listing, usable: Callable[[str], bool] = bool, trunk: int | None = None
    ) -> str | None:
        """Takes a key, and records that it was sent. None if there is none to be had."""
        if key := self.take_key(group, listing, usable):
            self._record_sent(key, listing, group, trunk)
        return key

    def publish(self, number: str, listing: Listing, trunk: int | None = None) -> bool:
        """Records that `number` was sent. False, with nothing changed, if we issued it to another call."""
        if allowed := not self.is_anothers_key(number, listing.call):
            self._record_sent(number, listing, None, trunk)
        return allowed

    def update(self, listing: Listing) -> None:
        if listing.call in self._register.calls:
            self._keeper.save(self._entry(listing))

    def release(self, call: str) -> None:
        """Starts the hold."""
        if (entry := self._register.calls.get(call)) and entry.live:
            self._register.release(entry)
        self._register.expire()

    # For whoever answers a bid

    def bid(self, question: Question) -> Match | Doubt | None:
        """What a bid means. The position that made it is remembered, for its rebids."""
        found, left = self._candidates(question)
        if self._keeper.blind and all(self._is_not_the_bidders(each, question) for each in left):
            return self._sector_record(question.numbers)
        verdict = self._verdict(found, left, question)
        for each in left:
            each.delivery.unsure |= self._keeper.blind and each.delivery.taker is None
        unquoted = [each.delivery for each in left if each.delivery.quoted is None]
        for entry in matching.remember(found, left, question):
            self._keeper.save(entry)
        for delivery in unquoted:
            self._numbering.learn(delivery)
        return verdict

    def lookup(self, number: str, trunk: int | None = None) -> Listing | None:
        match = self.match([number], trunk)
        return match.listing if match else None

    def match(self, numbers: Sequence[str], trunk: int | None = None) -> Match | None:
        """The one call that any of `numbers` means, on a trunk counted from 1. It never guesses."""
        question = Question(numbers, numbers, ANY_LINK, trunk)
        verdict = self._verdict(*self._candidates(question), question)
        return self._sector_record(numbers) if isinstance(verdict, Doubt) else verdict

    def listing(self, call: str) -> Listing | None:
        entry = self._register.calls.get(call)
        return entry.listing if entry else None

    def count_bid(self, call: str) -> int:
        """How many bids this call has had, this one included."""
        self._register.calls[call].bids += 1
        return self._register.calls[call].bids

    def render(self, listing: Listing, pani: str | None, group: str | None = None) -> str:
        return self.displays.of_group(group).screens.render(listing, pani)

    def pools(self) -> list[Json]:
        self._register.expire()
        return self._keyring.to_json()

    def close(self) -> None:
        """Holds that are not over stay in the journal, for the next run."""
        self._register.close()
        self._keeper.close()

    def _entry(self, listing: Listing) -> Entry:
        entry = self._register.calls.setdefault(listing.call, Entry(listing, self._clock()))
        entry.listing = _slim(listing)
        return entry

    def _record_sent(self, number: str, listing: Listing, group: str | None, trunk: int | None) -> None:
        self.deliver(listing, delivery := Delivery(group, trunk, [number], stage="answered"), [number])
        self.advance(listing.call, delivery, "answered")

    def _restore(self, entries: list[Entry]) -> None:
        if self._keeper.blind:
            self._keyring.start_from_the_end()
        for entry in entries:
            for delivery in entry.deliveries:
                self._numbering.learn(delivery)
        self._register.restore(entries)

    def _spare_key(self, group: str, listing: Listing, usable: Callable[[str], bool]) -> str | None:
        keys = list(self._keyring.oldest(group, listing, usable))
        key = next((key for key in keys if not self._register.under(key)), None)
        if key := key or next(filter(self._may_take_back, keys), None):
            self._register.take_back(key)
        return key

    def _may_take_back(self, key: str) -> bool:
        """A restart would give the key back to its last caller, if the journal had missed this."""
        wait = self._settings.reuse_after_s
        if wait is None or self._keeper.failing:
            return False
        return all((entry.released or 0) <= self._clock() - wait for entry in self._register.under(key))

    def _could_be_confused(self, rival: Entry, listing: Listing, delivery: Delivery) -> bool:
        if delivery.digits[0] in rival.keys:
            return True
        alike = [each for each in rival.deliveries if not set(each.digits).isdisjoint(delivery.digits)]
        if not alike or is_same_caller(rival.listing.caller, listing.caller, both_live=rival.live):
            return False
        # A number that rings again is its caller's own, and is not given up to a mere lack of proof.
        again = (
            not rival.live and rival.listing.caller.callback == listing.caller.callback == delivery.digits[0]
        )
        told = all(self._numbering.tells_apart(each, delivery, presume=again) for each in alike)
        return self._keeper.failing or not told

    def _candidates(self, question: Question) -> tuple[list[Candidate], list[Candidate]]:
        self._register.expire()
        found = matching.candidates(question, self._register.under)
        return found, matching.narrow(found, question, self._numbering)

    def _is_not_the_bidders(self, each: Candidate, question: Question) -> bool:
        """By its trunk or its position, which matters only while the true call may be missing."""
        delivery = each.delivery
        trunk = self._numbering.known(delivery, question.link) if delivery.quoted is None else delivery.quoted
        taken = delivery.taker is not None and question.position not in delivery.askers
        return taken or _differ(trunk, question.trunk)

    def _verdict(
        self, found: list[Candidate], left: list[Candidate], question: Question
    ) -> Match | Doubt | None:
        if all(each.entry.lost or each.static for each in left):
            return self._sector_record([each.number for each in left[:1]] or question.numbers)
        if not (best := matching.best(found, left, question)):
            entries = dict.fromkeys(each.entry for each in left)
            listings = [entry.listing for entry in entries]
            return Doubt(left[0].number, listings, complete=not any(entry.lost for entry in entries))
        caller = best.entry.listing.caller
        pani = next(reversed(best.entry.keys), caller.key) if best.number == caller.callback else best.number
        return Match(
            best.number,
            best.entry.listing,
            pani,
            "live" if best.entry.live else "held",
            off_trunk=all(_differ(each.delivery.quoted, question.trunk) for each in left),
            kept=question.position in best.entry.positions,
        )

    def _sector_record(self, numbers: Sequence[str]) -> Match | None:
        sectors = [sector for number in numbers if (sector := self._sector(number))]
        if len(sectors) != 1:
            return None
        route = Route(destination=ToGroup(""), rule="sector record", sector=sectors[0])
        listing = Listing("", Caller(service=Service.WIRELESS), route, self._clock())
        return Match(sectors[0].esrd, listing, sectors[0].esrd, "static")


def _differ(trunk: int | None, other: int | None) -> bool:
    return None not in (trunk, other) and trunk != other


def _slim(listing: Listing) -> Listing:
    """Without the bodies, which are large, and the location URIs, which give away the caller's position."""
    return replace(listing, caller=replace(listing.caller, attachments=(), location_uris=(), warnings=()))
