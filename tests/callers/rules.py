"""What a call taker may be shown, judged from the world's truth and not from the gateway's records."""

import re

from keypulse.gateway.sides.trunks.formats import is_failure_form
from tests.callers.site import HOLD_S, PHONES
from tests.gateway.directory.ali.rig import ESRD

CANNOT_TELL = ("AMBIGUOUS", "NO RECORD FOUND", "SECTOR RECORD")
SLACK_S = 2


def may_bid(world, arrival):
    """A call taker asks within the hold, and not after taking the next call on that trunk."""
    hold = 10 if world.site.reuses and not arrival.screens else HOLD_S
    later = world.arrivals[world.arrivals.index(arrival) + 1 :]
    moved_on = any(
        each.answered and (each.group, each.wire.line.name) == (arrival.group, arrival.wire.line.name)
        for each in later
        if each.bid.position == arrival.bid.position or not arrival.screens
    )
    return not moved_on and (arrival.call.ended is None or world.now - arrival.call.ended < hold - SLACK_S)


def judge(world, arrival, screen):
    """Returns what kind of screen it was, for the tally."""
    says = next((words for words in CANNOT_TELL if words in screen), None)
    if not _is_true_of(world, arrival.call, screen, whole=not says):
        excused = (_is_true_of(world, call, screen, whole=not says) for call in _past_telling(world, arrival))
        assert any(excused), f"another caller is shown:\n{screen}"
        return "past telling"
    if _is_identified(world, arrival) or _is_kept(world, arrival):
        static = arrival.bid.number.endswith(ESRD[3:]) and world.site.psap(arrival.group).format[1]
        allowed = (None, "SECTOR RECORD") if static in ("cas", "hybrid") else (None,)
        assert says in allowed, f"the bid could mean only its own caller:\n{screen}"
    return says or "own caller"


def _is_true_of(world, call, screen, *, whole):
    """A screen that is not `whole` may leave things out. Only a read-only disk excuses an older place."""
    calls = [each for each in world.calls if each.phone == call.phone]
    places = {street for each in calls for street in each.streets[0 if world.unsealed else -1 :]}
    streets, callback = set(re.findall(r"ROAD\d+X", screen)), PHONES[call.phone].callback
    if not whole:
        return streets <= places
    return (streets or {None}) <= places and re.sub(r"\D", "", screen.partition("\n")[0]) == (callback or "")


def _rivals(world, arrival):
    """The other calls whose spills this bid could be about, going by its digits and its link."""
    return [
        each
        for each in world.arrivals
        if each.call is not arrival.call and arrival.bid.number in each.digits
        if world.site.links == "shared" or each.group == arrival.group
        if each.call.ended is None or world.now - each.call.ended < HOLD_S + SLACK_S or world.troubled
    ]


def _is_answerable(world, arrival):
    lost = [call for call in world.calls if call.lost and world.now < call.lost + 2 * HOLD_S + SLACK_S]
    unsure = arrival.call.lost or any(
        _has_number(world, call, number) for call in lost for number in arrival.digits
    )
    cut = [
        call
        for call in world.cut_spills
        if call is not arrival.call and _has_number(world, call, arrival.bid.number)
    ]
    reused = world.site.reuses and arrival.call.run < world.run and arrival.call.ended is not None
    return not (is_failure_form(arrival.bid.number) or unsure or cut or reused)


def _is_identified(world, arrival):
    rivals = _rivals(world, arrival)
    if world.site.links == "stated" and world.site.trunk_digits:
        rivals = [each for each in rivals if each.bid.trunk == arrival.bid.trunk]
    return _is_answerable(world, arrival) and not rivals


def _is_kept(world, arrival):
    """It has been shown its caller, and each rival has been shown its own at another position."""

    def was_shown(each):
        first = each.screens[0] if each.screens else CANNOT_TELL[0]
        return not (each.bid_blind or any(words in first for words in CANNOT_TELL))

    rivals = _rivals(world, arrival)
    sole = all(sum(other.call is each.call for other in world.arrivals) == 1 for each in [arrival, *rivals])
    apart = all(each.bid.position != arrival.bid.position and each.answered for each in rivals)
    steady = len(arrival.screens) == 1 and all(map(was_shown, [arrival, *rivals]))
    distinct = len({each.call.phone for each in [arrival, *rivals]}) == len(rivals) + 1
    return _is_answerable(world, arrival) and sole and apart and steady and distinct


def _past_telling(world, arrival):
    """The calls that docs/records.md admits may be shown in place of one that a restart has lost."""
    if not arrival.call.lost:
        return []
    number = arrival.bid.number
    sharing = [each for each in world.calls if each is not arrival.call and _has_number(world, each, number)]
    later = [call for call in sharing if call.run > arrival.call.run]
    unkeyed = [call for call in sharing if _brings(call, number) or _brings(arrival.call, number)]
    unrecorded = sharing if arrival.call.run in world.unread_runs else unkeyed
    return later + unrecorded * world.unsealed


def _brings(call, number):
    phone = PHONES[call.phone]
    return number[-7:] in [each[-7:] for each in (phone.callback, phone.key) if each]


def _has_number(world, call, number):
    keys = (key for key, holder in world.keys if holder == call.id)
    return _brings(call, number) or any(key[-7:] == number[-7:] for key in keys)
