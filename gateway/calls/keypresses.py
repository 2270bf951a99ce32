"""Carries each party's keys to the others.

Keys cross a call as tones. A called party that takes them in another form is made deaf to the tones, and is
sent each key instead. A caller's keys wait while the call taker dials, or their echo could be read as digits.
"""

import asyncio
from collections import deque
from typing import Literal

from keypulse.dsp import tones
from keypulse.gateway.calls.legs import Leg
from keypulse.gateway.calls.party import Party
from keypulse.gateway.calls.transfer import Stage, Transfer

Role = Literal["caller", "taker", "added"]

MOST_WAITING = 32
_ECHO_SECONDS = 0.4


class Twins:
    """Tells a new key from one that has just come by another way."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._recent: deque[tuple[str, float, set[str]]] = deque(maxlen=MOST_WAITING)

    def is_new(self, key: str, way: str) -> bool:
        now = asyncio.get_running_loop().time()
        for other, time, ways in self._recent:
            if other == key and way not in ways and now - time < self._seconds:
                ways.add(way)
                return False
        self._recent.append((key, now, {way}))
        return True


class Keypresses:
    def __init__(self, caller: Leg) -> None:
        self._caller = caller
        self._takers: dict[Role, Leg] = {}
        """The parties that are sent keys."""
        self._dialling = False
        self._waiting = ""
        self._echoes = Twins(_ECHO_SECONDS)

    def wire(self, taker: Party | None, transfer: Transfer | None) -> None:
        """Takes the whole picture, after each change."""
        added = transfer.party if transfer else None
        called: dict[Role, Party | None] = {"taker": taker, "added": added}
        legs = {role: party.leg for role, party in called.items() if party and not party.leg.released}
        self._takers = {role: leg for role, leg in legs.items() if leg.takes_keys}
        self._dialling = bool(transfer and transfer.stage is Stage.DIALLING)
        for role, leg in legs.items():
            dialling = self._dialling and role == "taker"
            leg.read_keys(dialling or bool(self._takers.keys() - {role}))
            if leg.port:
                leg.port.hear_keys(not dialling and role not in self._takers)
        if self._waiting and not self._dialling and self._caller.port:
            self._caller.port.say(tones.keypresses(self._waiting))
            self._waiting = ""

    def pressed(self, by: Role, key: str) -> None:
        if self._dialling:
            self._waiting = (self._waiting + key)[:MOST_WAITING]
        elif self._echoes.is_new(key, by):
            for role, leg in self._takers.items():
                if role != by:
                    leg.press(key)
