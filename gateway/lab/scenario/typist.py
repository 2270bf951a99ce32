"""The steps of a party that has a keyboard: a phone with real-time text, or a call taker with a TTY."""

from abc import abstractmethod

from keypulse.dsp.pump import Port
from keypulse.gateway.lab.scenario import compare
from keypulse.gateway.lab.scenario.party import LIVE, Talker
from keypulse.gateway.lab.scenario.steps import StepError, action, expectation
from keypulse.gateway.lab.scenario.values import Text, Within


class Typist(Talker):
    _read_to = 0
    """How much of its call's text the earlier steps have read."""

    @action
    async def types(self, text: Text) -> None:
        """Sends a line. The next step begins while it is still on its way."""
        self._type(text + "\n")

    @expectation
    async def reads(self, text: Text, *, within: Within = None) -> None:
        """The text arrives, later than what the party has already read."""
        wanted = compare.plain(text)

        def unread() -> str:
            return compare.plain(self._text_heard())[self._read_to :]

        def seen() -> str:
            return repr(unread().strip()) if unread() else f"no new text; {self._status()}"

        expected = f"{self} reads {text!r}"
        await self._until(lambda: wanted in unread() or self._stage not in LIVE, expected, seen)
        if wanted not in unread():
            raise StepError(expected, seen())
        self._read_to += unread().index(wanted) + len(wanted)

    @abstractmethod
    def _type(self, text: str) -> None: ...

    @abstractmethod
    def _text_heard(self) -> str: ...

    def _join(self, port: Port) -> None:
        super()._join(port)
        self._read_to = 0
