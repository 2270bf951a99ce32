"""Whoever a step is about, and the steps of any party that can be on a call."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import AsyncExitStack
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, PlainValidator, ValidationInfo

from keypulse.dsp import g711, tones
from keypulse.dsp.events import samples
from keypulse.dsp.pump import Port
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.scenario import compare, hearing
from keypulse.gateway.lab.scenario.site import Site
from keypulse.gateway.lab.scenario.steps import (
    Director,
    StepError,
    action,
    expectation,
)
from keypulse.gateway.lab.scenario.values import (
    File,
    Keypresses,
    Seconds,
    Within,
    named,
)
from keypulse.gateway.service.config import Config
from keypulse.gateway.watch.decode import wav
from keypulse.sip.caller import Caller
from keypulse.sip.dialog import KeyForm

T = TypeVar("T")

NOBODY = "nobody"
LONGEST_CALL = 900
"""Seconds for which a party's ear records."""
_KEY_TAIL = samples(0.4)
"""In which a key that was doubled would sound again."""


def _sound(*words: str) -> PlainValidator:
    def parse(value: object, info: ValidationInfo) -> str:
        return named(value, info, words)

    return PlainValidator(parse)


def _playable(path: Path) -> Path:
    try:
        wav.read(path)
    except UserError as error:
        raise ValueError(str(error)) from None
    return path


Sound = Annotated[Any, _sound(*hearing.TONES, NOBODY)]
AnySound = Annotated[Any, _sound(*hearing.TONES, hearing.DIGITS)]
Recording = Annotated[File, AfterValidator(_playable)]


class Stage(StrEnum):
    """Of a party's latest call, in the words of a failure."""

    NONE = "has had no call"
    UNANSWERED = "has a call that is not answered"
    ANSWERED = "is on an answered call"
    LEFT = "has ended its call itself"
    RELEASED = "has been released"


LIVE = (Stage.UNANSWERED, Stage.ANSWERED)
FREE = (Stage.NONE, Stage.LEFT, Stage.RELEASED)


class Host(Director, Protocol):
    """What a party needs from the lab that it belongs to."""

    patience: float
    _site: Site
    _voices: dict[str, int]
    _running: Config | None

    def _config(self) -> Config: ...
    def _line_of(self, span: str) -> dict[str, Any]: ...
    async def _reload(self, settings: Mapping[str, Any]) -> None: ...
    async def _restart(self) -> None: ...
    def _voice_for(self, name: str) -> int: ...
    def _talker(self, name: str) -> "Talker": ...
    def _uri_of(self, name: str) -> str: ...
    async def _pause(self) -> bool: ...


