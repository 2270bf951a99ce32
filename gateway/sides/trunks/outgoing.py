"""All of a gateway's trunk groups, and what a technician can do to them."""

import asyncio
from collections.abc import Mapping
from functools import partial
from typing import Protocol

from keypulse.gateway.base.events import Condition, EventStream, Json
from keypulse.gateway.base.line import Line
from keypulse.gateway.calls.legs import Leg, Setup
from keypulse.gateway.directory.ali.database import AliDatabase
from keypulse.gateway.sides.trunks.group import TrunkGroup
from keypulse.gateway.sides.trunks.key import watch_key
from keypulse.gateway.sides.trunks.leg import TrunkLeg
from keypulse.gateway.sides.trunks.presentation import Presenter
from keypulse.gateway.sides.trunks.settings import GroupSettings
from keypulse.gateway.sides.trunks.trunk import Service


class States(Protocol):
    """Where manual states outlive a restart."""

    def states(self) -> dict[str, Json]: ...
    def set_state(self, name: str, value: Json | None) -> None: ...


class OutgoingTrunks:
    def __init__(
        self,
        settings: Mapping[str, GroupSettings],
        lines: Mapping[str, Line],
        ali: AliDatabase,
        events: EventStream,
        states: States | None = None,
    ) -> None:
        self.groups = {
            name: TrunkGroup(name, group, [lines[channel] for channel in group.channels], events)
            for name, group in settings.items()
        }
        self.trunks = {trunk.name: trunk for group in self.groups.values() for trunk in group.trunks}
        self._presenters = {name: Presenter(name, group, ali) for name, group in settings.items()}
        self._events = events
        self._states = states
        self._by_hand: set[str] = set()
        """The groups that a technician has made busy."""
        for name, group in settings.items():
            if channel := group.key_channel:
                watch_key(lines[channel], group.timers.key_min, partial(self._key_worked, name))
        self.restore_states()

    def restore_states(self) -> None:
        """Makes busy what was left so."""
        saved = self._states.states() if self._states else {}
        for name in self.trunks:
            if f"trunk/{name}" in saved:
                self.busy(name)
        for name in self.groups:
            if f"group/{name}" in saved:
                self.make_busy(name, True)

    def dial(self, group: str, setup: Setup) -> Leg:
        return TrunkLeg(self.groups[group], self._presenters[group], setup, self._events)

    def busy(self, trunk: str) -> None:
        """Keeps new calls off the trunk. A call already on it goes on."""
        self.trunks[trunk].set_service(Service.BUSIED)
        self._keep("trunk", trunk, True)
        self._show(trunk, f"trunk {trunk} is made busy")

    def restore(self, trunk: str) -> None:
        self.trunks[trunk].set_service(Service.IN_SERVICE)
        self._keep("trunk", trunk, False)
        self._show(trunk, "")

    async def test(self, name: str) -> str | None:
        """Places a test call, and returns the reason for its failure, or None."""
        trunk = self.trunks[name]
        if trunk.call:
            return "the trunk has a call"
        return await asyncio.shield(self.groups[trunk.group].maintenance.test(trunk))

    def make_busy(self, group: str, busy: bool) -> None:
        """By hand. It does not undo the PSAP's key, nor the key it."""
        (self._by_hand.add if busy else self._by_hand.discard)(self.groups[group].name)
        self._keep("group", group, busy)
        self._follow_keys(self.groups[group])

    def close(self) -> None:
        for group in self.groups.values():
            group.maintenance.close()
            for trunk in group.trunks:
                trunk.release()

    def _key_worked(self, group: str, closed: bool) -> None:
        self.groups[group].key_closed = closed
        self._follow_keys(self.groups[group])

    def _follow_keys(self, group: TrunkGroup) -> None:
        group.make_busy(group.key_closed or group.name in self._by_hand)
        by = f" by its key on {group.settings.key_channel}" if group.key_closed else ""
        self._show(group.name, f"group {group.name} is made busy{by}" if group.made_busy else "")

    def _keep(self, kind: str, name: str, busy: bool) -> None:
        if self._states:
            self._states.set_state(f"{kind}/{name}", {"busy": True} if busy else None)

    def _show(self, name: str, text: str) -> None:
        """As an alarm, so that it is not forgotten."""
        self._events.publish(
            Condition(name="made_busy", subject=name, active=bool(text), text=text, severity="minor")
        )
