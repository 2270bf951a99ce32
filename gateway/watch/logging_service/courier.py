"""Takes log events from a spool to one logging service, in order. Whoever adds to it never waits."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Self

import aiohttp
from yarl import URL

from keypulse.gateway.base.events import Condition, EventStream, Json, Note
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.watch.alarms.outbox import CLOSING_TIME
from keypulse.gateway.watch.alarms.settings import LONGEST_PAUSE, OutboxSettings
from keypulse.gateway.watch.logging_service.answers import (
    Verdict,
    required_algorithms,
    verdict_of,
    versions_url,
)
from keypulse.gateway.watch.logging_service.jws import Signer, unsigned
from keypulse.gateway.watch.logging_service.spool import Entry, Spool
from keypulse.sip.content.fetching import TooLongError, client, read_within, why_failed

log = logging.getLogger(__name__)

LOSS_SHOWN = 300
"""Seconds for which a loss stays an alarm."""
LOADING_TIME = 5.0
"""Seconds for which new events wait behind those that are being read from the disk."""
_BODY_WAIT = 0.1
_WITNESSES = 8
_LONGEST_ANSWER = 64 * 1024
_TAKEN = (Verdict.LOGGED, Verdict.UNVERIFIED)


class Courier:
    def __init__(
        self,
        name: str,
        settings: OutboxSettings,
        events: EventStream,
        *,
        subject: str,
        folder: Path,
        max_bytes: int,
        signer: Signer | None,
    ) -> None:
        self.name = name
        self.sent = self.dropped = 0
        self._settings = settings
        self._events = events
        self._subject = subject
        self._seals = ({"EdDSA": signer.signed} if signer else {}) | {"none": unsigned}
        """By algorithm, the best first."""
        self._algorithm = next(iter(self._seals))
        self._spool = Spool(folder, (settings.queue, max_bytes), self._lose, self._show_disk)
        self._fault = ""
        self._shown: dict[str, str] = {}
        self._lost = 0
        self._loss_shown = Timer()
        self._at_rest = asyncio.Event()
        """Nothing waits, or nothing will go soon."""

    @property
    def waiting(self) -> int:
        return len(self._spool.entries)

    def put(self, payload: bytes, call: str | None = None) -> None:
        """The ladder of `call` is told whether this event was logged or has to wait."""
        self._spool.put(entry := Entry(payload, call))
        if self._fault:
            self._tell(entry, f"log events wait: {self._fault}")
        else:
            self._at_rest.clear()

    @asynccontextmanager
    async def posting(self) -> AsyncIterator[Self]:
        async with client(self._settings.tls()) as self._session:
            if token := self._settings.token:
                self._session.headers["Authorization"] = f"Bearer {token.value}"
            mirror, posts = (
                asyncio.create_task(self._spool.mirror()),
                asyncio.create_task(self._keep_posting()),
            )
            try:
                yield self
            finally:
                try:
                    await _end(posts, self._at_rest)
                finally:
                    await _end(mirror, self._spool.mirrored)
                    self._loss_shown.cancel()
                if self.waiting:
                    counts = self.waiting, self._spool.unsaved
                    log.warning("%s: stopped with %d events unsent, %d of them lost", self.name, *counts)

    async def _keep_posting(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._spool.loaded.wait(), LOADING_TIME)
        pause, doubted = self._settings.retry, None
        while True:
            if not self.waiting:
                self._at_rest.set()
                await self._spool.filled.wait()
                continue
            entry = self._spool.entries[0]
            verdict = await self._deliver(entry)
            if verdict is Verdict.UNCLEAR and entry is doubted and await self._takes_another():
                verdict = await self._deliver(entry, last_try=True)
            doubted = entry if verdict is Verdict.UNCLEAR else None
            if verdict in (*_TAKEN, Verdict.BAD_EVENT):
                pause = self._settings.retry
            else:
                self._at_rest.set()
                await asyncio.sleep(pause)
                pause = min(pause * 2, LONGEST_PAUSE)

    async def _takes_another(self) -> bool:
        """Whether the service is well. Only then is the first event to blame for its refusal."""
        entries = self._spool.entries
        for witness in dict.fromkeys([*islice(entries, 1, _WITNESSES), *islice(reversed(entries), 1)]):
            if entries and witness is not entries[0]:
                verdict = await self._deliver(witness)
                if verdict is not Verdict.UNCLEAR:
                    return verdict in _TAKEN
        return False

    async def _deliver(self, entry: Entry, *, last_try: bool = False) -> Verdict:
        status, answer = await self._post(entry)
        if verdict_of(status) is Verdict.BAD_ALGORITHM and await self._choose_algorithm():
            status, answer = await self._post(entry)
        verdict = verdict_of(status)
        if verdict in _TAKEN:
            self._accept(entry, verdict)
        elif verdict is Verdict.BAD_EVENT or (verdict is Verdict.UNCLEAR and last_try):
            self._spool.remove(entry)
            self._lose(1, f"the service refused the last with {answer}")
            self._tell(entry, f"{self._subject} refused a log event with {answer}")
            self._show_fault("")
            return Verdict.BAD_EVENT
        else:
            advice = f"; it does not take the algorithm {self._algorithm}, so see logging_service.signing"
            answer += advice if verdict is Verdict.BAD_ALGORITHM else ""
            self._show_fault(f"posts to {self._settings.url.origin()} fail: {answer}")
        return verdict

    def _accept(self, entry: Entry, verdict: Verdict) -> None:
        self.sent += 1
        self._spool.remove(entry)
        self._tell(entry, f"logging to {self._subject}")
        self._show_fault("")
        doubt = "the service logs events, but cannot verify them; check logging_service.signing"
        self._show("log_signature_refused", doubt if verdict is Verdict.UNVERIFIED else "")

    async def _post(self, entry: Entry) -> tuple[int, str]:
        """The status, or 0, and the same in words."""
        body = await asyncio.to_thread(self._seals[self._algorithm], entry.payload)
        status, fault, answer = await self._ask("POST", self._settings.url, body)
        if status == 200 and b"<html" in answer.lower():
            return 0, "it answers with a web page, as a login or a proxy would"
        return status, f"status {status}" if status else fault

    async def _ask(self, method: str, url: URL, body: Json | None = None) -> tuple[int, str, bytes]:
        """The status, or 0 and why there is none; and the answer's body. A status counts without its body,
        so that of a post is awaited only briefly, to keep the connection."""
        status = 0
        try:
            async with (
                asyncio.timeout(self._settings.timeout) as limit,
                self._session.request(method, url, json=body, allow_redirects=False) as response,
            ):
                status = response.status
                if body:
                    limit.reschedule(asyncio.get_running_loop().time() + _BODY_WAIT)
                return status, "", await read_within(response, _LONGEST_ANSWER)
        except (aiohttp.ClientError, OSError, TooLongError) as error:
            return status, why_failed(error), b""

    async def _choose_algorithm(self) -> bool:
        """Asks the service what it takes, and says whether we have any of that."""
        *_, versions = await self._ask("GET", versions_url(self._settings.url))
        required = required_algorithms(versions)
        usable = [each for each in self._seals if each in required]
        # One that it has just refused goes last, whatever it says.
        self._algorithm = next((each for each in usable if each != self._algorithm), self._algorithm)
        return bool(usable)

    def _tell(self, entry: Entry, text: str) -> None:
        call, entry.call = entry.call, None
        if call:
            self._events.publish(Note(call=call, label=text))

    def _show_fault(self, fault: str) -> None:
        for entry in tuple(self._spool.entries) if fault and not self._fault else ():
            self._tell(entry, f"log events wait: {fault}")
        if self._fault and not fault:
            self._at_rest.clear()
        self._fault = fault
        self._show("logging_service_failed", fault)

    def _show_disk(self, fault: str) -> None:
        self._show("log_spool_failed", fault)

    def _lose(self, count: int, why: str) -> None:
        self.dropped += count
        self._lost += count
        self._show("log_events_lost", f"log events lost: {self._lost}; {why}")
        self._loss_shown.start(LOSS_SHOWN, self._forget_loss)

    def _forget_loss(self) -> None:
        log.warning("%s: log events lost while the alarm was up: %d", self.name, self._lost)
        self._lost = 0
        self._show("log_events_lost", "")

    def _show(self, name: str, text: str) -> None:
        if self._shown.get(name, "") != text:
            self._shown[name] = text
            self._events.publish(
                Condition(name=name, subject=self._subject, active=bool(text), text=text, severity="minor")
            )


async def _end(task: asyncio.Task[None], done: asyncio.Event) -> None:
    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(done.wait(), CLOSING_TIME)
    finally:
        task.cancel()
        await asyncio.wait([task])
