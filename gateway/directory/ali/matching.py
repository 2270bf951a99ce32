"""Which deliveries a bid can mean. Each step rules some out on evidence, and none chooses among the rest."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from keypulse.gateway.directory.ali.delivery import NOBODY, Delivery
from keypulse.gateway.directory.ali.entry import Entry
from keypulse.gateway.directory.ali.numbering import Numbering
from keypulse.gateway.directory.ali.settings import LinkSettings


@dataclass(frozen=True)
class Question:
    """All that a bid says."""

    digits: Collection[str]
    """The number as a trunk would have carried it."""
    numbers: Sequence[str]
    """The ten digits that it could stand for."""
    link: LinkSettings
    trunk: int | None = None
    position: int = NOBODY


class Candidate(NamedTuple):
    entry: Entry
    delivery: Delivery
    number: str
    """The ten digits by which the bid reaches it."""
    sent: bool
    """The PSAP got these very digits, and did not just read them off a screen."""

    @property
    def live(self) -> bool:
        return self.entry.live and self.delivery.ended is None

    @property
    def static(self) -> bool:
        return self.number == self.delivery.static


def candidates(question: Question, entries: Callable[[str], Collection[Entry]]) -> list[Candidate]:
    """The deliveries that the digits and the link allow. `entries` gives the calls listed under a number."""
    return [
        Candidate(entry, each, number, each.stage != "seized" and _carried(each, question))
        for number in question.numbers
        for entry in entries(number)
        for each in entry.deliveries
        if question.link.serves(each.group)
    ]


def narrow(found: list[Candidate], question: Question, numbering: Numbering) -> list[Candidate]:
    """Never empty, unless `found` is."""
    found = [each for each in found if _is_still_meant(each, question, numbering)] or found
    return _by_succession(_by_position(_by_trunk(found, question, numbering), question), question)


def best(found: list[Candidate], left: list[Candidate], question: Question) -> Candidate | None:
    """The call to show, if all that are left are one caller's. That caller may since have rung again."""
    newest = max(reversed(left), key=lambda each: (each.entry.live, each.entry.bound))
    if newest.entry.lost or not all(each.entry.is_like(newest.entry) for each in left):
        return None
    if newest.entry.live or question.position in newest.entry.positions:
        return newest
    again = (each for each in reversed(found) if each.entry.live and each.entry.is_like(newest.entry))
    return next(again, newest)


def remember(found: list[Candidate], left: list[Candidate], question: Question) -> list[Entry]:
    """Notes what a bid has shown about who has which call. Returns the entries that have changed."""
    position, before = question.position, [_memory(each) for each in left]
    if len(left) == 1 and _shows_trunk_number(found, left[0]):
        left[0].delivery.quoted = question.trunk
    one_caller = all(each.entry.is_like(left[-1].entry) for each in left)
    if position != NOBODY and (taken := _taken(left, position)):
        taken.taker = position
    for each in left:
        if position not in each.delivery.askers:
            each.delivery.askers.append(position)
        if one_caller and position not in (NOBODY, *each.entry.positions):
            each.entry.positions.append(position)
    changed = (each.entry for each, was in zip(left, before, strict=True) if _memory(each) != was)
    return list(dict.fromkeys(changed))


def _carried(delivery: Delivery, question: Question) -> bool:
    return any(digits in question.digits for digits in delivery.digits)


def _is_still_meant(each: Candidate, question: Question, numbering: Numbering) -> bool:
    """A key that was given up finds its earlier call only for that call's own position or trunk."""
    if each.number not in each.entry.given_up:
        return True
    own_trunk = question.trunk is not None and question.trunk == numbering.known(each.delivery, question.link)
    return own_trunk or (question.position != NOBODY and question.position in each.delivery.askers)


def _by_trunk(found: list[Candidate], question: Question, numbering: Numbering) -> list[Candidate]:
    """Digits that were sent come before a number that was only listed, unless the trunk says otherwise."""
    link, trunk = question.link, question.trunk
    sent = [each for each in found if each.sent]
    likely = sent or found
    if trunk is None:
        return likely
    fitting = [each for each in likely if numbering.presumed(each.delivery, link) in (None, trunk)]
    if not fitting:
        known = [each for each in found if numbering.known(each.delivery, link) == trunk]
        elsewhere = all(numbering.known(each.delivery, link) is not None for each in sent)
        return known if known and elsewhere else likely
    if all(each.delivery.awaits_bid for each in fitting):
        return fitting
    return [
        each
        for each in likely
        if numbering.presumed(each.delivery, link) in (None, trunk)
        or numbering.is_untried(each.delivery, link)
    ]


def _by_position(found: list[Candidate], question: Question) -> list[Candidate]:
    """Another position's call is not meant once it has ended, or by a position with one of its own here."""
    position = question.position
    if position == NOBODY:
        return found
    has_own = any(position in each.entry.positions for each in found)

    def is_anothers(each: Candidate) -> bool:
        delivery = each.delivery
        taken = delivery.taker is not None and not delivery.unsure and position not in delivery.askers
        return taken and position not in each.entry.positions and (has_own or not each.live)

    return [each for each in found if not is_anothers(each)] or found


def _by_succession(found: list[Candidate], question: Question) -> list[Candidate]:
    """A position that has answered the next call on a trunk has left the one before."""
    position = question.position
    newest: dict[object, float] = {
        (each.group, each.trunk): each.began
        for each in sorted((each.delivery for each in found), key=lambda each: each.began)
        if each.trunk is not None and each.stage == "answered" and position != NOBODY
        if (each.taker == position and not each.unsure) or set(each.askers) <= {position}
    }
    return [
        each
        for each in found
        if each.live or each.delivery.began >= newest.get((each.delivery.group, each.delivery.trunk), -inf)
    ]


def _shows_trunk_number(found: list[Candidate], meant: Candidate) -> bool:
    """Only a call's first bid does. A later one may have been typed by hand."""
    alone = sum(each.sent for each in found) == 1
    first = (
        meant.sent and meant.live and meant.delivery.quoted is None and set(meant.delivery.askers) <= {NOBODY}
    )
    return first and (alone or meant.delivery.awaits_bid)


def _taken(left: list[Candidate], position: int) -> Delivery | None:
    """The delivery that this position must have: the only one, or the one answered call that nobody has."""
    untaken = [each for each in left if each.delivery.taker is None]
    if len(untaken) != 1 or not untaken[0].sent:
        return None
    # A position with one of these calls may be asking about that, even if the other is the same caller's.
    fresh = not any(position in (each.delivery.taker, *each.entry.positions) for each in left)
    return (
        untaken[0].delivery if len(left) == 1 or (fresh and untaken[0].delivery.stage == "answered") else None
    )


def _memory(each: Candidate) -> tuple[object, ...]:
    return len(each.entry.positions), len(each.delivery.askers), each.delivery.taker, each.delivery.quoted
