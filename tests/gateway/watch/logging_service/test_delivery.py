import asyncio
import base64
import errno
import json
import ssl
import sys
import threading
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from aiohttp import web
from yarl import URL

from keypulse.gateway.base.events import Condition, EventStream, Note
from keypulse.gateway.base.settings import Address
from keypulse.gateway.base.tomlfile import validate
from keypulse.gateway.base.web import serving
from keypulse.gateway.lab.logger import PATH, LoggingService, write_signing_file
from keypulse.gateway.watch.alarms.settings import OutboxSettings
from keypulse.gateway.watch.logging_service import courier as couriers
from keypulse.gateway.watch.logging_service import spool as spools
from keypulse.gateway.watch.logging_service.answers import required_algorithms, versions_url
from keypulse.gateway.watch.logging_service.courier import Courier
from keypulse.gateway.watch.logging_service.jws import Signer, packed
from tests.sip.certificates import Authority
from tests.sip.peer import poll


class Office:
    """A logging service, and what its couriers have published."""

    def __init__(self, folder):
        self.pem, self.folder = write_signing_file(folder / "signing.pem"), folder / "spool" / "first"
        self.service, self.stream, self.published = LoggingService(self.pem), EventStream(), []
        self.requests, self.url = [], None
        self.mends = lambda: False
        """Is asked as each request arrives."""
        self.until = self.service.changes.until
        self.stream.subscribe(self.published.append)
        self.stream.subscribe(self.service.changes.notify)
        self.service.app.middlewares.append(self._note)

    @web.middleware
    async def _note(self, request, handler):
        event = request.body_exists and json.loads(
            base64.urlsafe_b64decode((await request.json())["payload"] + "==")
        )
        self.requests.append(event["n"] if event else request.path)
        self.headers = request.headers
        if self.mends():
            self.recover()
        self.service.changes.notify()
        return await handler(request)

    def courier(self, *, signed=True, max_bytes=2**20, **values):
        settings = validate(OutboxSettings, {"url": self.url, "retry": 0.001, **values}, "test", Path())
        signer = Signer(self.pem, self.pem) if signed else None
        options = {"subject": "log", "folder": self.folder, "max_bytes": max_bytes, "signer": signer}
        return Courier("logging_service", settings, self.stream, **options).posting()

    async def logged(self, count):
        await self.until(lambda: len(self.service.events) >= count)
        return self.numbers()

    def numbers(self):
        return [event["n"] for event in self.service.events]

    def alarm(self, name):
        """Its text while it is up."""
        shown = [each for each in self.published if isinstance(each, Condition) and each.name == name]
        return shown[-1].text if shown else ""

    def files(self):
        return sorted(self.folder.glob("*.json"))

    def recover(self):
        self.service.fault = None
        self.service.refused.clear()
        self.service.changes.notify()


@asynccontextmanager
async def office(folder, tls=None):
    made = Office(folder)
    async with serving(made.service.app, Address("127.0.0.1", 0), tls, "test") as address:
        made.url = f"http{'s' * bool(tls)}://{address}{PATH}"
        yield made
        made.recover()


def event(number, kind="Good", **more):
    return packed(
        {"logEventType": kind, "timestamp": "", "agencyId": "", "elementId": "", "n": number, **more}
    )


def put(courier, *numbers, **members):
    for number in numbers:
        courier.put(event(number, **members))


@pytest.mark.parametrize("fault", ["down", "slow", "nonsense", 401, 403, 404, 454, 500, 503])
async def test_events_outlast_an_outage_in_order_and_it_is_an_alarm(tmp_path, fault):
    async with office(tmp_path) as o, o.courier(timeout=0.05 if fault == "slow" else 10) as courier:
        if isinstance(fault, int):
            o.service.refused["Good"] = fault
        else:
            o.service.fault = fault
        put(courier, 0, 1, 2)
        o.mends = lambda: o.requests.count(0) == 4
        assert "posts to http://127.0.0.1" in await o.until(lambda: o.alarm("logging_service_failed"))
        await o.until(lambda: 2 in o.numbers() and not o.alarm("logging_service_failed"))
    # A post that timed out may have been logged all the same.
    assert (list(dict.fromkeys(o.numbers())), courier.dropped) == ([0, 1, 2], 0)


@pytest.mark.parametrize(("status", "tries"), [(460, 1), (461, 1), (413, 1), (454, 3), (500, 3), (400, 3)])
async def test_an_event_that_is_refused_costs_only_itself(tmp_path, status, tries):
    async with office(tmp_path) as o, o.courier() as courier:
        o.service.refused["Bad"] = status
        put(courier, 0)
        put(courier, 1, kind="Bad")
        put(courier, 2, 3)
        assert await o.logged(3) == [0, 2, 3]
    assert (o.requests.count(1), courier.dropped, o.files()) == (tries, 1, [])
    assert (
        o.alarm("log_events_lost") == f"log events lost: 1; the service refused the last with status {status}"
    )
    assert not o.alarm("logging_service_failed")


