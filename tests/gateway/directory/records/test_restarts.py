"""What the next run believes, after a file that was locked, damaged, full or deleted."""

import errno
import json
import shutil
import sqlite3
from contextlib import closing
from unittest.mock import Mock

import pytest

from keypulse.gateway.base.events import Signal
from keypulse.gateway.directory.records import store as module
from keypulse.gateway.directory.records import writer
from keypulse.gateway.directory.records.reader import Reader
from tests.gateway.directory.ali.rig import Rig as AliRig
from tests.gateway.directory.ali.rig import at, listing, pool
from tests.gateway.directory.records.rig import opened
from tests.gateway.directory.records.test_store import sql

KEYS = ["9195110000", "9195110001", "9195110002"]


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    for name in ("_RETRY_S", "_GATHER_S", "_LOOK_EVERY_S"):
        monkeypatch.setattr(module, name, 0.01)


@pytest.fixture
def fill_disk(monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    return lambda: monkeypatch.setattr(writer, "_commit", full)


def delete(path, suffix="*"):
    for file in path.parent.glob(path.name + suffix):
        file.unlink()


async def test_a_key_that_changed_hands_unsaved_shows_no_record_and_stays_out_of_use(path, fill_disk):
    commit = writer._commit
    async with opened(path) as store:
        ali = AliRig(pool(KEYS[0]), journal=store, hold_s=10)
        ali.issue("earlier")
        await store.flush()
        fill_disk()
        ali.database.release("earlier")
        await store.flush()
        ali.clock.now += 11
        assert ali.issue("later") == KEYS[0]
    writer._commit = commit
    for alarms in ({"keys_lost", "pool_empty", "pool_low"}, {"pool_empty", "pool_low"}):
        async with opened(path) as store:
            ali = AliRig(pool(KEYS[0]), journal=store)
            assert (ali.finds(KEYS[0]), ali.issue("new"), ali.events.alarms) == (None, None, alarms)


async def test_a_key_is_not_given_out_again_while_a_read_only_disk_says_that_its_call_is_up(
    path, fill_disk, monkeypatch
):
    async with opened(path) as store:
        ali = AliRig(pool(KEYS[0]), journal=store, hold_s=10, reuse_after_s=0)
        ali.issue("earlier")
        await store.flush()
        fill_disk()
        monkeypatch.setattr("pathlib.Path.replace", Mock(side_effect=OSError(errno.EROFS, "read-only")))
        ali.database.release("earlier")
        await store.flush()
        ali.clock.now += 1000
        assert (ali.issue("later"), ali.finds(KEYS[0])) == (None, "earlier")


async def test_a_file_that_is_locked_at_the_start_is_read_when_it_is_free(path):
    async with opened(path) as store:
        AliRig(journal=store).issue("earlier")
        store.set_state("trunk/t1:1", {"busy": True})
    with closing(sqlite3.connect(path, isolation_level=None)) as backup:
        backup.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; DELETE FROM calls; COMMIT;")
        backup.executescript("INSERT INTO events VALUES (1, 'a', '{}')")
        async with opened(path) as store:
            ali = AliRig(journal=store)
            assert (ali.finds(KEYS[0]), ali.issue("later")) == (None, KEYS[2])
            assert (store.events.alarms, ali.events.alarms) == ({"store_failed"}, {"keys_lost"})
            backup.close()
            await store.events.until(lambda: not store.events.alarms)
            assert [ali.finds(key) for key in KEYS] == ["earlier", None, "later"]
            assert (list(store.states()), ali.events.alarms) == (["trunk/t1:1"], set())
    assert set(Reader(path).pairs("bindings")) == {"earlier", "later"}


@pytest.mark.parametrize("what", ["*", "", "-wal", "an older copy"])
async def test_a_running_gateway_puts_its_keys_into_whatever_file_takes_the_place_of_its_own(path, what):
    async with opened(path) as store:
        store.save_binding("gone", "old")
    shutil.copy(path, copy := path.with_name("copy"))
    async with opened(path) as store:
        store.save_binding("gone", None)
        store.save_binding("a", "entry")
        store.set_state("trunk/t1:1", {"busy": True})
        await store.flush()
        copy.replace(path) if what == "an older copy" else delete(path, what)
        if what != "-wal":
            await store.events.until(lambda: "records_lost" in store.events.alarms)
        assert await store.flush()
        assert (Reader(path).pairs("bindings"), len(Reader(path).pairs("states"))) == ({"a": "entry"}, 1)
        assert store.events.alarms == (set() if what == "-wal" else {"records_lost"})


async def test_a_file_deleted_between_runs_is_an_alarm_and_a_first_run_is_not(path):
    for alarms, key in ((set(), KEYS[0]), ({"records_lost", "keys_lost"}, KEYS[2])):
        async with opened(path) as store:
            ali = AliRig(journal=store)
            assert (store.events.alarms | ali.events.alarms, ali.issue("a")) == (alarms, key)
        delete(path)


async def test_a_file_that_is_overwritten_in_place_is_an_alarm(store, path):
    with path.open("r+b") as file:
        file.write(bytes(100))
    await store.events.until(lambda: store.events.alarms == {"store_failed"})
    assert "overwritten" in store.events.seen[-1].text


@pytest.mark.parametrize("damage", ["substr({}, 1, 4)", "x'fffe00'", "CAST(x'ff' AS TEXT)", "7", "'[]'"])
async def test_a_damaged_row_costs_only_what_it_could_have_changed(path, damage):
    async with opened(path) as store:
        ali = AliRig(journal=store)
        for call in "ab":
            ali.issue(call)
            ali.database.publish("9195550100", listing(call, location=at(call)))
        store.set_state("trunk/t1:1", {"busy": True})
    sql(path, f"UPDATE states SET value = {damage.format('value')}")
    sql(path, f"UPDATE bindings SET entry = {damage.format('entry')} WHERE key = 'b'")
    async with opened(path) as store:
        ali = AliRig(journal=store)
        assert [ali.finds(number) for number in (*KEYS[:2], "9195550100")] == ["a", None, None]
        assert store.states() == {"trunk/t1:1": {}}
        assert store.events.alarms | ali.events.alarms == {"records_lost", "keys_lost"}


async def test_a_binding_as_release_0_1_0_wrote_it_answers_for_its_caller(path):
    place = {"lat": 35.8, "lon": -78.7, "civic": {}, "method": "Cell"}
    saved = {
        "listing": {
            "call": "old",
            "caller": {"callback": "9195550100", "location": place, "service": "wireless"},
            "route": {"destination": {"name": "county"}, "rule": "default"},
            "time": 900,
        },
        "bound": 900,
        "numbers": {KEYS[0]: 2, "9195550100": 2},
        "keys": {KEYS[0]: "county"},
        "released": 950,
        "bids": 1,
    }
    async with opened(path) as store:
        store.save_binding("old", json.dumps(saved))
    path.with_name(".keypulse.db-closed").unlink()
    async with opened(path) as store:
        ali = AliRig(journal=store)
        assert [ali.finds(KEYS[0]), ali.finds("9195550100", 2), ali.issue("new")] == ["old", "old", KEYS[1]]
        assert "CELL SITE, NOT CALLER" in ali.database.render(ali.database.lookup(KEYS[0]), KEYS[0])


async def test_a_call_that_is_up_is_bounded_in_bytes_however_many_others_pass(path):
    def send(label):
        store.events.publish(
            Signal(call="a", protocol="sip", party="caller", inbound=True, label=label, raw="x" * 10_000)
        )

    async with opened(path, max_bytes=100_000) as store:
        store.record("a", "started")
        for index in range(20):
            send(str(index))
        for index in range(2100):
            store.record(f"refused {index}")
        for _ in range(500):
            send("more")
        events = (await store.call("a"))["events"]
    rungs = [event for event in events if event["kind"] == "signal"]
    assert [rung["label"] for rung in rungs[:20]] == [str(index) for index in range(20)]
    assert [bool(rung["raw"]) for rung in rungs[6:8]] == [True, False]
    assert 99_000 < len(json.dumps(events)) < 101_000
    assert [event["label"].endswith("store.max_bytes") for event in events if event["kind"] == "note"] == [
        True
    ] * 2


async def test_a_calls_evidence_is_bounded(store, monkeypatch):
    monkeypatch.setattr(module, "MAX_CALL_EVIDENCE", 250)
    for call, name in ("a1", "a2", "a3", "b1"):
        store.put_evidence(call, name, bytes(100))
    assert [await store.evidence_names(call) for call in "ab"] == [["1", "2"], ["1"]]
