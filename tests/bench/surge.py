"""Five minutes of SIPp at ten times the load of a T1, to a slow PSAP: `python -m tests.bench.surge`."""

import asyncio
import sys
import tempfile
from pathlib import Path

from keypulse.gateway.cli.columns import columns
from tests.e2e.surge import surge

SITE = """
spans.t1.psap.recovery = 2
groups.county = { trunks = ["t1:1-24"], pani = ["919-511-0000..0999"] }
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        tally = asyncio.run(surge(Path(folder), SITE, seconds=300, talk=20, abandon=0.2))
    figures = [
        ("INVITEs", tally.statuses.total()),
        *((f"  ended by {status or 'nothing'}", count) for status, count in sorted(tally.statuses.items())),
        ("spills that the PSAP read", tally.spills),
        ("screens at answer", len(tally.screens)),
        ("wrong digits or screens", len(tally.wrong)),
        ("wink failures", tally.wink_failures),
        ("trunks lost", len(tally.lost)),
        ("guard at the end, s", tally.guard),
    ]
    print(columns(["", "FOUND"], figures), *tally.wrong, sep="\n")
    sys.exit(bool(tally.lost or tally.wrong or tally.statuses[0]))
