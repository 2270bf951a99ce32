"""What a call needs of whoever fetches the things that it only points to."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from keypulse.sip.caller import Attachment, Caller


@dataclass(frozen=True)
class Locator:
    """One way to fetch a location that a call only points to. A failure is a warning on the caller."""

    applies: Callable[[Caller], bool]
    fetch: Callable[[Caller], Awaitable[Caller]]


class Watch(Protocol):
    """A subscription to a caller's location."""

    async def ask(self) -> None:
        """Subscribes, or asks again. Returns once a location has come, or none is likely to."""

    def close(self) -> None: ...


class References(Protocol):
    """One call's. `eido` and `block` raise `FetchError`."""

    @property
    def locator(self) -> Locator: ...
    async def eido(self, uri: str, call_id: str | None, incident_id: str | None) -> Caller: ...
    async def block(self, uri: str) -> Attachment: ...
    def watch(self, uris: Sequence[str], on_news: Callable[[Caller], None]) -> Watch:
        """`on_news` gets each location, and each warning."""
