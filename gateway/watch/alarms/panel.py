"""The alarms that are up. Each change goes to the log, and onto the event stream."""

import logging
from dataclasses import asdict, dataclass, field
from typing import Literal

from keypulse.gateway.base.events import AlarmNotice, Condition, Event, EventStream, Json
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.watch.alarms.settings import AlarmSettings

log = logging.getLogger(__name__)

LEVELS = {"critical": logging.CRITICAL, "major": logging.ERROR, "minor": logging.WARNING}

DMS_LOGS = {
    "wink_failures": "E911222",
    "trunks_out": "E911227",
    "trunk_removed": "E911228",
    "treatments": "E911232",
    "deliveries": "E911242",
}
"""The log message of ATIS-0100034 Appendix E that an alarm stands for."""

REMINDED = "trunks_out"

FRAMING = ("span_alarm", "trunks_out")
"""What a sound span raises when it is opened, until frames have passed both ways."""
FRAMING_TIME = 1.0


@dataclass(kw_only=True)
class Alarm:
    name: str
    subject: str
    severity: str
    text: str
    since: float

    def to_json(self) -> Json:
        return asdict(self) | {"dms_log": DMS_LOGS.get(self.name)}


@dataclass
class _Lamp:
    alarm: Alarm
    reminder: Timer = field(default_factory=Timer)


class Panel:
    def __init__(self, settings: AlarmSettings, events: EventStream) -> None:
        self._settings = settings
        self._events = events
        self._lamps: dict[tuple[str, str], _Lamp] = {}
        self._held: dict[tuple[str, str], Condition] | None = None
        self._framing = Timer()
        self._unsubscribe = events.subscribe(self._observe)

    @property
    def alarms(self) -> list[Alarm]:
        """The gravest first, then the oldest."""
        return sorted((lamp.alarm for lamp in self._lamps.values()), key=lambda each: -LEVELS[each.severity])

    def spans_opening(self) -> None:
        """Holds back the FRAMING alarms, so that a restart pages nobody."""
        self._held = {}

    def spans_started(self) -> None:
        """Raises what is still up after FRAMING_TIME."""
        if any(event.active for event in (self._held or {}).values()):
            self._framing.start(FRAMING_TIME, self._release)
        else:
            self._release()

    def close(self) -> None:
        self._unsubscribe()
        self._framing.cancel()
        for lamp in self._lamps.values():
            lamp.reminder.cancel()

    def _release(self) -> None:
        held, self._held = self._held or {}, None
        for event in held.values():
            self._observe(event)

    def _observe(self, event: Event) -> None:
        if not isinstance(event, Condition):
            return
        which = event.name, event.subject
        lamp = self._lamps.get(which)
        if self._held is not None and event.name in FRAMING:
            self._held[which] = event
        elif lamp and event.active:
            lamp.alarm.text, lamp.alarm.severity = event.text, event.severity
        elif lamp:
            self._lamps.pop(which).reminder.cancel()
            self._announce(lamp, "cleared")
        elif event.active:
            alarm = Alarm(
                name=event.name,
                subject=event.subject,
                severity=event.severity,
                text=event.text,
                since=event.time,
            )
            self._lamps[which] = _Lamp(alarm)
            self._announce(self._lamps[which], "raised")

    def _announce(self, lamp: _Lamp, change: Literal["raised", "reminder", "cleared"]) -> None:
        alarm = lamp.alarm
        text = f"alarm {change}: {alarm.name} {alarm.subject}"
        if change == "cleared":
            log.warning("%s", text)
        else:
            text += f" ({alarm.severity}): {alarm.text}"
            log.log(LEVELS[alarm.severity], "%s", text)
            if alarm.name == REMINDED:
                lamp.reminder.start(self._settings.reminder, lambda: self._announce(lamp, "reminder"))
        self._events.publish(AlarmNotice(change=change, alarm=alarm.to_json(), text=text))
