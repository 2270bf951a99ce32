"""What a leg offers for text, whether that goes a character or a message at a time."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum, auto

REAL_TIME = "real-time text"

_MOST_WARNINGS = 16


class TextState(Enum):
    OFF = auto()
    PENDING = auto()
    """One side's offer of text awaits its answer."""
    OPEN = auto()


class Carrier(ABC):
    """Text is plain, with `\\n`, `\\b`, and U+FFFD where some was lost."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.srtp_only = False
        """Set for good once either side asks for SRTP. Text in the clear is then declined."""
        self.audio_encrypted = False
        self.unlisten()

    def unlisten(self) -> None:
        self.on_text: Callable[[str], None] = lambda text: None
        self.on_message: Callable[[str], bool] = lambda text: False
        """Takes a whole message, or returns false and keeps none of it: the sender must then be refused."""
        self.on_undelivered: Callable[[], None] = lambda: None
        """Some of what was given to `send` is not known to have arrived."""
        self.on_remark: Callable[[str], None] = lambda remark: None
        """The gateway's own words about this party, for the others to read."""
        self.is_being_read: Callable[[], bool] = lambda: False
        """Whether text is still going out to another party."""
        self.on_change: Callable[[], None] = lambda: None
        """Its state or its warnings may have changed."""

    @property
    @abstractmethod
    def state(self) -> TextState: ...

    @property
    def form(self) -> str:
        """How `send` goes at present, for the ladder."""
        return REAL_TIME

    @property
    def encrypted(self) -> bool:
        return False

    @property
    @abstractmethod
    def unsent(self) -> str: ...

    def offer(self) -> None:  # noqa: B027
        """Asks the far end for text, where there is a way to."""

    @abstractmethod
    def send(self, text: str) -> None:
        """Takes typing, as it comes."""

    def tell(self, notice: str) -> None:
        """The gateway's own words, which may be the last before the leg is released."""
        self.send(notice + "\n")

    @abstractmethod
    def take_back(self) -> str:
        """What still waits, which will now not be sent."""

    def warn(self, warning: str) -> None:
        if warning not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(warning)
            self.changed()

    def changed(self) -> None:
        """On a later turn of the loop, so that a listener never runs amid an offer and its answer."""
        asyncio.get_running_loop().call_soon(lambda: self.on_change())
