"""One call as its recorders get it: who is on it, and a track of each side."""

import time
from collections.abc import Callable
from dataclasses import replace

from keypulse.dsp.events import samples
from keypulse.dsp.pump import Port, Pump
from keypulse.dsp.rings import Rings
from keypulse.gateway.base.destination import Destination, ToSip
from keypulse.gateway.calls.legs import Leg
from keypulse.gateway.calls.party import Party
from keypulse.gateway.calls.tap import Seating, Tap
from keypulse.gateway.sides.esinet.invitations import sender_for
from keypulse.sip.caller import Caller
from keypulse.sip.headers import Uri
from keypulse.sip.siprec.audio import PACKET
from keypulse.sip.siprec.metadata import Cast, Participant, Side
from keypulse.sip.siprec.tracks import Track

LONGEST_STALL = 10.0
"""Seconds of audio that wait in the pump while Python is late."""
MOST_DEPARTED = 8
"""Parties that have left, and are still named."""

_SIDES: tuple[Side, ...] = ("caller", "others", "all")
_SILENCE = b"\xff"


class Ears:
    """Ports that only listen. The pump keeps a port for good, so they are used again."""

    def __init__(self, pump: Pump) -> None:
        self._pump = pump
        self._rings = Rings.create(1)
        """A port must have rings. Nobody reads these."""
        self._free: list[Port] = []

    def take(self) -> Port:
        port = self._free.pop() if self._free else self._pump.add_ring_port(self._rings, 0)
        port.record(samples(LONGEST_STALL))
        return port

    def give_back(self, port: Port) -> None:
        port.hear()
        port.record(0)
        self._free.append(port)

    def close(self) -> None:
        self._rings.close()


class Taping(Tap):
    """It begins when a party's audio first opens. `on_change` is told of that, and of every later change."""

    def __init__(self, call: str, caller: Callable[[], Caller], ears: Ears, domain: str) -> None:
        self.call = call
        self.caller = caller
        self.cast = Cast(time.time())
        self.tracks = {side: Track(time.time()) for side in _SIDES}
        self.begun = self.over = False
        self.encrypted = False
        """Set for good once any party has used SRTP."""
        self.on_change: Callable[[], None] = lambda: None
        self._ears = ears
        self._domain = domain
        self._ports: dict[Side, Port] = {}
        self._legs: list[Leg] = []
        self._present: dict[Leg | None, Participant] = {}
        """The caller is under None, and so stays the same on another leg."""
        self._departed: list[Participant] = []

    def wire(self, seating: Seating) -> None:
        parties = [party for party in (seating.taker, seating.added) if party and not party.leg.released]
        self._legs = [seating.caller, *(party.leg for party in parties)]
        caller = [seating.caller_port] if seating.caller_port else []
        others = [port for party in parties if (port := party.port)]
        if self.over or not (self.begun or caller or others):
            return
        self.begun, self._ports = True, self._ports or {side: self._ears.take() for side in _SIDES}
        for side, sources in zip(_SIDES, (caller, others, caller + others), strict=True):
            self._ports[side].hear(*sources)
        joined = [party for party in parties if party.port or party.remote or party is seating.taker]
        self._recast(seating.caller, joined)
        self.listen()
        self.on_change()

    def listen(self) -> None:
        """Moves what the pump has heard into the tracks."""
        now = time.time()
        for side, port in self._ports.items():
            self.tracks[side].add(port.take_sent(), now)
        self._watch_for_srtp()

    def typed(self, party: str, text: str) -> None:
        self._watch_for_srtp()
        self.tracks["caller" if not self._legs or party == self._legs[0].name else "others"].type(text)
        self.on_change()

    def close(self) -> None:
        self.listen()
        for side, port in self._ports.items():
            self._ears.give_back(port)
            self.tracks[side].add(_SILENCE * (PACKET - 1), time.time())  # so that the last packet is full
        self.over, self._ports, self._legs = True, {}, []
        self.on_change()

    def _watch_for_srtp(self) -> None:
        texts = (leg.text for leg in self._legs if leg.text)  # which know of their audio's keys too
        if not self.encrypted and any(each.srtp_only or each.encrypted for each in texts):
            self.encrypted = True
            self.on_change()

    def _recast(self, caller: Leg, parties: list[Party]) -> None:
        now, before = time.time(), self._present
        present: dict[Leg | None, Participant] = {} if caller.released else {None: self._caller(caller, now)}
        present |= {party.leg: self._party(party, now) for party in parties}
        self._present = {
            key: replace(each, id=before[key].id, joined=before[key].joined) if key in before else each
            for key, each in present.items()
        }
        self._departed += [replace(each, left=now) for key, each in before.items() if key not in present]
        del self._departed[:-MOST_DEPARTED]
        self.cast = replace(self.cast, parties=(*self._present.values(), *self._departed))

    def _caller(self, leg: Leg, now: float) -> Participant:
        caller = self.caller()
        aor = sender_for(caller, self._domain)
        return Participant(aor, caller.name, "caller", now, voiced=leg.port is not None)

    def _party(self, party: Party, now: float) -> Participant:
        side: Side = "caller" if party.remote else "others"
        return Participant(*_address(party.destination, self._domain), side, now)


def _address(destination: Destination, domain: str) -> tuple[str, str | None]:
    if isinstance(destination, ToSip):
        return str(replace(Uri.parse(destination.uri), params={}, headers="")), None
    return f"sip:{str(destination).replace(':', '.')}@{domain}", str(destination)
