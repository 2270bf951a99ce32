"""Search and paging times at 100,000 calls: `python -m tests.bench.records`.

Each call has a full screen and ten events. Every answer is checked against the rule that made the data.
"""

import json
import statistics
import tempfile
import time
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from keypulse.gateway.base.events import Signal
from keypulse.gateway.calls.record import CallRecord
from keypulse.gateway.directory.ali.screens import Screens
from keypulse.gateway.directory.ali.settings import AliSettings
from keypulse.gateway.directory.records import schema
from keypulse.gateway.directory.records.reader import CallFilter, Reader
from keypulse.gateway.directory.records.writer import Writer
from keypulse.sip.caller import Location
from tests.gateway.directory.ali.rig import HOME, listing

CALLS, EVENTS, BATCH, RUNS = 100_000, 10, 2000, 5
PLACE = Location(lat=35.7796, lon=-78.6382, uncertainty_m=25, civic=HOME)
RECORD = CallRecord(
    id="",
    outcome="answered",
    group="county",
    trunk="t1:1",
    rule="position",
    spill="KP 40 9195550100 ST KP 9195110000 ST",
    location=asdict(PLACE),
    ali=Screens(AliSettings()).render(listing(location=PLACE), "9195110000"),
    nena_call_id=f"urn:emergency:uid:callid:{'c' * 24}:gateway.example",
    nena_incident_id=f"urn:emergency:uid:incidentid:{'d' * 24}:gateway.example",
).to_json()
EVENT = json.dumps(Signal(protocol="line", party="t1:1", inbound=True, label="wink").to_json())


def call_id(index):
    return f"{index:012x}"


QUERIES = {
    "newest page": ({}, range(CALLS - 1, CALLS - 101, -1)),
    "oldest page": ({"before": call_id(100)}, range(99, -1, -1)),
    "a range of time": ({"since": 5000, "until": 5100}, range(5099, 4999, -1)),
    "a common word": ({"text": "quarry"}, range(CALLS - 1, CALLS - 101, -1)),
    "a word in one call": ({"text": "quarry caller7x"}, [7]),
    "a number in one call": ({"number": "919-200-0007"}, [7]),
}


def fill(path):
    with closing(Writer(path)) as writer:
        for first in range(0, CALLS, BATCH):
            calls, events = {}, {}
            for index in range(first, first + BATCH):
                own = {"started": index, "callback": str(9192000000 + index), "name": f"Caller{index}x"}
                calls[index] = schema.call_row(RECORD | own | {"id": call_id(index)})
                keys = range(index * EVENTS, (index + 1) * EVENTS)
                events |= {key: (key, call_id(index), EVENT) for key in keys}
            writer.write({"calls": calls, "events": events})


def main():
    with tempfile.TemporaryDirectory() as folder:
        fill(path := Path(folder, "keypulse.db"))
        print(f"{CALLS:,} calls, {path.stat().st_size / 2**20:.0f} MB")
        for name, (wanted, expected) in QUERIES.items():
            times = []
            for _ in range(RUNS):
                start = time.perf_counter()
                found = Reader(path).calls(CallFilter(**wanted))
                times.append(time.perf_counter() - start)
                assert [call["id"] for call in found] == list(map(call_id, expected))
                assert all(len(call["events"]) == EVENTS for call in found)
            print(f"{name:22} {statistics.median(times) * 1000:6.1f} ms")


if __name__ == "__main__":
    main()
