"""A signalling link without sockets, for two tandems in virtual time."""

import asyncio

from keypulse.gateway.base.settings import Address
from keypulse.gateway.sides.tandem.link import Link
from keypulse.gateway.sides.tandem.m3ua import Packet, Tag, Transfer

DELAY = 0.005


class Cable:
    """It is up while both ends are started and it is not cut."""

    def __init__(self) -> None:
        self.near, self.far = _End(self), _End(self)
        self._broken = self._up = False
        self._in_flight: list[tuple[_End, bytes]] = []

    def cut(self, broken: bool) -> None:
        """Breaks or mends the link. A break loses whatever was on its way."""
        self._broken = broken
        self._follow()

    def _carry(self, sender: "_End", frame: bytes) -> None:
        if not self._in_flight:
            asyncio.get_running_loop().call_later(DELAY, self._deliver)
        self._in_flight.append((self.far if sender is self.near else self.near, frame))

    def _deliver(self) -> None:
        arrived, self._in_flight = self._in_flight, []
        for end, frame in arrived:
            if end.started:
                end.on_isup(Transfer.decode(Packet.decode(frame).require(Tag.PROTOCOL_DATA)).payload, frame)

    def _follow(self) -> None:
        up = self.near.started and self.far.started and not self._broken
        if up != self._up:
            self._up = up
            self._in_flight.clear()
            for end in self.near, self.far:
                end.on_change(up, "the cable is cut")


class _End(Link):
    def __init__(self, cable: Cable) -> None:
        super().__init__(Address("127.0.0.1", 0))
        self.started = False
        self._cable = cable

    def start(self) -> None:
        self.started = True
        asyncio.get_running_loop().call_soon(self._cable._follow)

    async def stop(self) -> None:
        self.started = False
        self._cable._deliver()
        self._cable._follow()

    def send(self, frame: bytes) -> None:
        self._cable._carry(self, frame)
