import base64
import json
from datetime import datetime

from keypulse.gateway.base.events import CallChanged, EventStream
from keypulse.gateway.calls.record import CallRecord
from keypulse.gateway.directory.records.store import Store
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.watch.logging_service.reporter import Reporter
from tests.e2e.live import live
from tests.gateway.rig import COUNTY, configure, rig, virtual
from tests.gateway.watch.alarms.receiver import receiving
from tests.peers import needs_pjsua2

COMMON = {"logEventType", "timestamp", "agencyId", "elementId"}


def service(url):
    return f'sip.domain = "lpg.example.org"\nlogging_service = {{url = "{url}", agency = "example.org"}}'


def opened(posts):
    def decode(text):
        return json.loads(base64.urlsafe_b64decode(text + "=="))

    assert all((decode(post["protected"]), post["signature"]) == ({"alg": "none"}, "") for post in posts)
    events = [decode(post["payload"]) for post in posts]
    for event in events:
        assert set(event) >= COMMON
        assert datetime.fromisoformat(event["timestamp"]).tzinfo
        assert None not in event.values()
    return events


def of_type(events, kind):
    return [event for event in events if event["logEventType"] == f"{kind}LogEvent"]


@needs_pjsua2
async def test_a_call_goes_through_while_the_service_hangs_and_is_logged_afterwards(tmp_path):
    async with receiving() as log, live(tmp_path, COUNTY, service(log.url), lines=1) as r:
        log.open.clear()
        await r.position(call := r.call())
        assert await call.outcome() == 200
        call.hang_up()
        await r.until(lambda: r.record(call)["outcome"])
        assert not of_type(opened(log.accepted), "CallStart")
        log.open.set()
        await log.changes.until(lambda: of_type(opened(log.accepted), "CallEnd"))
    record = r.record(call)
    kinds = "CallStart GatewayCall LegacyDigits AliLocationQuery AliLocationResponse CallEnd"
    names = [f"{kind}LogEvent" for kind in kinds.split()]
    events = [event for event in opened(log.accepted) if event["logEventType"] in names]
    assert [event["logEventType"] for event in events] == names
    start, gateway, digits, query, response, _ = events
    assert {(event["callId"], event["incidentId"], event["callIdSip"]) for event in events} == {
        (record["nena_call_id"], record["nena_incident_id"], record["sip_call_id"])
    }
    assert (start["elementId"], start["agencyId"]) == ("lpg.example.org", "example.org")
    assert (gateway["portTrunkGroup"], gateway["pAni"]) == ("county", "9195110000")
    assert (digits["digits"], digits["sentReceived"], digits["type"]) == (record["spill"], "sent", "MF")
    assert query["queryId"] == response["responseId"]
    assert "555-0100" in response["text"]


@virtual
async def test_a_transfer_logs_its_flash_its_digits_and_its_trunk():
    fire = 'groups.fire = {format = "emf10", trunks = ["t1:5"]}\ntransfer.codes."*21" = "fire"'
    async with rig(COUNTY, fire, service("http://127.0.0.1/LogEvents")) as r:
        posts = []
        r.stream.subscribe(Reporter(r.config.logging_service, "lpg.example.org", posts.append).observe)
        caller = r.call()
        position = await r.position(caller, Phase.TALKING)
        await r.until(lambda: caller.answered)
        position.flash()
        await r.until(lambda: "flash 500 ms" in r.labels(caller, "line"))
        position.dial("*21")
        await r.until(lambda: r.record(caller)["transfers"][0]["outcome"])
    events = opened(posts)
    assert [event["lineId"] for event in of_type(events, "Hookflash")] == ["t1:1"]
    assert [event["digits"] for event in events if event.get("type") == "DTMF"] == ["*", "2", "1"]
    assert [event["portTrunkGroup"] for event in of_type(events, "GatewayCall")] == ["county", "fire"]
    transfer = [event for event in events if "sip:fire@lpg.example.org" in event.values()]
    assert [event.get("state", event["logEventType"]) for event in transfer] == [
        "CallTransferLogEvent",
        "partyAdd",
    ]


@needs_pjsua2
async def test_a_text_call_that_a_kill_cut_off_is_ended_in_the_log_and_raises_an_alarm(tmp_path):
    record = CallRecord(id="earlier", medium="text", callback="9195550142", nena_call_id="urn:x:call")
    async with receiving() as log:
        layers = COUNTY, service(log.url)
        store = Store(configure(*layers, folder=tmp_path).store, events := EventStream())
        await store.open()
        events.publish(CallChanged(call=record.id, stage="started", record=record.to_json()))
        await store.close()
        async with live(tmp_path, *layers, lines=0) as r:
            [end] = await log.changes.until(lambda: of_type(opened(log.accepted), "CallEnd"))
            assert any(getattr(each, "name", "") == "text_undelivered" and each.active for each in r.events)
    assert (end["callId"], end["from"], end["localUse"]) == (
        "urn:x:call",
        "9195550142",
        {"outcome": "interrupted"},
    )
