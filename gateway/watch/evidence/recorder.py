"""Tapes each trunk while it signals. It only listens, so a fault here cannot reach a call."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp import detectors
from keypulse.dsp.events import SAMPLE_RATE, Detect, HookChanged, samples
from keypulse.gateway.base.events import CallChanged, Event, EventStream, Json, Signal, TrunkChanged
from keypulse.gateway.base.line import Line
from keypulse.gateway.watch.evidence.settings import EvidenceConfig, EvidenceSettings
from keypulse.gateway.watch.evidence.tape import SILENCE, SUFFIX, Edges, Kind, Tape

Keep = Callable[[str, str, bytes], None]
"""Takes a call's id, a name and the data, as `Store.put_evidence` does."""

MAX_FLASHES = 8
"""Taped for one seizure, so that a line that keeps breaking cannot fill the disk."""

_LEAD_IN = samples(0.1)
"""Silence before a tape's first edge, so that the edge can be seen."""
_AROUND_A_DIGIT = samples(0.02)
_LONGEST_FLASH = samples(1.5)
_NEVER = 2**62


class Recorder:
    def __init__(
        self, config: EvidenceConfig, lines: Mapping[str, Line], events: EventStream, keep: Keep
    ) -> None:
        winks = {name: None for group in config.groups.values() for name in group.channels} | {
            name: samples(office.timers.wink)
            for office in config.offices.values()
            for name in office.channels
        }
        taped = {} if config.evidence.audio == "none" else winks
        self._taps = {name: _Tap(lines[name], config.evidence, wink, keep) for name, wink in taped.items()}
        self._incoming = [tap for tap in self._taps.values() if tap.wink]
        self.close = events.subscribe(self._observe)

    def _observe(self, event: Event) -> None:
        match event:
            case TrunkChanged(trunk=trunk) if tap := self._taps.get(trunk["name"]):
                tap.changed(trunk)
            case Signal(protocol="line" | "dtmf") if tap := self._taps.get(event.party):
                tap.signalled(event)
            case CallChanged(stage="started"):
                # An end office's digits are all in, and its caller may speak at any moment.
                for tap in self._incoming:
                    if tap.call == event.call:
                        tap.cut()


@dataclass
class _Clip:
    """The tape being made. Times are line time."""

    kind: Kind
    start: int
    open_from: int = _NEVER
    """When the trunk began to carry the caller's voice."""
    wanted: bool = True
    """False while an on-hook may yet prove to be a line hit or a disconnect."""