async def test_a_long_run_of_events_that_break_the_service_does_not_block_the_rest(tmp_path):
    async with office(tmp_path) as o, o.courier() as courier:
        o.service.refused["Bad"] = 500
        put(courier, *range(12), kind="Bad")
        put(courier, *range(12, 30))
        assert sorted(await o.logged(18)) == list(range(12, 30))


async def test_a_login_page_logs_nothing_and_an_endless_answer_holds_nothing_up(tmp_path):
    answers = [b"200 OK\r\nContent-Length: 6\r\n\r\n<HTML>", *[b"201 OK\r\nContent-Length: 9\r\n\r\n"] * 2]

    async def answer(reader, writer):
        while answers and await reader.readline():
            await reader.readuntil(b"}")
            writer.write(b"HTTP/1.1 " + answers.pop(0))
        await reader.read()
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1") as server:
        o = Office(tmp_path)
        o.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}{PATH}"
        async with o.courier(signed=False, timeout=120) as courier:
            put(courier, 0, 1)
            await poll(lambda: courier.sent == 2)
    assert not answers
    assert "web page" in next(each.text for each in o.published if isinstance(each, Condition))


async def test_an_event_whose_signature_is_doubted_is_not_sent_again(tmp_path):
    async with office(tmp_path) as o:
        write_signing_file(o.pem)
        async with o.courier() as courier:
            put(courier, 0, 1)
    assert (o.requests, courier.sent, o.service.events) == ([0, 1], 2, [])
    assert "cannot verify" in o.alarm("log_signature_refused")


async def test_after_438_the_versions_decide_the_algorithm(tmp_path):
    async with office(tmp_path) as o, o.courier() as courier:
        o.service.algorithms = ["none"]
        put(courier, 0, 1)
        await o.logged(2)
        o.service.algorithms = ["EdDSA"]
        put(courier, 2)
        await o.logged(3)
    assert o.requests == [0, "/Logging/Versions", 0, 1, 2, "/Logging/Versions", 2]
    assert o.published == []


async def test_unsigned_events_wait_for_a_key_if_the_service_requires_one(tmp_path):
    async with office(tmp_path) as o:
        async with o.courier(signed=False) as courier:
            put(courier, 0, 1)
            assert "logging_service.signing" in await o.until(lambda: o.alarm("logging_service_failed"))
        async with o.courier() as courier:
            put(courier, 2)
            assert await o.logged(3) == [0, 1, 2]


@pytest.mark.parametrize(
    ("url", "versions"),
    [
        ("https://log.example/Logging/v1/LogEvents?key=1", "https://log.example/Logging/Versions"),
        ("https://log.example:8443/LogEvents", "https://log.example:8443/Versions"),
        ("https://log.example/i3/LogEvents/", "https://log.example/i3/Versions"),
        ("https://log.example", "https://log.example/Versions"),
    ],
)
def test_where_the_versions_are(url, versions):
    assert str(versions_url(URL(url))) == versions


@pytest.mark.parametrize(
    "answer",
    [
        b"",
        b"\xff",
        b"[" * 60_000,
        b'{"versions": [1]}',
        b'{"versions": [{"major": 1, "serviceInfo": 3}]}',
        b'{"versions": [{"major": 1, "serviceInfo": {"requiredAlgorithms": [[]]}}]}',
        b'{"versions": [{"major": 2, "serviceInfo": {"requiredAlgorithms": ["none"]}}]}',
    ],
    ids=lambda answer: answer[:30],
)
def test_versions_that_say_nothing_of_ours_allow_no_algorithm(answer):
    assert required_algorithms(answer) == set()


async def test_the_service_is_shown_our_certificate_and_token(tmp_path, monkeypatch):
    monkeypatch.setenv("LOG_TOKEN", "open-sesame")
    authority = Authority(tmp_path)
    tls = authority.trust(ssl.Purpose.CLIENT_AUTH)
    tls.verify_mode = ssl.CERT_REQUIRED
    tls.load_cert_chain(*authority.issue("log"))
    (ours := tmp_path / "ours.pem").write_text(
        "".join(each.read_text() for each in authority.issue("gateway"))
    )
    async with office(tmp_path, tls) as o:
        async with o.courier(ca=authority.certificate) as courier:
            put(courier, 0)
            await o.until(lambda: o.alarm("logging_service_failed"))
        async with o.courier(ca=authority.certificate, certificate=ours, token="env:LOG_TOKEN"):
            assert await o.logged(1) == [0]
    assert (o.requests, o.headers["Authorization"]) == ([0], "Bearer open-sesame")


