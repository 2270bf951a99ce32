"""Date compliance (NENA 03-002 section 1.8)."""

import os
from datetime import UTC, datetime

from tests.e2e.live import command
from tests.peers import needs_pjsua2

# Past 2038, where a signed 32-bit count of seconds ends, and on a leap day.
FUTURE = datetime(2060, 2, 29, 12, tzinfo=UTC)

SHIFT = """
import time
now, ahead = time.time, {future} - time.time()
time.time = lambda: now() + ahead
"""


@needs_pjsua2
async def test_a_call_completes_more_than_thirty_years_from_now(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SHIFT.format(future=FUTURE.timestamp()))
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "TZ": "UTC"}
    async with command("demo", "--once", env=environment) as ran:
        assert await ran.exit() == 0, ran.output
    assert "02/29 12:0" in ran.output
    assert "alarm" not in ran.output
