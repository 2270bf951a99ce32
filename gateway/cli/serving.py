"""The gateway as a service: its log, its signals and its word to systemd."""

import asyncio
import logging
import signal
from contextlib import AsyncExitStack
from pathlib import Path

from keypulse.gateway.app import Gateway, running
from keypulse.gateway.base.events import CallChanged, Event, EventStream
from keypulse.gateway.base.ladder import printable, rung
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.service import collector, systemd
from keypulse.gateway.service.config import blaming, load_config
from keypulse.gateway.service.host.checks import advised
from keypulse.sip import heap

log = logging.getLogger("keypulse")


def serve(config: Path, *, verbose: bool) -> None:
    stamp = "" if systemd.keeps_the_log() else "%(asctime)s "
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s", force=True)
    log.setLevel(logging.DEBUG if verbose else logging.INFO)
    heap.share_among_threads()
    asyncio.run(_serve(config))


async def _serve(path: Path) -> None:
    signals: asyncio.Queue[signal.Signals] = asyncio.Queue()
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
    config, events = load_config(path), EventStream()
    events.subscribe(_CallLog())
    with advised(config), blaming(path):
        async with running(config, events) as gateway, systemd.watchdog(), AsyncExitStack() as stack:
            await stack.enter_async_context(collector.paced(gateway.switch.exchange.empty.is_set))
            log.info("ready: %s", "; ".join(f"{name} {where}" for name, where in gateway.listeners().items()))
            systemd.notify("READY=1")
            while (received := await signals.get()) is signal.SIGHUP:
                await _reload(gateway, path)
            systemd.notify("STOPPING=1")
            if received is signal.SIGTERM:
                await _drain(gateway, signals)
    log.info("stopped")


async def _reload(gateway: Gateway, path: Path) -> None:
    try:
        await gateway.reload(lambda: load_config(path))
    except UserError as error:
        log.error("not reloaded; the old routing data stays in use:\n%s", error)
    else:
        log.info("reloaded: %s", gateway.switch.services.router.summary())


async def _drain(gateway: Gateway, signals: asyncio.Queue[signal.Signals]) -> None:
    async def told_again() -> None:
        while await signals.get() is signal.SIGHUP:
            pass

    log.info("draining %d calls; a second signal stops at once", len(gateway.switch.exchange.calls))
    waits = [asyncio.create_task(gateway.drain()), asyncio.create_task(told_again())]
    await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
    for wait in waits:
        wait.cancel()


class _CallLog:
    """One line for each call, with no caller's number or address unless the log is verbose."""

    def __init__(self) -> None:
        self._started: dict[str, float] = {}

    def __call__(self, event: Event) -> None:
        if not event.call:
            return
        started = self._started.get(event.call, event.time)
        if isinstance(event, CallChanged) and event.stage == "started":
            self._started[event.call] = started
        elif isinstance(event, CallChanged) and event.stage == "ended":
            self._started.pop(event.call, None)
            record = event.record
            where = printable(record["trunk"] or record["destination"] or "-")
            log.info(
                "call %s %s, %s, %d warnings", event.call, record["outcome"], where, len(record["warnings"])
            )
        elif log.isEnabledFor(logging.DEBUG) and (line := rung(event.to_json(), started)):
            log.debug("call %s %s", event.call, line)
