"""The settings that suit the equipment. Each covers the worst of its trunks, and none is made tighter."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median

from pydantic import BaseModel

from keypulse.gateway.base.events import Json
from keypulse.gateway.lab.grade.calls import area_of
from keypulse.gateway.lab.grade.checks import AUDIBLE, LOOP, LOSS, needed_formats
from keypulse.gateway.lab.grade.desk import LinkFigures
from keypulse.gateway.lab.grade.figures import Figures
from keypulse.gateway.lab.grade.keying import Keying
from keypulse.gateway.lab.grade.links import dialect
from keypulse.gateway.lab.grade.recovery import SPARE
from keypulse.gateway.service.config import Config
from keypulse.gateway.sides.spans.settings import DahdiSpan, SpanSettings
from keypulse.gateway.sides.trunks.formats import FORMATS, FormatName
from keypulse.gateway.sides.trunks.outpulse import MF_TIMING
from keypulse.gateway.sides.trunks.settings import GroupSettings
from keypulse.gateway.sides.trunks.timers import Timers

_LEVEL_IN_HAND = 3
"""dB."""


@dataclass(frozen=True)
class Advice:
    heading: str
    """As in the file, such as `[groups.county.timers]`."""
    settings: Json
    configured: Json
    beyond: Json = field(default_factory=dict)
    """What is needed of each setting that cannot go so far."""

    def toml(self) -> Iterator[str]:
        yield self.heading
        for name, value in self.settings.items():
            was = self.configured.get(name)
            notes = [f"was {'unset' if was is None else _written(was)}"] * (was != value)
            if name in self.beyond:
                notes.append(f"can go no further, though {_written(self.beyond[name])} is needed")
            yield f"{name} = {_written(value)}" + f"  # {'; '.join(notes)}" * bool(notes)


def advise(config: Config, trunks: Sequence[Figures], links: Sequence[LinkFigures]) -> list[Advice]:
    found = []
    for name, group in config.groups.items():
        own = [each for each in trunks if each.group == name]
        found.append(_advice(f"[groups.{_key(name)}]", group, _spill(group, own)))
        found.append(_advice(f"[groups.{_key(name)}.timers]", group.timers, _timers(group.timers, own)))
    for name, span in config.spans.items():
        own = [each for each in trunks if each.trunk.partition(":")[0] == name]
        found.append(_advice(f"[spans.{_key(name)}]", span, _line(span, own)))
    return [each for each in (*found, *_links(config, links)) if each.settings]


def _advice(heading: str, model: BaseModel, settings: Mapping[str, object]) -> Advice:
    within = {name: _clamped(model, name, value) for name, value in settings.items()}
    beyond = {name: value for name, value in settings.items() if within[name] != value}
    return Advice(heading, within, {name: getattr(model, name) for name in settings}, beyond)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name)


def _clamped(model: BaseModel, name: str, value: object) -> object:
    if not isinstance(value, float | int):
        return value
    bounds = type(model).model_fields[name].metadata
    least = max([value, *(each.ge for each in bounds if hasattr(each, "ge"))])
    return min([least, *(each.le for each in bounds if hasattr(each, "le"))])


def _written(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)


def _seconds(values: Iterable[int | None]) -> list[float]:
    return [each / 1000 for each in values if each is not None]


def _up(seconds: float) -> float:
    return math.ceil(round(seconds * 10, 6)) / 10


def _timers(timers: Timers, trunks: Sequence[Figures]) -> Json:
    found: Json = {}
    if recoveries := _seconds(
        each for one in trunks for each in (one.recovery_ms, one.recovery_after_call_ms)
    ):
        guard = found["guard"] = max(
            timers.guard, _up(max(recoveries) + max(SPARE / 1000, max(recoveries) / 10))
        )
        found |= {name: guard + 1 for name in ("guard_max", "guard_wait") if getattr(timers, name) < guard}
    if slow := [each[1] / 1000 for one in trunks if (each := one.slow_after_a_miss())]:
        found["guard_max"] = max(found.get("guard_max", timers.guard_max), *slow)
    winks = [each for one in trunks for each in one.rested() if each.wink_ms]
    if winks:
        lengths = _seconds(each.wink_ms for each in winks)
        found["wink_wait"] = max(timers.wink_wait, _up(max(_seconds(each.delay_ms for each in winks)) + 0.5))
        found["wink_min"] = min(timers.wink_min, round(min(lengths) * 0.7, 2))
        found["wink_max"] = max(timers.wink_max, _up(max(lengths) * 1.2))
    if flashes := _seconds(each.flash_ms for each in trunks):
        found["flash_min"] = min(timers.flash_min, round(min(flashes) * 0.7, 2))
        found["flash_max"] = max(timers.flash_max, _up(max(flashes) * 1.2))
        found["disconnect"] = max(timers.disconnect, found["flash_max"])
    return found


def _spill(group: GroupSettings, trunks: Sequence[Figures]) -> Json:
    found: Json = {}
    if bidding := [each for each in trunks if any(each.formats.values())]:
        candidates: tuple[FormatName, ...] = (group.format, "emf20", "emf10", "npa10", "npd8")
        works = (
            name
            for name in candidates
            if all(one.formats.get(each, True) for one in bidding for each in needed_formats(name))
        )
        if format := next(works, None):
            found["format"] = format
        if format and FORMATS[format].needs_npd and not group.npd:
            found["npd"] = [area_of(group)]
    fast = MF_TIMING["fast"]
    needs = {"kp_ms": fast.kp, "digit_ms": fast.digit, "gap_ms": fast.gap}
    edges = [
        (one.margins[name].value, need)
        for one in trunks
        for name, need in needs.items()
        if name in one.margins
    ]
    if edges:
        found["timing"] = group.timing if all(edge < need * 1000 for edge, need in edges) else "standard"
    return found


def _line(span: SpanSettings, trunks: Sequence[Figures]) -> Json:
    found: Json = {}
    echoes = [each for each in trunks if LOOP <= (each.echo_return_loss_db or 0) < AUDIBLE]
    if delays := _seconds(each.echo_delay_ms for each in echoes):
        found["echo_tail"] = max(span.echo_tail, math.ceil(max(delays) / 0.008 + 1) * 8 / 1000)
    if isinstance(span, DahdiSpan):
        found |= _gains(span, trunks)
    return found


def _gains(span: DahdiSpan, trunks: Sequence[Figures]) -> Json:
    """Both were in force while the figures were measured."""
    found: Json = {}
    if losses := [each.loss_db for each in trunks if each.loss_db is not None]:
        loss = median(losses)
        found["rx_gain"] = span.rx_gain + (0 if LOSS[0] <= loss <= LOSS[1] else round(loss))
    ranges = [
        (each.margins["weakest_dbm0"], each.margins["strongest_dbm0"])
        for each in trunks
        if len(each.margins) > 1
    ]
    if ranges:
        low, high = max(each.value for each, _ in ranges), min(each.value for _, each in ranges)
        level = Keying().level
        nearest = min(max(level, low + _LEVEL_IN_HAND), high - _LEVEL_IN_HAND)
        wanted = nearest if high - low >= 2 * _LEVEL_IN_HAND else (low + high) / 2
        found["tx_gain"] = span.tx_gain + wanted - level
    return found


def _links(config: Config, links: Sequence[LinkFigures]) -> Iterator[Advice]:
    """Those of `ali.listen` share one dialect."""
    heard = [(link, found) for link in links if (found := dialect(link))]
    for link, found in [each for each in heard if each[0].settings.listen in config.ali.listen][:1]:
        yield _advice("[ali]", link.settings, found)
    for link, found in heard:
        if link.settings.listen not in config.ali.listen:
            advice, listen = (
                _advice("[[ali.links]]", link.settings, found),
                {"listen": str(link.settings.listen)},
            )
            yield Advice(advice.heading, listen | advice.settings, listen | advice.configured)
