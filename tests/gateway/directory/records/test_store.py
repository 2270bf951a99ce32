import asyncio
import os
import sqlite3
import time
from contextlib import closing

import pytest

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.records import schema, writer
from keypulse.gateway.directory.records import store as module
from keypulse.gateway.directory.records.reader import CallFilter, Reader
from tests.gateway.directory.records.rig import DAY, opened


def sql(path, query):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(query).fetchall()


async def test_a_call_reads_alike_before_and_after_it_is_written(path):
    async with opened(path) as store:
        store.record("a", "started")
        store.note("a", "first")
        await store.flush()
        store.record("a", "changed")
        store.note("a", "second")
        record = store.record("a", name="Caf\xe9 \udc80")
        before = await store.call("a")
        assert await store.calls() == [before]
    events = before["events"]
    assert before == record | {"events": events}
    assert [e.get("stage") or e["label"] for e in events] == ["started", "first", "second", "ended"]
    async with opened(path) as store:
        assert (await store.call("a"), await store.call("\udc80")) == (before, None)


@pytest.mark.parametrize("written", [0, 2, 3])
@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        ({}, "cba"),
        ({"text": "quarry CAFÉ"}, "a"),
        ({"text": "quarry mast"}, ""),
        ({"number": "+1 (919) 555-0100"}, "a"),
        ({"number": "511-0000"}, "b"),
        ({"number": "2079460958"}, "c"),
        ({"number": "x"}, ""),
        ({"group": "city"}, "b"),
        ({"group": "' OR 1 --"}, ""),
        ({"outcome": "live"}, "c"),
        ({"outcome": "busy"}, "b"),
        ({"since": 20, "until": 30}, "b"),
        ({"limit": 2}, "cb"),
        ({"before": "c", "limit": 1}, "b"),
        ({"before": "gone"}, ""),
    ],
)
def test_filters(path, written, wanted, expected):
    records = [
        {"id": "a", "started": 10, "outcome": "answered", "callback": "9195550100", "ali": "Café\nQUARRY LN"},
        {"id": "b", "started": 20, "outcome": "busy", "pani": "9195110000", "group": "city", "name": "Mast"},
        {"id": "c", "started": 30, "other_number": "+442079460958"},
    ]
    rows = [(record["id"], schema.call_row(record)) for record in records]
    with closing(writer.Writer(path)) as file:
        file.write({"calls": dict(rows[:written])})
    found = Reader(path, {"calls": dict(rows[written:])}).calls(CallFilter(**wanted))
    assert "".join(record["id"] for record in found) == expected


