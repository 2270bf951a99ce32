"""Two user agents calling each other."""

import pytest

from keypulse.sip.dialog import Confirmed, Ended, Provisional
from tests.peers import needs_pjsua2
from tests.sip.rig import Rig

pytestmark = needs_pjsua2


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_a_call_carries_audio_both_ways(transport):
    async with Rig() as near, Rig() as far:
        caller = near.dial(far.uri(transport))
        callee = await far.incoming()
        callee.dialog.progress(180)
        assert await caller.next() == Provisional(180, media=True)
        callee.play(450)
        await caller.hears(450)

        callee.dialog.answer()
        assert await caller.next() == Confirmed()
        caller.play(700)
        callee.play(1100)
        await callee.hears(700)
        await caller.hears(1100)

        caller.dialog.release(cause=16)
        assert await callee.next() == Ended(200, 16, "BYE")