KILLED = """
import asyncio, os, pathlib, sys
from keypulse.gateway.watch.logging_service.spool import Entry, Spool

async def main():
    spool = Spool(pathlib.Path(sys.argv[1]), (100, 10_000), print, print)
    mirror = asyncio.create_task(spool.mirror())
    for payload in sys.argv[2:]:
        spool.put(Entry(payload.encode()))
    await spool.mirrored.wait()
    os.kill(os.getpid(), 9)

asyncio.run(main())
"""


async def test_events_outlast_two_kills_and_go_before_new_ones(tmp_path):
    async with office(tmp_path) as o:
        for numbers in [0, 1], [2]:
            process = await asyncio.create_subprocess_exec(
                sys.executable, "-c", KILLED, o.folder, *map(event, numbers)
            )
            assert await process.wait() == -9
        assert {path.stat().st_mode & 0o77 for path in [o.folder, *o.files()]} == {0}
        async with o.courier() as courier:
            put(courier, 3)
            assert await o.logged(4) == [0, 1, 2, 3]
    assert o.files() == []


async def test_damaged_files_are_counted_and_the_rest_are_sent(tmp_path):
    async with office(tmp_path) as o:
        o.service.fault = "down"
        async with o.courier() as courier:
            put(courier, *range(5))
        _, cut, _, changed, _ = o.files()
        cut.write_bytes(b"")
        changed.write_bytes(event(7))
        (stranger := o.folder / "notes.txt").write_text("not ours")
        o.recover()
        async with o.courier():
            assert await o.logged(3) == [0, 2, 4]
    assert o.alarm("log_events_lost").startswith("log events lost: 2; their files")
    assert (o.files(), stranger.exists()) == ([], True)


@pytest.mark.parametrize("limit", [{"queue": 3}, {"max_bytes": 3 * len(event(0))}])
async def test_a_full_queue_loses_its_oldest_and_says_how_many(tmp_path, limit, monkeypatch):
    monkeypatch.setattr(couriers, "LOSS_SHOWN", 0)
    async with office(tmp_path) as o:
        o.service.fault = "down"
        async with o.courier(**limit) as courier:
            put(courier, *range(8))
            assert o.alarm("log_events_lost") == "log events lost: 5; the queue is full"
            await o.until(lambda: not o.alarm("log_events_lost"))
        assert [path.read_bytes() for path in o.files()] == [event(5), event(6), event(7)]


async def test_with_a_full_disk_events_wait_in_memory_and_are_saved_when_it_mends(tmp_path, monkeypatch):
    def full(path, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(spools, "DISK_RETRY", 0.001)
    async with office(tmp_path) as o, o.courier() as courier:
        with monkeypatch.context() as disk:
            disk.setattr(Path, "write_bytes", full)
            put(courier, 0)
            await o.logged(1)
            o.service.fault = "down"
            put(courier, 1, 2)
            await o.until(
                lambda: o.alarm("log_spool_failed").endswith(
                    "device; log events that a restart would lose: 2"
                )
            )
        await o.until(lambda: not o.alarm("log_spool_failed"))
        assert [path.read_bytes() for path in o.files()] == [event(1), event(2)]


@pytest.mark.parametrize("disk", ["hangs", "is no folder"])
async def test_a_disk_that_cannot_be_read_delays_no_post(tmp_path, monkeypatch, disk):
    mended = threading.Event()
    monkeypatch.setattr(couriers, "LOADING_TIME", 0)
    monkeypatch.setattr(couriers, "CLOSING_TIME", 0)
    if disk == "hangs":
        monkeypatch.setattr(spools, "_read", lambda folder: mended.wait())
    else:
        (tmp_path / "spool").write_text("")
    try:
        async with office(tmp_path) as o, o.courier() as courier:
            put(courier, 0, 1)
            assert await o.logged(2) == [0, 1]
            await o.until(lambda: disk == "hangs" or o.alarm("log_spool_failed"))
    finally:
        mended.set()


async def test_a_ladder_gets_one_line_for_each_call(tmp_path):
    async with office(tmp_path) as o, o.courier() as courier:
        courier.put(event(0), "logged")
        await o.until(lambda: courier.sent)
        o.service.fault = "down"
        courier.put(event(1), "caught")
        await o.until(lambda: o.alarm("logging_service_failed"))
        courier.put(event(2), "later")
        o.recover()
        await o.logged(3)
    notes = [(each.call, each.label.partition(":")[0]) for each in o.published if isinstance(each, Note)]
    assert notes == [
        ("logged", "logging to log"),
        ("caught", "log events wait"),
        ("later", "log events wait"),
    ]
