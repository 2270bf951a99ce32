"""Fuzz targets for what a far tandem sends: ISUP, and the M3UA that carries it."""

import contextlib
import re

from keypulse.gateway.sides.tandem import isup
from keypulse.gateway.sides.tandem.asp import Asp, Deliver, Transmit, wrap
from keypulse.gateway.sides.tandem.iam import Iam
from keypulse.gateway.sides.tandem.isup import LAYOUTS, Code, Type
from keypulse.gateway.sides.tandem.link import MOST_READ
from keypulse.gateway.sides.tandem.m3ua import Kind, Packet, Tag, next_frame
from keypulse.gateway.sides.tandem.tandem import _label
from keypulse.sip.caller import Caller
from tests.fuzz import pieces
from tests.gateway.sides.tandem.rig import WIRELESS, Rig, far_settings, iam, plain, ranged, rel, settings

MOST_MESSAGES = 6
SERVER, CLIENT = settings(routing_context=7), far_settings(routing_context=7)


def circuits(data, meter):
    """A few messages, to circuits of which the first has a call of ours on it."""
    rig = Rig(SERVER)
    rig.dial()
    for each in pieces.split(data, MOST_MESSAGES):
        with meter, contextlib.suppress(isup.MalformedError):
            _label(isup.decode(each), SERVER)
        if len(each) >= 3:
            with meter:
                rig.receive(each)
    for arrival in rig.arrived:
        with meter:
            caller = Iam.read(arrival.seizure.iam, SERVER).caller(SERVER)
        _check_caller(caller)
    for message in rig.sent:
        assert isup.decode(isup.encode(message)) == message
        wrap(message, SERVER)


def _check_caller(caller):
    assert caller.callback or caller.warnings
    assert all(re.fullmatch(r"[0-9]{10}", number) for number in (caller.callback, caller.key) if number)
    if place := caller.location:
        assert abs(place.lat) <= 90 and abs(place.lon) <= 180
    onward = Iam.read(isup.decode(isup.encode(iam(1, caller))), SERVER).caller(SERVER)
    assert not caller.callback or onward.callback == caller.callback


def circuits_seeds():
    calls = [iam(2), iam(2, WIRELESS), iam(1, Caller(other_number="+442079460123"), "5550111")]
    singles = [plain(kind, 1, 1) for kind, layout in LAYOUTS.items() if not layout.variable]
    groups = [
        ranged(kind, range(1, 5), [1, 3], 1) for kind, each in LAYOUTS.items() if Code.RANGE in each.variable
    ]
    stories = [
        *([message] for message in calls + singles + groups),
        [iam(2, check=True), plain(Type.COT, 2, 1), rel(2)],
        [plain(Type.ACM, 1, 4), plain(Type.ANM, 1), plain(Type.SUS, 1, 1), plain(Type.RES, 1), rel(1, 44)],
    ]
    return [pieces.join(*map(isup.encode, story)) for story in stories]


def association(data, meter):
    """A stream, to the end that listens if its first byte is even. The last read is the one that is timed."""
    ours, data = (SERVER, CLIENT)[sum(data[:1]) % 2], data[1:]
    whole, gradual = Asp(ours, 0), Asp(ours, 0)
    whole.receive(data, 0)
    actions = whole.take()
    for action in actions:
        if isinstance(action, Transmit | Deliver):
            assert Packet.decode(action.frame).encode() == action.frame
        if isinstance(action, Transmit):
            assert next_frame(bytearray(action.frame)) == action.frame
    cut = max(len(data) - MOST_READ, len(data) // 4)
    gradual.receive(data[:cut], 0)
    with meter:
        gradual.receive(data[cut:], 0)
    # After a fatal complaint the connection is closed, and nothing more would be read.
    assert gradual.take()[: len(actions)] == actions


def association_seeds():
    seeds = []
    ends = [(CLIENT, Kind.ASPUP, Kind.ASPAC), (SERVER, Kind.ASPUP_ACK, Kind.ASPAC_ACK)]
    for side, (theirs, *opening) in enumerate(ends):
        start = bytes([side]) + b"".join(Packet(kind).encode() for kind in opening)
        parameters = {
            Tag.ROUTING_CONTEXT: (7).to_bytes(4),
            Tag.AFFECTED: theirs.point_code.value.to_bytes(4) + theirs.peer_point_code.value.to_bytes(4),
            Tag.STATUS: b"\0\2\0\2",
            Tag.ERROR: (6).to_bytes(4),
        }
        seeds += [start + Packet(kind, parameters).encode() for kind in Kind]
        seeds.append(start + wrap(iam(1, WIRELESS), theirs))
    return seeds
