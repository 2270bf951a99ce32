"""A disk that is full, read-only or hung."""

import errno
import os
import threading

import pytest

from keypulse.gateway.directory.records import backlog, writer
from keypulse.gateway.directory.records import store as module
from keypulse.gateway.directory.records.reader import Reader
from tests.gateway.directory.ali.rig import Rig as AliRig
from tests.gateway.directory.records.rig import opened


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(module, "_RETRY_S", 0.01)
    monkeypatch.setattr(module, "_GATHER_S", 0.01)


@pytest.fixture
def limit_pages(monkeypatch):
    """Past `max_page_count`, SQLite fails exactly as it does on a full disk."""
    limit, connect = [10**9], writer.Writer._connect

    def limited(self):
        connection = connect(self)
        connection.execute(f"PRAGMA max_page_count = {limit[-1]}")
        return connection

    monkeypatch.setattr(writer.Writer, "_connect", limited)
    return limit.append


async def test_a_full_disk_is_an_alarm_and_loses_nothing_once_there_is_room(limit_pages, store, path):
    limit_pages(1)
    store.record("a")
    store.put_evidence("a", "audio", bytes(100_000))
    store.save_binding("a", "entry")
    await store.events.until(lambda: store.events.alarms == {"store_failed"})
    assert "disk is full" in store.events.seen[-1].text
    assert await store.evidence("a", "audio") == bytes(100_000)
    file = Reader(path)
    assert (file.pairs("bindings"), bool(file.call("a")), file.evidence_names("a")) == (
        {"a": "entry"},
        True,
        [],
    )
    limit_pages(10**9)
    await store.events.until(lambda: not store.events.alarms)
    assert file.evidence_names("a") == ["audio"]


async def test_a_gateway_starts_on_a_read_only_disk_with_its_keys(path, monkeypatch):
    async with opened(path) as store:
        key = AliRig(journal=store).issue("a")
        store.record("a")
    real_open = os.open

    def read_only(file, flags, *more):
        if file == path and flags & os.O_RDWR:
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return real_open(file, flags, *more)

    monkeypatch.setattr(os, "open", read_only)
    async with opened(path) as store:
        ali = AliRig(journal=store)
        store.record("b")
        assert (ali.finds(key), ali.issue("b") in (key, None)) == ("a", False)
        assert (await store.ids(), store.events.alarms) == (["b", "a"], {"store_failed"})
        monkeypatch.setattr(os, "open", real_open)
        await store.events.until(lambda: not store.events.alarms)
        assert set(Reader(path).pairs("bindings")) == {"a", "b"}


async def test_a_hung_disk_is_an_alarm_and_holds_up_no_call(store, path, monkeypatch):
    freed, commit = threading.Event(), writer._commit
    monkeypatch.setattr(writer, "_commit", lambda *arguments: freed.wait() and commit(*arguments))
    monkeypatch.setattr(module, "_STALLED_S", 0.01)
    try:
        store.record("a", "started")
        await store.events.until(lambda: store.events.alarms == {"store_failed"})
        assert AliRig(journal=store).issue("b")
        store.record("a")
        store.record("b")
        assert await store.ids(outcome="answered") == ["b", "a"]
    finally:
        freed.set()
    assert await store.flush()
    assert (Reader(path).call("a")["outcome"], store.events.alarms) == ("answered", set())


async def test_a_long_fault_costs_the_oldest_records_and_says_how_many(path, monkeypatch, caplog):
    monkeypatch.setitem(backlog.BUDGETS, "calls", 10_000)
    path.parent.write_text("a file where the folder should be")
    async with opened(path) as store:
        for index in range(100):
            store.record(str(index), started=2e9 + index)
        kept = await store.ids()
        assert 0 < len(kept) < 100
        assert kept == [str(index) for index in range(99, 99 - len(kept), -1)]
        path.parent.unlink()
        assert await store.flush()
    assert f"{100 - len(kept)} rows were lost" in caplog.text
