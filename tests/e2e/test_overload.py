"""A short mass-calling event from SIPp. tests/bench/surge.py has the long one."""

from tests.e2e.surge import surge
from tests.peers import needs_pjsua2

# The simulated PSAP winks from the gateway's own event loop, so a slow host must not count as no wink.
SLOW_PSAP = """
spans.t1.psap = { recovery = 1, answer_after = 0.3 }
groups.county = { timing = "fast", timers.wink_wait = 20 }
"""


@needs_pjsua2
async def test_ten_times_the_load_loses_no_trunk_no_digit_and_no_invite(tmp_path):
    tally = await surge(tmp_path, SLOW_PSAP, seconds=15, talk=2, abandon=0.4)
    assert (tally.lost, tally.wink_failures, tally.wrong) == (set(), 0, [])
    assert {200, 486} <= set(tally.statuses) <= {200, 486, 487}
    assert tally.statuses.total() > 60
