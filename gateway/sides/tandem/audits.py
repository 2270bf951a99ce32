"""Answers to a far switch that queries circuits, or validates one. They change nothing."""

from collections.abc import Callable, Mapping

from keypulse.gateway.sides.tandem.circuit import RESERVED, Circuit, State
from keypulse.gateway.sides.tandem.isup import Code, Message, Type
from keypulse.gateway.sides.tandem.parameters import range_of, range_parameter

LONGEST_QUERY = 32
"""Circuits (Q.763, 3.43)."""

TRANSIENT, UNEQUIPPED, INCOMING, OUTGOING, IDLE = 0x00, 0x03, 0x04, 0x08, 0x0C
BLOCKED_HERE, BLOCKED_THERE = 0x01, 0x02
_USES = {
    State.IDLE: IDLE,
    **dict.fromkeys((*RESERVED, State.CHECKING, State.OFFERED, State.PROCEEDING, State.ANSWERED), INCOMING),
    **dict.fromkeys((State.SEIZED, State.ALERTING, State.CONNECTED, State.SUSPENDED), OUTGOING),
}

FAILED, PASSED = 0, 1
DIGITAL, ODD_ARE_OURS, EVEN_ARE_OURS, SOFTWARE_ALARMS, NO_CONTINUITY_CHECKS = 0x02, 0x04, 0x08, 0x10, 0x40

Circuits = Mapping[int, Circuit]


def _query(message: Message, circuits: Circuits) -> Message:
    cics = range_of(message)[0][:LONGEST_QUERY]
    states = bytes(_state(circuits[cic]) if cic in circuits else UNEQUIPPED for cic in cics)
    return Message(Type.CQR, message.cic, (range_parameter(cics), (Code.CIRCUIT_STATES, states)))


def _state(circuit: Circuit) -> int:
    if circuit.state not in _USES:
        return TRANSIENT
    return _USES[circuit.state] | BLOCKED_HERE * circuit.blocked_here | BLOCKED_THERE * circuit.blocked_there


def _validation(message: Message, circuits: Circuits) -> Message:
    """The test is of provisioning: that the CIC is a circuit here, and that both ends describe it alike."""
    some = next(iter(circuits.values()))
    control = ODD_ARE_OURS if some.controlled == (some.cic % 2 == 1) else EVEN_ARE_OURS
    result = PASSED if message.cic in circuits else FAILED
    group = DIGITAL | control | SOFTWARE_ALARMS | NO_CONTINUITY_CHECKS
    parameters = (Code.VALIDATION, bytes([result])), (Code.CHARACTERISTICS, bytes([group]))
    return Message(Type.CVR, message.cic, parameters)


ANSWERS: dict[int, Callable[[Message, Circuits], Message]] = {Type.CQM: _query, Type.CVT: _validation}