class _Tap:
    """One trunk's recorder. `wink` is the length of the one that we give, on an incoming trunk."""

    def __init__(self, line: Line, settings: EvidenceSettings, wink: int | None, keep: Keep) -> None:
        self.wink = wink
        self.call: str | None = None
        self._line, self._port = line, line.port
        self._settings = settings
        self._keep = keep
        self._whole_call = settings.audio == "conversation"
        self._sent, self._received = [(-_NEVER, False)], [(-_NEVER, False)]
        self._clip: _Clip | None = None
        self._origin = 0
        """The line time of the first sample in the port's recording."""
        self._flashes = 0
        self._ours_off_hook = False
        line.on_hook = self._far_hook

    def changed(self, trunk: Json) -> None:
        if trunk["tx_off_hook"] != self._ours_off_hook:
            self._ours_off_hook = trunk["tx_off_hook"]
            self._sent.append((self._port.now, self._ours_off_hook))
        if trunk["call"] != self.call:
            self._finish()
            self._begin(trunk["call"])
        if self.call and trunk["state"] == "on_hook" and self._flashes < MAX_FLASHES:
            self.cut()
            # An answer just before would be in the lead-in, where it could pass for a wink.
            self._received[:-1] = [(-_NEVER, True)]
            self._open(_Clip("flash", self._received[-1][0], wanted=False))

    def signalled(self, signal: Signal) -> None:
        """A signal is published before the call acts on it, and so before any voice is connected."""
        if signal.label == "wink" and self.wink:
            self._sent += [(self._port.now, True), (self._port.now + self.wink, False)]
        if not (clip := self._running()):
            return
        if signal.label == "spill ends":
            clip.open_from = self._port.now
        elif signal.label == "answer":
            self.cut(answered_at=self._received[-1][0])
        elif signal.label.startswith("flash"):
            clip.wanted = True
            self._flashes += 1
        elif signal.protocol == "dtmf" and clip.kind == "flash" and clip.wanted:
            # Kept now as well as at the end, so that a transfer can be looked at while it is up.
            self._save(clip)

    def cut(self, answered_at: int = _NEVER) -> None:
        clip, self._clip = self._clip, None
        if clip and clip.wanted:
            self._save(clip, answered_at)
        if not self._whole_call:
            self._port.record(0)

    def _running(self) -> _Clip | None:
        if self._clip and self._port.now - self._clip.start > samples(self._settings.signalling_time):
            self.cut()
        return self._clip

    def _far_hook(self, event: HookChanged) -> None:
        # With no tape running, only the state before this edge can matter to the next one.
        if not self._running():
            del self._received[:-1]
        self._received.append((event.at, event.off_hook))

    def _begin(self, call: str | None) -> None:
        self.call, self._flashes = call, 0
        del self._sent[:-2]
        if call and self._whole_call:
            self._record(self._settings.conversation_time)
        if call:
            self._open(_Clip("set-up", self._received[-1][0] if self.wink else self._sent[-1][0]))

    def _finish(self) -> None:
        self.cut()
        if self.call and self._whole_call:
            self._hand_over("conversation", self._origin, self._audio(self._origin, _NEVER), [])
            self._port.record(0)

    def _open(self, clip: _Clip) -> None:
        self._clip = clip
        if not self._whole_call:
            self._record(self._settings.signalling_time)

    def _record(self, seconds: float) -> None:
        self._port.record(samples(seconds))
        self._origin = self._port.now

    def _save(self, clip: _Clip, answered_at: int = _NEVER) -> None:
        start = clip.start - _LEAD_IN
        audio = self._audio(start, samples(self._settings.signalling_time))
        if clip.kind == "flash":
            audio = _digits_alone(audio)
        else:
            audio[0, clip.open_from - start :] = audio[1, answered_at - start :] = SILENCE
        # A last edge, such as a release, would otherwise fall on the end of the tape.
        audio = np.pad(audio, ((0, 0), (0, _LEAD_IN)), constant_values=SILENCE)
        hooks = [_between(edges, start, audio.shape[1]) for edges in (self._sent, self._received)]
        self._hand_over(clip.kind, start, audio, hooks)

    def _audio(self, start: int, limit: int) -> NDArray[np.uint8]:
        """What the port has from `start` on, with silence for any part from before it began to record."""
        missing, skipped = min(max(self._origin - start, 0), limit), max(start - self._origin, 0)
        rows = [row[skipped : skipped + limit - missing] for row in self._port.recording()]
        audio = np.full((2, missing + max(map(len, rows))), SILENCE, np.uint8)
        for target, row in zip(audio, rows, strict=True):
            target[missing : missing + len(row)] = row
        return audio

    def _hand_over(self, kind: Kind, start: int, audio: NDArray[np.uint8], hooks: list[Edges]) -> None:
        assert self.call
        began = time.time() - (self._port.now - start) / SAMPLE_RATE
        tape = Tape(trunk=self._line.name, kind=kind, time=began, hooks=hooks, audio=audio)
        self._keep(self.call, f"{self._line.name} {start} {kind}{SUFFIX}", bytes(tape))


def _digits_alone(audio: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """After a flash both parties may be talking, so only the call taker's DTMF is kept."""
    kept = np.full_like(audio, SILENCE)
    padded = np.pad(audio[1:], ((0, 0), (0, _LEAD_IN)), constant_values=SILENCE)
    end = _LONGEST_FLASH
    for _, _, start, length in detectors.scan(padded, Detect.DTMF):
        digit = slice(max(start - _AROUND_A_DIGIT, 0), start + length + _AROUND_A_DIGIT)
        kept[1, digit] = audio[1, digit]
        end = max(end, digit.stop)
    return kept[:, :end]


def _between(edges: Edges, start: int, length: int) -> Edges:
    before = [off_hook for at, off_hook in edges if at <= start]
    inside = [(at - start, off_hook) for at, off_hook in edges if 0 < at - start < length]
    return [(0, before[-1] if before else not edges[0][1]), *inside]
