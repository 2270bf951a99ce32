"""What the trunks say about the gateway's state, for a routing proxy."""

from collections import Counter
from collections.abc import Iterable, Iterator
from enum import Enum, auto

from keypulse.gateway.sides.tandem.tandem import Tandem
from keypulse.gateway.sides.trunks import machine
from keypulse.gateway.sides.trunks.outgoing import OutgoingTrunks
from keypulse.gateway.sides.trunks.trunk import Service
from keypulse.sip.element import ElementState, State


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
    """Only trunks that can carry a call away count, so those from end offices do not."""
    circuits = (circuit for tandem in tandems for circuit in tandem.circuits())
    counts = Counter(_standings(office))
    counts.update(_CIRCUITS.get(circuit["state"], Standing.IN_USE) for circuit in circuits)
    return _judge(counts)


def _standings(outgoing: OutgoingTrunks) -> Iterator[Standing]:
    for group in outgoing.groups.values():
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
