"""The steps of a simulated recorder. Each is about the latest call that it was sent."""

from contextlib import AsyncExitStack
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.listening import cannot_listen
from keypulse.gateway.lab.recorder import Law, Recorder, Session, Stream
from keypulse.gateway.lab.scenario import compare, hearing, reach
from keypulse.gateway.lab.scenario.service import FarService, Fault
from keypulse.gateway.lab.scenario.steps import ScenarioError, StepError, expectation
from keypulse.gateway.lab.scenario.values import Text, Within, named
from keypulse.gateway.service.config import Config
from keypulse.sip.edge.locate import stated_transport
from keypulse.sip.headers import Uri


def _voice(value: object, info: ValidationInfo) -> str:
    return named(value, info, ())


Voice = Annotated[Any, PlainValidator(_voice)]


class FarRecorder(FarService):
    _recorder: Recorder

    @expectation
    async def hears(self, *sound: Voice, within: Within = None) -> None:
        """These voices and no others, at once, in what arrives from now on."""
        seen = {stream: len(stream.packets) for stream in self._streams("audio")}
        heard: dict[str, hearing.Track] = {}

        def holds() -> bool:
            streams = self._sessions[-1].of("audio") if self._sessions else []
            each = [self._tracks(stream, seen.get(stream, 0)) for stream in streams if stream.packets]
            length = min((len(tracks[hearing.DIGITS]) for tracks in each), default=0)
            heard.update(
                {name: np.any([one[name][:length] for one in each], axis=0) for name in [*each, {}][0]}
            )
            return bool(heard) and hearing.holds(heard, set(sound), set(self._lab._voices))

        await self._until(holds, f"{self} hears {', '.join(sound)}", lambda: self._voices_in([heard]))

    @expectation
    async def has_recorded(self, *sound: Voice, within: Within = None) -> None:
        """Each of these voices, at some time."""

        def every() -> list[dict[str, hearing.Track]]:
            return [self._tracks(stream) for stream in self._streams("audio")]

        await self._until(
            lambda: {name for tracks in every() for name in sound if tracks[name].any()} == set(sound),
            f"{self} has recorded {', '.join(sound)}",
            lambda: self._voices_in(every()),
        )

    @expectation
    async def reads(self, text: Text, *, within: Within = None) -> None:
        """One of its text streams has this."""
        await self._until(
            lambda: any(compare.contains(stream.text, text) for stream in self._streams("text")),
            f"{self} reads {text!r}",
            lambda: repr([stream.text for stream in self._streams("text")]),
        )

    @expectation
    async def lists(self, *address: Text, within: Within = None) -> None:
        """By the latest metadata these parties are on the call, and no others. Part of an address will do."""

        def present() -> list[str]:
            return self._sessions[-1].present if self._sessions else []

        await self._until(
            lambda: len(present()) == len(address) and all(part in " ".join(present()) for part in address),
            f"{self} lists {', '.join(address)}",
            lambda: ", ".join(present()) or "nobody",
        )

    @expectation
    async def has_no_gap(self) -> None:
        """The call came in one session, and each audio packet followed from the one before."""
        if len(self._sessions) != 1 or not any(stream.packets for stream in self._streams("audio")):
            raise StepError("one session, with audio", f"{self} has had {len(self._sessions)}")
        if gaps := [moment for stream in self._streams("audio") for moment in stream.gaps]:
            raise StepError(f"{self} has no gap", f"it has one {min(gaps):.2f} s into the call")

    @expectation
    async def is_released(self, *, within: Within = None) -> None:
        """The gateway ends the session."""
        await self._until(
            lambda: self._sessions and self._sessions[-1].ended, f"{self} gets BYE", lambda: "none came"
        )

    def _options(self, *, law: Law = "PCMU", streams: Annotated[int, Field(ge=1, le=2)] = 2) -> None:
        self._recorder = Recorder(law, streams)

    def _sketch(self) -> Json:
        return {"recorders": {self.name: {"uri": self._recorder.uri or "sip:recorder.invalid"}}}

    def _find_place(self, config: Config) -> None:
        setting = f"recorders.{self.name}.uri"
        if self.name not in config.recorders:
            raise self._unset(setting)
        uri = Uri.parse(config.recorders[self.name].uri)
        self._listen = reach.home(setting, uri.host, uri.port or 5060)
        if stated_transport(uri) != "tcp":
            raise ScenarioError(f"the lab's recorder takes only TCP; end {setting} with ;transport=tcp")

    async def _start(self, stack: AsyncExitStack, scratch: Path) -> Json:
        try:
            await self._recorder.start(self._listen.host, self._listen.port)
        except OSError as error:
            raise cannot_listen(f"recorders.{self.name}.uri", f"tcp:{self._listen}", error) from None
        stack.push_async_callback(self._recorder.stop)
        return self._sketch()

    async def _suffer(self, fault: Fault | None) -> None:
        self._recorder.suffer(fault)

    @property
    def _sessions(self) -> list[Session]:
        every = self._recorder.sessions
        return [each for each in every if each.invite.get("Call-Info") == every[-1].invite.get("Call-Info")]

    def _streams(self, medium: str) -> list[Stream]:
        return [stream for session in self._sessions for stream in session.of(medium)]

    def _tracks(self, stream: Stream, packets: int = 0) -> dict[str, hearing.Track]:
        """After this many packets."""
        return hearing.tracks(stream.audio[packets * 160 :], self._lab._voices)

    def _voices_in(self, heard: list[dict[str, hearing.Track]]) -> str:
        names = [name for name in self._lab._voices if any(each and each[name].any() for each in heard)]
        return f"{self} has heard {', '.join(names) or 'nobody'}"
