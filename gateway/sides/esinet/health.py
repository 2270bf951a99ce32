"""What the trunks say about the gateway's state, for a routing proxy."""

from collections import Counter
from collections.abc import Iterable, Iterator
from enum import Enum, auto

from keypulse.gateway.sides.tandem.tandem import Tandem
from keypulse.gateway.sides.trunks import machine
from keypulse.gateway.sides.trunks.group import TrunkGroup
from keypulse.gateway.sides.trunks.outgoing import OutgoingTrunks
from keypulse.gateway.sides.trunks.trunk import Service
from keypulse.sip.element import ElementState, Queue, State


class Standing(Enum):
    FREE = auto()
    IN_USE = auto()
    WITHDRAWN = auto()
    """On purpose: by a technician, a make-busy key or the far tandem."""
    FAILED = auto()


_CIRCUITS = {
    "idle": Standing.FREE,
    "blocked": Standing.WITHDRAWN,
    "down": Standing.FAILED,
    "resetting": Standing.FAILED,
    "unequipped": Standing.FAILED,
}


def health(office: OutgoingTrunks, tandems: Iterable[Tandem]) -> ElementState:
    return queue(office, tandems).state


def queue(outgoing: OutgoingTrunks, tandems: Iterable[Tandem], name: str = "") -> Queue:
    """Of the group with that name, or else of all that can carry a call away, which end offices cannot."""
    if named := outgoing.groups.get(name):
        counts = Counter(_standings(named))
    else:
        counts = Counter(each for group in outgoing.groups.values() for each in _standings(group))
        circuits = (circuit for tandem in tandems for circuit in tandem.circuits())
        counts.update(_CIRCUITS.get(circuit["state"], Standing.IN_USE) for circuit in circuits)
    calls = counts[Standing.IN_USE]
    return Queue(name if named else Queue.name, _judge(counts), calls, calls + counts[Standing.FREE])


def _standings(group: TrunkGroup) -> Iterator[Standing]:
    for trunk in group.trunks:
        if group.made_busy or trunk.service is Service.BUSIED:
            yield Standing.WITHDRAWN
        elif not trunk.in_service:
            yield Standing.FAILED
        else:
            # A call waits for a trunk in its guard, and interrupts a test.
            in_use = trunk.call or trunk.state is machine.State.CLEARING
            yield Standing.IN_USE if in_use else Standing.FREE


def _judge(counts: Counter[Standing]) -> ElementState:
    free, in_use, withdrawn, failed = (counts[each] for each in Standing)
    lost = {"out of service": failed, "made busy": withdrawn}
    reason = ", ".join(f"{count} of {counts.total()} trunks {why}" for why, count in lost.items() if count)
    if reason and not (free or in_use):
        return ElementState(State.DOWN if failed else State.SCHEDULED_MAINTENANCE, reason)
    if failed:
        return ElementState(State.SERVICE_DISRUPTION, reason)
    if in_use and not free:
        return ElementState(State.OVERLOADED, "all trunks busy")
    return ElementState(State.NORMAL, reason)
