"""What went wrong in a call, in words. It is read from the record each time, so old records have it too."""

import math
from dataclasses import asdict
from itertools import islice

from keypulse.gateway.base.events import Json
from keypulse.gateway.watch.evidence.symptoms import SYMPTOMS, unexplained
from keypulse.gateway.watch.evidence.trail import Finding, Trail

_MOST = 60


def findings(call: Json) -> list[Json]:
    """The grave ones first, and then in the order of their rungs."""
    trail = Trail(call)
    found = [finding for symptom in SYMPTOMS for finding in islice(symptom(trail), _MOST)]
    if not any(finding.grave for finding in found):
        found += unexplained(trail)
    distinct: dict[str, Finding] = {}
    for finding in sorted(
        found, key=lambda each: (not each.grave, math.inf if each.event is None else each.event)
    ):
        distinct.setdefault(finding.text, finding)
    return [asdict(finding) for finding in distinct.values()][:_MOST]


def diagnosed(call: Json, *, events: bool = True) -> Json:
    """`call` has its events. The result has its `findings`, and keeps the events only if asked."""
    kept = {name: value for name, value in call.items() if events or name != "events"}
    return kept | {"findings": findings(call)}


def rungs(call: Json) -> list[Json]:
    """Its signals and notes in order, each with `ms` since the first, and the `findings` that point at it."""
    found = list(enumerate(findings(call), 1))
    shown = [
        event | {"findings": [number for number, finding in found if finding["event"] == index]}
        for index, event in enumerate(call.get("events", ()))
        if event["kind"] in ("signal", "note")
    ]
    shown.sort(key=lambda event: event["time"])
    return [event | {"ms": round((event["time"] - shown[0]["time"]) * 1000)} for event in shown]
