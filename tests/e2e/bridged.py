"""A live gateway with a call taker on SIP. The test makes it flash, and ends each wait for the bridge."""

import asyncio
from contextlib import asynccontextmanager
from unittest import mock

from keypulse.gateway.base.events import Condition, Note, Signal
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import Dialled, Flashed
from keypulse.gateway.lab.phone import open_phone
from keypulse.gateway.sides.esinet.conference import adhoc, guest
from keypulse.sip.agent import AgentSettings
from tests.e2e.live import live
from tests.gateway.rig import COUNTY
from tests.sip.peer import poll

SETTINGS = """
[routing]
default = "{desk}"
[transfer.codes]
"*21" = "{poison}"
"""


class Bridged:
    def __init__(self):
        self.live = self.phone = self.desk = self._leg = None
        self.rung = []
        """The calls to the added party."""
        self._waits = {}

    @property
    def record(self):
        return self.live.record()

    @property
    def outcome(self):
        return self.record["transfers"][-1]["outcome"]

    @property
    def alarm(self):
        states = [
            e.active for e in self.live.events if isinstance(e, Condition) and e.name == "bridge_failed"
        ]
        return bool(states and states[-1])

    @property
    def ladder(self):
        """The present call's notes, and its messages as `> sent` and `< received`."""
        mine = (each for each in self.live.events if each.call == self.record["id"])
        return [
            each.label if isinstance(each, Note) else f"{'<' if each.inbound else '>'} {each.label}"
            for each in mine
            if isinstance(each, Note | Signal)
        ]

    async def until(self, condition):
        return await poll(condition, lambda: "\n".join(self.ladder))

    async def shows(self, start, times=1):
        await self.until(lambda: sum(each.startswith(start) for each in self.ladder) >= times)

    async def answered(self):
        """Until the newest call is up."""
        await poll(lambda: self.record and not self.record["ended"])
        await self.shows("< ACK")
        self.rung.clear()

    def flash(self):
        self._leg._report(Flashed())

    def transfer(self):
        self.flash()
        for key in "*21":
            self._leg._report(Dialled(key))

    async def ringing(self, count=1):
        await self.until(lambda: len(self.rung) >= count)
        return self.rung[count - 1]

    async def connects(self, count=1):
        """The added party answers its call of this number, which is its last."""
        (call := await self.ringing(count)).answer()
        await self.until(lambda: self.outcome == "answered")
        assert len(self.rung) == count
        return call

    async def ended(self):
        await self.until(lambda: self.record["ended"])

    def run_out(self):
        """Ends the one wait for the bridge that is running."""
        [(timer, action)] = self._waits.items()
        timer.cancel()
        action()

    def _timer(self):
        rig = self

        class Held(Timer):
            def start(self, seconds, action):
                self.cancel()
                if seconds:
                    rig._waits[self] = action
                else:
                    super().start(0, action)

            def cancel(self):
                rig._waits.pop(self, None)
                super().cancel()

        return Held

    def _on_call(self, call):
        if "desk" in call.dialog.invite.uri:
            self.desk = call
            asyncio.get_running_loop().call_soon(call.answer)
        else:
            self.rung.append(call)

    def _dial(self, uri, setup):
        leg = self.live.gateway.sip.dial(uri, setup)
        self._leg = leg if "desk" in uri else self._leg
        return leg


def is_direct(call):
    """Whether the gateway placed it, and not a bridge."""
    return "isfocus" not in call.dialog.invite.get("Contact")


@asynccontextmanager
async def bridged(folder, *layers):
    r = Bridged()
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: errors.append(context))
    with mock.patch.object(adhoc, "Timer", r._timer()), mock.patch.object(guest, "Timer", r._timer()):
        async with open_phone(AgentSettings(capacity=4)) as r.phone:
            r.phone.on_call = r._on_call
            settings = SETTINGS.format(desk=r.phone.uri("desk"), poison=r.phone.uri("poison"))
            async with live(folder, COUNTY, settings, *layers, lines=0) as r.live:
                r.live.phone, r.live.gateway.switch.dial_sip = r.phone, r._dial
                yield r
    assert not errors
