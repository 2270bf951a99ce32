"""Writes a captured call as a scenario: what its caller did, and what its translation says should follow."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.captures.call import CapturedCall
from keypulse.gateway.lab.scenario.blueprint import Blueprint
from keypulse.gateway.service.config import Config
from keypulse.gateway.service.translation import NOT_EMERGENCY, Translation, Translator
from keypulse.sip.caller import Location
from keypulse.sip.content import moved, read_caller, service_under_test
from keypulse.sip.content.reader import read_update
from keypulse.sip.content.text import clean
from keypulse.sip.edge.keypresses import read_key
from keypulse.sip.message import Message

Step = str | dict[str, Any]
Keys = Sequence[tuple[float, str]]
"""Each with its time in the capture."""

_MOST_KEYS = 32
"""In one step."""
_MEASURES = ("lat", "lon", "uncertainty_m", "altitude_m", "confidence", "method")
_PLAIN = re.compile(r"[A-Za-z0-9+][\w+. -]*(?<! )", re.ASCII)


def own_county() -> Config:
    """The configuration that a scenario runs on, unless it is aimed at a running gateway."""
    return Blueprint(Path()).config("127.0.0.1", 1, Path())


def invite_path(scenario: Path) -> Path:
    return scenario.with_name(f"{scenario.stem}.invite.sip")


def write(path: Path, call: CapturedCall, keys: Keys, translator: Translator, against: Path | None) -> None:
    """Also writes the INVITE, beside it. A phone replaces that one's addresses as it sends it.

    `against` is the translator's configuration, if that is not the scenario's own county.
    """
    invite = call.invite.copy()
    invite.remove("Authorization", "Proxy-Authorization")
    phone = {"invite": invite_path(path).name}
    listeners = {each.scheme for each in translator.config.sip.listen}
    if "tcp" in listeners and (call.sighting.transport == "tcp" or "udp" not in listeners):
        phone["transport"] = "tcp"
    about = f"Replays the call {clean(call.call_id)}".strip() + (call.outcome and f", which {call.outcome}")
    about += f". Run it with --against {against}" if against else "."
    steps = ["caller calls", *_Script(call, keys, translator).steps(), "gateway is idle"]
    text = "\n".join(
        [
            f"about: {_flow(about)}\n",
            f"phones:\n  caller: {_flow(phone)}\n",
            "steps:",
            *(f"  - {_step(each)}" for each in steps),
        ]
    )
    for target, content in (invite_path(path), bytes(invite)), (path, f"{text}\n".encode()):
        try:
            target.write_bytes(content)
        except OSError as error:
            raise UserError(f"{target}: cannot be written: {error.strerror}") from None


class _Script:
    def __init__(self, call: CapturedCall, keys: Keys, translator: Translator) -> None:
        self._call, self._keys, self._translator = call, keys, translator
        self._expected = translator.translate(call.invite)
        self._psap = self._expected.record.group

    def steps(self) -> Iterator[Step]:
        record = self._expected.record
        if service_under_test(self._call.invite):
            yield from ("caller is answered", "caller hangs up")
            yield {"gateway records": {"outcome": "test"}}
        elif NOT_EMERGENCY in record.warnings:
            yield {"caller gets": "404"}
        else:
            told = {
                "callback": record.callback or "none",
                "destination": record.destination,
                "esn": record.esn,
            }
            recorded: Step = {"gateway records": {name: value for name, value in told.items() if value}}
            yield from self._delivery(recorded) if self._psap else (recorded, "caller hangs up")

    def _delivery(self, recorded: Step) -> Iterator[Step]:
        call, psap, ending = self._call, self._psap, self._call.ending
        yield {f"{psap} receives": _spill(self._expected)}
        if ending and not call.answered:
            yield from [recorded, "caller hangs up", f"{psap} is released"]
            yield {"gateway records": {"outcome": "abandoned"}}
            return
        yield from [f"{psap} answers", *self._screen(self._expected), "caller is answered", recorded]
        yield from self._doings()
        first, second = (psap, "caller") if ending and not call.is_callers(ending) else ("caller", psap)
        yield from [f"{first} hangs up", f"{second} is released"]

    def _doings(self) -> Iterator[Step]:
        keys = ""
        for _, deed in sorted([*self._keys, *self._requests()], key=lambda each: each[0]):
            if keys and (isinstance(deed, Message) or len(keys) == _MOST_KEYS):
                yield {"caller dials": keys}
                keys = ""
            if isinstance(deed, Message):
                yield from self._move(deed)
            else:
                keys += str(deed)
        if keys:
            yield {"caller dials": keys}

    def _requests(self) -> Iterator[tuple[float, str | Message]]:
        """The caller's keys and moves, each once however many hops it was seen at."""
        caller, numbers = read_caller(self._call.invite), set()
        for seen in self._call.seen:
            message, time = seen.message, seen.sighting.time or 0
            if not message.method or seen.begins_call or not self._call.is_callers(seen):
                continue
            if message.get("CSeq") in numbers:
                continue
            numbers.add(message.get("CSeq"))
            if message.method == "INFO" and (key := read_key(message)):
                yield time, key
            elif message.method in ("INVITE", "UPDATE") and (after := moved(caller, message)):
                if after.location != caller.location:
                    yield time, message
                caller = after

    def _move(self, update: Message) -> Iterator[Step]:
        location = read_update(update).location
        assert location
        yield {"caller moves": _place(location)}
        yield f"{self._psap} bids"
        # The screen is that of a call which had begun there.
        there = self._call.invite.copy()
        for name in ("Geolocation", "Content-Type", "Content-ID"):
            there.set(name, *update.get_all(name))
        there.body = update.body
        yield from self._screen(self._translator.translate(there))

    def _screen(self, expected: Translation) -> Iterator[Step]:
        if marks := _marks(expected):
            yield {f"{self._psap} sees": marks}


def _spill(expected: Translation) -> str:
    """Which key a call draws from the pool depends on the calls before it."""
    spill, pani = str(expected.spill), expected.record.pani
    for key in (pani, pani[-7:]) if pani else ():
        before, found, after = spill.rpartition(key)
        spill = before + "x" * len(found) + after
    return spill


def _marks(expected: Translation) -> list[str]:
    """The caller's number, street and position, each as the screen spells it, if it does."""
    record = expected.record
    place = record.location or {"civic": {}, "lat": None}
    patterns = []
    if number := record.callback:
        patterns.append(rf"{number[:3]}\D{{0,2}}{number[3:6]}\D?{number[6:]}")
    if street := place["civic"].get("RD"):
        house = re.escape(place["civic"].get("HNO", ""))
        patterns.append(rf"(?:{house}\b.{{0,12}}?)?{re.escape(street)}")
    if place["lat"] is not None:
        patterns += [re.escape(f"{abs(place[name]):.6f}") for name in ("lat", "lon")]
    found = (re.search(pattern, record.ali or "", re.IGNORECASE) for pattern in patterns)
    return [" ".join(each[0].split()) for each in found if each]


def _place(location: Location) -> dict[str, str]:
    measures = {name: getattr(location, name) for name in _MEASURES}
    return {
        name: str(value) for name, value in (measures | dict(location.civic)).items() if value is not None
    }


def _step(step: Step) -> str:
    if isinstance(step, str):
        return _flow(step)
    ((sentence, value),) = step.items()
    return f"{_flow(sentence)}: {_flow(value)}"


def _flow(value: object) -> str:
    """Whatever could mean something to YAML goes in quotes."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{name}: {_flow(each)}' for name, each in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    text = str(value)
    if _PLAIN.fullmatch(text.removeprefix("-")):
        return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=math.inf).strip()