async def test_paging_gives_each_call_once_while_more_arrive(store):
    moment, seen = time.time(), []
    for index in range(25):
        store.record(f"{index:02}", started=moment + index // 10)
    await store.flush()
    while page := await store.ids(limit=7, before=seen[-1] if seen else None):
        seen += page
        store.record(f"new{len(seen)}", started=moment + 9)
    assert seen == [f"{index:02}" for index in reversed(range(25))]


async def test_evidence_is_kept_by_name(path, monkeypatch):
    monkeypatch.setattr(module, "MAX_EVIDENCE", 2**20)
    async with opened(path) as store:
        store.record("a")
        store.put_evidence("a", "signalling.wav", b"old")
        store.put_evidence("ab", "other.wav", b"other")
        await store.flush()
        store.put_evidence("a", "signalling.wav", bytes(range(256)))
        store.put_evidence("a", "empty", b"")
        store.put_evidence("a", "huge.wav", bytes(2**20 + 1))
        assert await store.evidence_names("a") == ["empty", "signalling.wav"]
    async with opened(path) as store:
        found = [await store.evidence("a", name) for name in ("signalling.wav", "empty", "huge.wav")]
        assert found == [bytes(range(256)), b"", None]
        assert (await store.call("a"))["events"][-1]["label"] == "huge.wav was not kept: it is over 1 MB"


async def test_old_calls_go_with_their_events_and_evidence(path, monkeypatch):
    monkeypatch.setattr(writer, "_PRUNE_ROWS", 2)
    async with opened(path, retention_days=0) as store:
        for call, age in {"new": 29, "old1": 31, "old2": 32, "old3": 9999}.items():
            store.record(call, started=time.time() - age * DAY, name=f"{call} person")
            store.put_evidence(call, "audio", f"{call} voice".encode())
        store.put_evidence("stray", "audio", b"old stray voice")
    sql(path, "UPDATE evidence SET time = 0 WHERE call = 'stray'")
    sql(path, "INSERT INTO events VALUES (1, 'stray', '{}')")
    async with opened(path, retention_days=0) as store:
        assert len(await store.ids()) == 4
    async with opened(path, retention_days=30) as store:
        await store.flush()
        assert await store.ids() == ["new"]
    assert sql(path, "SELECT call FROM events UNION ALL SELECT call FROM evidence") == [("new",)] * 2
    assert (b"new voice" in path.read_bytes(), b"old" in path.read_bytes()) == (True, False)


async def test_a_calls_events_are_bounded_and_its_record_is_not(path):
    async with opened(path, max_events=10) as store:
        for index in range(30):
            store.note("a", str(index))
        store.record("a")
        call = await store.call("a")
    assert (call["outcome"], len(call["events"])) == ("answered", 10)
    assert "store.max_events" in call["events"][-1]["label"]


async def test_states_and_bindings_outlive_a_restart(path):
    async with opened(path) as store:
        for name in "ab":
            store.set_state(name, {"busy": True})
            store.save_binding(name, "entry")
        await store.flush()
        store.set_state("a", None)
        store.save_binding("a", None)
    async with opened(path) as store:
        assert (store.states(), store.bindings()) == ({"b": {"busy": True}}, {"b": "entry"})


async def test_only_the_owner_can_read_the_files(path):
    umask = os.umask(0)
    try:
        for _ in range(2):
            async with opened(path):
                modes = {file.name: file.stat().st_mode & 0o777 for file in path.parent.iterdir()}
                names = [".keypulse.db-open", *(f"keypulse.db{suffix}" for suffix in ("", "-wal", "-shm"))]
                assert modes == dict.fromkeys(names, 0o600)
            path.chmod(0o644)
    finally:
        os.umask(umask)
    assert path.parent.stat().st_mode & 0o777 == 0o700


async def test_an_older_file_is_brought_up_to_date(path, monkeypatch):
    async with opened(path) as store:
        store.record("a")
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, "CREATE TABLE later (x)"])
    async with opened(path) as store:
        assert await store.ids() == ["a"]
    assert sql(path, "SELECT *, (SELECT count(*) FROM later) FROM pragma_user_version") == [(2, 0)]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: sql(path, "PRAGMA user_version = 99"), "a newer Keypulse"),
        (lambda path: sql(path, "PRAGMA application_id = 7"), "another program's"),
        (lambda path: path.write_text("minutes of the meeting\n" * 99), "not a database"),
    ],
)
async def test_a_file_that_is_not_ours_is_left_alone_and_calls_go_on(path, spoil, cause):
    async with opened(path):
        pass
    spoil(path)
    before = path.read_bytes()
    async with opened(path) as store:
        store.record("a")
        assert (await store.flush(), await store.ids()) == (False, ["a"])
        assert (store.events.alarms, cause in store.events.seen[0].text) == ({"store_failed"}, True)
    assert path.read_bytes() == before


async def test_a_second_gateway_is_refused(store, path):
    with pytest.raises(UserError, match="another gateway is using it"):
        async with opened(path):
            pass


async def test_a_deleted_file_is_made_again(store, path):
    await asyncio.to_thread(lambda: [file.unlink() for file in list(path.parent.iterdir())])
    store.record("a")
    assert await store.flush()
    assert Reader(path).call("a")
