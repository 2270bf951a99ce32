"""How a simulated PSAP bids: on its group's link, in that link's dialect and numbering."""

import ipaddress
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace

from keypulse.gateway.base.settings import Address, Endpoint
from keypulse.gateway.directory.ali.client import AliClient, Answer
from keypulse.gateway.directory.ali.settings import LinkSettings
from keypulse.gateway.sides.trunks.settings import GroupSettings

Bidder = Callable[[str, int, int], Awaitable[Answer]]
"""Takes the number, the position and the trunk, as `AliClient.bid` does."""


class Bidders:
    """Each group uses the first link that serves it. A serial port is the gateway's own, unless `serial`."""

    def __init__(self, links: Sequence[LinkSettings], *, serial: bool = False) -> None:
        self._links = [link for link in links if serial or isinstance(link.listen, Endpoint)]
        self._clients: dict[int, AliClient] = {}

    def client(self, group: str | None = None) -> AliClient | None:
        if (index := self._index(group)) is None:
            return None
        if index not in self._clients:
            link = self._links[index]
            to = link.listen
            to = replace(to, address=reachable(to.address)) if isinstance(to, Endpoint) else to
            self._clients[index] = AliClient(to, link)
        return self._clients[index]

    def of(self, group: str | None) -> Bidder | None:
        """It takes a trunk's place in the group, from 1."""
        if (index := self._index(group)) is None or not (client := self.client(group)):
            return None
        link = self._links[index]
        return lambda number, position, trunk: client.bid(number, position, link.number_of(trunk) or 0)

    def by_line(self, groups: Mapping[str, GroupSettings]) -> dict[str, Bidder]:
        return {
            line: bid for name, group in groups.items() if (bid := self.of(name)) for line in group.channels
        }

    def start(self) -> None:
        """Keeps the links that are in use up, with heartbeats."""
        for client in self._clients.values():
            client.start()

    async def close(self) -> None:
        for client in self._clients.values():
            await client.close()

    def _index(self, group: str | None) -> int | None:
        return next((index for index, link in enumerate(self._links) if link.serves(group)), None)


def reachable(address: Address) -> Address:
    """Loopback, for a listener on every address."""
    host = ipaddress.ip_address(address.host)
    return (
        replace(address, host="127.0.0.1" if host.version == 4 else "::1") if host.is_unspecified else address
    )
