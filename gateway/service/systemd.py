"""Readiness and watchdog notices, as sd_notify(3) describes them. Outside systemd they do nothing."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress


def notify(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock, suppress(OSError):
            sock.setblocking(False)
            sock.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


def keeps_the_log() -> bool:
    """The journal stamps each line itself."""
    return "JOURNAL_STREAM" in os.environ


@asynccontextmanager
async def watchdog() -> AsyncIterator[None]:
    """Reports from the event loop, so that a loop that has hung is restarted."""

    async def beat(limit: float) -> None:
        while limit:
            notify("WATCHDOG=1")
            await asyncio.sleep(limit / 3)

    beating = asyncio.create_task(beat(int(os.environ.get("WATCHDOG_USEC", 0)) / 1e6))
    try:
        yield
    finally:
        beating.cancel()
