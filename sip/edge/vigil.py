"""Tells when the far end of a call with text alone has gone. A worker does that for audio."""

import asyncio
import contextlib
from collections.abc import Callable

from keypulse.sip.edge.delivery import PATIENCE
from keypulse.sip.edge.wire import Wire
from keypulse.sip.message import Message
from keypulse.sip.text.channel import TextChannel

_BEATS = 5
_NOBODY_THERE = (404, 408, 410, 477, 480, 481, 503, 604)
"""From the far end itself, or from a proxy that could not reach it."""


async def await_departure(wire: Wire, text: TextChannel, applies: Callable[[], bool]) -> None:
    """A caller who is hiding may type nothing for long. So one that sends no RTCP is asked if it is there."""
    settings, unheard = wire.paths.network.settings, 0
    beat = settings.rtp_timeout / _BEATS
    while True:
        # Beats, not seconds, so that a stall of the host is not taken for a caller's silence.
        await asyncio.sleep(beat)
        unheard = unheard + 1 if applies() and not text.heard_within(beat) else 0
        if unheard >= _BEATS:
            patience = max(settings.rtp_timeout, PATIENCE * settings.t1)
            if text.reported or not (await _responds(wire, patience) or text.heard_within(patience)):
                return
            unheard = 0


async def _responds(wire: Wire, seconds: float) -> bool:
    statuses: asyncio.Queue[int] = asyncio.Queue()

    def heard(response: Message) -> None:
        if response.status >= 200:
            statuses.put_nowait(response.status)

    wire.start(wire.request("OPTIONS"), heard)
    with contextlib.suppress(TimeoutError):
        return await asyncio.wait_for(statuses.get(), seconds) not in _NOBODY_THERE
    return False