class Party:
    def __init__(self, lab: Host, name: str) -> None:
        self.name = name
        self._lab = lab

    def __repr__(self) -> str:
        return self.name

    @action
    async def waits(self, seconds: Seconds) -> None:
        """Lets time pass."""
        await asyncio.sleep(seconds)

    @property
    def _site(self) -> Site:
        return self._lab._site

    def _channels(self) -> Iterable[str]:
        """Those whose far ends it cannot do without."""
        return ()

    async def _open(self, stack: AsyncExitStack) -> None:
        """Takes its place, once the gateway is up."""

    async def _mend(self) -> None:
        """Undoes the faults that it has made, before a running gateway is handed on."""

    async def _eventually(self, check: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                return await check()
            except StepError:
                if not await self._lab._pause():
                    raise

    async def _until(self, condition: Callable[[], T | None], expected: str, seen: Callable[[], str]) -> T:
        while not (value := condition()):
            if not await self._lab._pause():
                raise StepError(expected, seen())
        return value


class Talker(Party, ABC):
    """A party with a voice, which is a steady tone of its own, and an ear. It has one call at a time."""

    def __init__(self, lab: Host, name: str) -> None:
        super().__init__(lab, name)
        self._voice = lab._voice_for(name)
        self._identity = Caller()
        """What it told the gateway of itself, if it has called."""
        self._port: Port | None = None
        self._silent = False
        self._keys_read = 0

    @action
    async def hangs_up(self) -> None:
        self._require(*LIVE)
        self._hang_up()

    @action
    async def dials(self, keys: Keypresses) -> None:
        """Sends DTMF in the audio."""
        await self._dial(keys)

    @action
    async def plays(self, file: Recording) -> None:
        """Sends the first channel of a WAV file, in place of its voice, to the end."""
        await self._play(g711.encode(np.ascontiguousarray(wav.read(Path(file))[0])))

    @action
    async def falls_silent(self) -> None:
        self._silent = True
        self._speak()

    @action
    async def speaks(self) -> None:
        self._silent = False
        self._speak()

    @expectation
    async def receives_keys(self, keys: Keypresses, *, within: Within = None) -> None:
        """These and no others, since the last such step of its call."""
        await self._take_keys(keys)

    @expectation
    async def hears(self, *sound: Sound, within: Within = None) -> None:
        """These and no others, at once. If only tones are named, voices are not judged."""
        wanted = set(sound) - {NOBODY}
        voices = set() if set(sound) <= set(hearing.TONES) else set(self._lab._voices)
        judged = {*hearing.TONES, hearing.DIGITS, *voices}
        judged |= set() if wanted & {"busy", "reorder"} else {hearing.UNSURE}
        expected = f"{self} hears {listed(sound)}"
        since = len(self._audio(expected)) // hearing.HOP
        latest: dict[str, hearing.Track] = {}

        def heard() -> bool:
            nonlocal since
            latest.update(self._tracks(since, expected))
            since += max(len(latest[hearing.DIGITS]) - hearing.CONTEXT, 0)
            return hearing.holds(latest, wanted, judged)

        await self._until(heard, expected, lambda: f"{self} hears {_described(latest)}")

    @expectation
    async def never_heard(self, *sound: AnySound) -> None:
        """At no moment of its present call."""
        expected = f"{self} never heard {listed(sound, 'or')}"
        heard = self._tracks(0, expected)
        for name in sound:
            if heard[name].any():
                moment = heard[name].argmax() * hearing.HOP / samples(1)
                raise StepError(expected, f"{self} heard {name}, {moment:.1f} s into its call")

    @expectation
    async def is_answered(self, *, within: Within = None) -> None:
        await self._reach(Stage.ANSWERED)

    @expectation
    async def is_released(self, *, within: Within = None) -> None:
        """The gateway ends its call."""
        await self._reach(Stage.RELEASED)

    @property
    @abstractmethod
    def _stage(self) -> Stage: ...

    @abstractmethod
    def _hang_up(self) -> None: ...

    async def _ready_to_dial(self) -> None:
        """A call taker who has flashed waits for dial tone."""

    async def _dial(self, keys: str) -> None:
        await self._ready_to_dial()
        await self._play(tones.dtmf(keys))

    def _keys_heard(self) -> list[tuple[str, KeyForm]]:
        return [(key, "tones") for key in hearing.keys(self._audio(f"{self} receives keys"))]

    async def _take_keys(self, keys: str) -> list[KeyForm]:
        def unread() -> str:
            return "".join(key for key, _ in self._keys_heard()[self._keys_read :])

        await self._until(
            lambda: len(unread()) >= len(keys), f"keys {keys}", lambda: f"keys {unread() or 'none'}"
        )
        await self._let_pass(_KEY_TAIL)
        compare.same("keys", keys, unread())
        forms = [form for _, form in self._keys_heard()[self._keys_read :]]
        self._keys_read += len(keys)
        return forms

    def _status(self) -> str:
        return f"{self} {self._stage}"

    def _require(self, *stages: Stage) -> None:
        if self._stage not in stages:
            wanted = stages[0] if len(stages) == 1 else "has no call" if stages == FREE else "has a call"
            raise StepError(f"{self} {wanted}", self._status())

    def _require_free(self) -> None:
        self._require(*FREE)

    async def _reach(self, stage: Stage) -> None:
        await self._until(lambda: self._stage in (stage, *FREE), f"{self} {stage}", self._status)
        self._require(stage)

    def _join(self, port: Port) -> None:
        """A new call begins on this port."""
        self._port, self._keys_read = port, 0
        port.record(samples(LONGEST_CALL))

    def _speak(self) -> None:
        if self._port and self._stage in LIVE:
            ear.speak(self._port, None if self._silent else self._voice)

    def _ring_back(self) -> None:
        assert self._port
        self._port.stop()
        self._port.play(tones.progress("ringing"), loop=True)

    async def _play(self, ulaw: NDArray[np.uint8]) -> None:
        self._require(*LIVE)
        assert self._port
        self._port.stop()
        self._port.play(ulaw)
        if not self._silent:
            self._port.play(tones.sine(self._voice, 1.0), loop=True, mix=True)
        await self._let_pass(len(ulaw))

    async def _let_pass(self, length: int) -> None:
        """In line time, which stands still while the host stalls."""
        assert self._port
        end = self._port.now + length
        while (left := end - self._port.now) > 0 and self._stage in LIVE:  # noqa: ASYNC110
            await asyncio.sleep(left / samples(1))

    def _audio(self, expected: str) -> NDArray[np.uint8]:
        if not self._port or self._stage not in LIVE:
            raise StepError(expected, self._status())
        if len(audio := self._port.recording()[1]) == samples(LONGEST_CALL):
            raise StepError(expected, f"{self} listens only to a call's first {LONGEST_CALL // 60} minutes")
        return audio

    def _tracks(self, since: int, expected: str) -> dict[str, hearing.Track]:
        """From this moment of its call on."""
        context = min(since, hearing.CONTEXT)
        audio = self._audio(expected)[(since - context) * hearing.HOP :]
        return {name: track[context:] for name, track in hearing.tracks(audio, self._lab._voices).items()}


def _described(heard: dict[str, hearing.Track]) -> str:
    names = [name for name, track in heard.items() if track.any()]
    if {"busy", "reorder"} & set(names):
        names = [name for name in names if name != hearing.UNSURE]
    return listed(names) or NOBODY


def listed(names: Iterable[str], joint: str = "and") -> str:
    *most, last = [*names] or [""]
    return f"{', '.join(most)} {joint} {last}" if most else last
