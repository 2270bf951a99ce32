import ssl
from pathlib import Path

import pytest

from keypulse.gateway.base.events import EventStream
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.base.tomlfile import validate
from keypulse.gateway.watch.alarms import outbox as module
from keypulse.gateway.watch.alarms.outbox import Outbox
from keypulse.gateway.watch.alarms.settings import OutboxSettings
from tests.gateway.watch.alarms.receiver import receiving
from tests.sip.certificates import Authority


def settings(**values):
    return validate(OutboxSettings, {"retry": 0.001, **values}, "test", Path())


def outbox_to(receiver, **values):
    events, conditions = EventStream(), []
    events.subscribe(conditions.append)
    events.subscribe(receiver.changes.notify)
    return Outbox("webhook", settings(url=receiver.url, **values), events), conditions


async def test_messages_outlast_an_outage_in_order_and_the_outage_is_an_alarm(monkeypatch):
    monkeypatch.setenv("HOOK", "open-sesame")
    async with receiving() as receiver:
        receiver.script = ["drop", 503, 429, "drop", 502]
        outbox, conditions = outbox_to(receiver, token="env:HOOK")
        async with outbox.posting():
            for number in range(3):
                outbox.put({"n": number})
            assert await receiver.has(3) == [{"n": 0}, {"n": 1}, {"n": 2}]
    assert receiver.headers["Authorization"] == "Bearer open-sesame"
    assert (conditions[0].name, conditions[0].active, conditions[-1].active) == (
        "webhook_failed",
        True,
        False,
    )
    assert "s3cret" not in str(conditions)


@pytest.mark.parametrize("status", [307, 400, 460, 500])
async def test_a_message_that_is_refused_does_not_block_the_next(status):
    async with receiving() as receiver:
        receiver.script = [status] * 3
        outbox, _ = outbox_to(receiver)
        async with outbox.posting():
            outbox.put({"n": 0})
            outbox.put({"n": 1})
            assert await receiver.has(1) == [{"n": 1}]
    assert (len(receiver.tries), outbox.dropped) == (4, 1)


async def test_a_full_queue_keeps_the_newest():
    async with receiving() as receiver:
        receiver.open.clear()
        outbox, _ = outbox_to(receiver, queue=2)
        async with outbox.posting():
            outbox.put({"n": 0})
            await receiver.changes.until(lambda: receiver.tries)
            for number in range(1, 100):
                outbox.put({"n": number})
            assert (outbox.waiting, outbox.dropped) == (2, 97)
            receiver.open.set()
            assert await receiver.has(3) == [{"n": 0}, {"n": 98}, {"n": 99}]


@pytest.mark.parametrize(("hung", "patience", "sent"), [(False, 200, 1), (True, 0, 0)])
async def test_stopping_sends_what_waits_but_gives_up_on_a_hung_server(
    hung, patience, sent, monkeypatch, caplog
):
    monkeypatch.setattr(module, "CLOSING_TIME", patience)
    async with receiving() as receiver:
        receiver.open.clear() if hung else None
        outbox, _ = outbox_to(receiver)
        async with outbox.posting():
            outbox.put({})
    assert (outbox.sent, "1 messages unsent" in caplog.text) == (sent, hung)


async def test_tls_checks_the_server_and_shows_our_certificate(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "CLOSING_TIME", 0)
    authority, ours = Authority(tmp_path), tmp_path / "ours.pem"
    ours.write_text("".join(part.read_text() for part in authority.issue("gateway")))
    server = authority.trust(ssl.Purpose.CLIENT_AUTH)
    server.load_cert_chain(*authority.issue("noc"))
    server.verify_mode = ssl.CERT_REQUIRED
    async with receiving(ssl=server) as receiver:
        trusting, _ = outbox_to(receiver, ca=authority.certificate, certificate=ours)
        doubting, conditions = outbox_to(receiver, certificate=ours)
        async with trusting.posting():
            trusting.put({"n": 0})
            await receiver.has(1)
        async with doubting.posting():
            doubting.put({"n": 1})
            await receiver.changes.until(lambda: conditions)
    assert "CERTIFICATE_VERIFY_FAILED" in conditions[0].text
    assert receiver.tries == [{"n": 0}]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"url": "noc.invalid/alarms"}, "url: is not a URL"),
        ({"url": "http://127.0.0.1:99999/"}, "url: is not a URL"),
        ({"url": "https://noc.invalid/", "ca": "absent.pem"}, "cannot use absent.pem"),
        ({"url": "https://noc.invalid/", "certificate": __file__}, "name a PEM file"),
        ({"url": "https://noc.invalid/", "token": "hunter2"}, "does not belong in this file"),
    ],
)
def test_bad_settings_say_what_is_wrong(values, message):
    with pytest.raises(UserError, match=message):
        settings(**values)
