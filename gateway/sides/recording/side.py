"""Sends every call to every recorder. No recorder waits for another, and no call waits for any."""

import asyncio
import itertools
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from keypulse.dsp.pump import Pump
from keypulse.gateway.base.events import Condition, Event, Note, Typed
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.services import Services
from keypulse.gateway.calls.tap import Guarded, Tap
from keypulse.gateway.sides.esinet.hops import Hops
from keypulse.gateway.sides.esinet.leg import signal_of
from keypulse.gateway.sides.recording.session import LostError, Session
from keypulse.gateway.sides.recording.settings import RecordingConfig
from keypulse.gateway.sides.recording.taping import Ears, Taping
from keypulse.sip.agent import UserAgent
from keypulse.sip.caller import Caller
from keypulse.sip.dialog import Trace
from keypulse.sip.siprec.audio import TURN

log = logging.getLogger(__name__)

PAUSES = (1.0, 2.0, 4.0, 8.0, 15.0)
"""Seconds before each new try at a recorder. The last is repeated."""
PARTING = 2.0
"""Seconds that the recorders are given to take the last audio, when the gateway stops."""


class RecordingSide:
    def __init__(self, services: Services[RecordingConfig], pump: Pump, agent: UserAgent) -> None:
        self._services = services
        self._config = services.config
        self._ears = Ears(pump)
        self._agent = agent
        self._hops = Hops(services.config)
        self._tapings: dict[str, Taping] = {}
        self._sessions: dict[str, dict[str, Session]] = {}
        """By call and by recorder, for each call that is being sent."""
        self._tasks: set[asyncio.Task[None]] = set()
        self._turn = Timer()
        self._unsubscribe = services.events.subscribe(self._observe)
        if services.config.recorders:
            services.tap = self._tap

    async def stop(self) -> None:
        """It comes after the end of the calls, and before that of the agent."""
        if tasks := set(self._tasks):
            for task in (await asyncio.wait(tasks, timeout=PARTING))[1]:
                task.cancel()
            await asyncio.wait(tasks)
        self._turn.cancel()
        self._unsubscribe()
        self._ears.close()

    def _tap(self, call: str, caller: Callable[[], Caller]) -> Tap:
        self._tapings[call] = taping = Taping(call, caller, self._ears, self._config.sip.domain)
        taping.on_change = partial(self._follow, taping, asyncio.Event())
        return Guarded(taping)

    def _observe(self, event: Event) -> None:
        if isinstance(event, Typed) and (taping := self._tapings.get(event.call or "")):
            taping.typed(event.party, event.text)

    def _follow(self, taping: Taping, over: asyncio.Event) -> None:
        if taping.over:
            self._tapings.pop(taping.call, None)
            over.set()
        elif taping.begun and taping.call not in self._sessions:
            if not self._sessions:
                self._turn.start(TURN, self._take_turn)
            self._sessions[taping.call] = {}
            self._tasks.add(task := asyncio.create_task(self._record(taping, over)))
            task.add_done_callback(self._tasks.discard)
        for session in self._sessions.get(taping.call, {}).values():
            session.changed.set()

    def _take_turn(self) -> None:
        if self._sessions:
            self._turn.start(TURN, self._take_turn)
        now = asyncio.get_running_loop().time()
        for taping in self._tapings.values():
            taping.listen()
        for sessions in self._sessions.values():
            for session in sessions.values():
                session.send(now)

    async def _record(self, taping: Taping, over: asyncio.Event) -> None:
        try:
            await asyncio.gather(*(self._persist(taping, name, over) for name in self._config.recorders))
        finally:
            del self._sessions[taping.call]

    async def _persist(self, taping: Taping, name: str, over: asyncio.Event) -> None:
        """One session after another. The last may begin after the call's end, for what the backlog holds."""
        sessions, said, at = self._sessions[taping.call], set[str](), 0
        report = partial(self._report, taping.call, name, said)
        for pause in itertools.chain(PAUSES, itertools.repeat(PAUSES[-1])):
            sessions[name] = session = self._session(taping, name, report)
            try:
                return await session.run(self._config.sip.rtp_ports, at)
            except LostError as error:
                report(str(error))
            except Exception:
                log.exception("the session with recorder %s failed", name)
                report("the gateway failed, and its log says how")
            if taping.over:
                break
            at = session.secured
            with suppress(TimeoutError):
                await asyncio.wait_for(over.wait(), pause)
        return None

    def _session(self, taping: Taping, name: str, report: Callable[[str], None]) -> Session:
        settings, publish = self._config.recorders[name], self._services.events.publish

        def trace(trace: Trace) -> None:
            if not trace.message.get("CSeq").endswith("OPTIONS"):
                publish(signal_of(trace, taping.call, f"recorder:{name}"))

        hop = replace(self._hops.to(settings.uri), request_uri=None)
        errand = self._agent.errand(hop, f"sip:keypulse@{self._config.sip.domain}", trace, ";+sip.src")
        return Session(taping, errand, name, settings, publish, report)

    def _report(self, call: str, name: str, said: set[str], fault: str) -> None:
        """A call's record has each fault once."""
        publish, text = self._services.events.publish, f"recorder {name} is not recording: {fault}"
        publish(Condition(name="recorder_failed", subject=name, active=bool(fault), text=text * bool(fault)))
        if fault and fault not in said:
            said.add(fault)
            publish(Note(call=call, label=text, warning=True))
