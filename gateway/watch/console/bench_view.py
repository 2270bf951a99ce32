"""What the console needs of the lab's bench, and how the API shows its parts."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Protocol

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.line import Line
from keypulse.gateway.sides.spans.psap import PsapSettings
from keypulse.sip.caller import Caller
from keypulse.sip.dialog import Dialog, Ended, Media

_TEXT_SHOWN = 500


class Position(Protocol):
    line: Line
    settings: PsapSettings
    ani: Any
    """A dataclass with the fields of `schemas.Ani`, or None."""
    screen: str | None
    heard: str

    @property
    def phase(self) -> str: ...
    def answer(self) -> None: ...
    def flash(self, seconds: float) -> None: ...
    def dial(self, keypresses: str, /) -> None: ...
    def type(self, text: str) -> None: ...
    def hang_up(self) -> None: ...


class Psap(Protocol):
    settings: PsapSettings

    def configure(self, settings: PsapSettings) -> None: ...


class PhoneCall(Protocol):
    dialog: Dialog
    caller: Caller
    statuses: list[int]
    answered: bool
    ended: Ended | None
    heard: str

    @property
    def has_text(self) -> bool: ...
    def type(self, text: str) -> None: ...
    def hang_up(self) -> None: ...


class Bench(Protocol):
    @property
    def calls(self) -> Mapping[str, PhoneCall]: ...
    @property
    def positions(self) -> Mapping[str, Position]: ...
    async def place(self, caller: Caller, group: str | None, media: Media) -> PhoneCall: ...
    def rebid(self, position: str) -> None: ...
    def to_json(self) -> Json | None: ...
    async def close(self) -> None: ...


def position_json(position: Position) -> Json:
    return {
        "name": position.line.name,
        "phase": position.phase,
        "ani": asdict(position.ani) if position.ani else None,
        "screen": position.screen,
        "heard": position.heard[-_TEXT_SHOWN:],
    }


def call_json(call: PhoneCall) -> Json:
    return {
        "sip_call_id": call.dialog.call_id,
        "number": call.caller.callback or call.caller.other_number,
        "state": "ended" if call.ended else "answered" if call.answered else "calling",
        "status": call.statuses[-1] if call.statuses else None,
        "has_text": call.has_text,
        "heard": call.heard[-_TEXT_SHOWN:],
    }
