"""The routes of a running gateway, each answer held to the OpenAPI description."""

import asyncio
import re

import pytest
import pytest_asyncio
from openapi_spec_validator import validate

from keypulse.gateway.base.events import CallChanged
from keypulse.gateway.calls.record import CallRecord
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.watch.console.openapi import OPERATIONS
from keypulse.gateway.watch.console.server import MAX_CONNECTIONS, application
from tests.gateway.watch.console.rig import client, labels
from tests.peers import needs_pjsua2

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]

REAL_PSAP = """
[spans.real]
type = "udp"
listen = "127.0.0.1:0"
peer = "127.0.0.1:{peer}"
[groups.real]
format = "emf10"
trunks = ["real:1"]
[groups.county]
overflow = ["real"]
"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def http(tmp_path_factory):
    async with client(tmp_path_factory.mktemp("routes")) as http:
        yield http


async def test_the_description_is_valid_and_has_exactly_the_routes_that_are_served(http):
    validate(await http.ask("get /openapi.json"))
    served = set()
    for route in application(http.r.gateway).router.routes():
        actions = re.search(r"<action>([a-z|]+)", str(route.get_info().get("pattern")))
        for action in actions[1].split("|") if actions else [""]:
            served.add(f"{route.method.lower()} {route.resource.canonical.replace('{action}', action)}")
    assert {each for each in served if not each.startswith("head")} == set(OPERATIONS)


async def test_the_state_of_an_idle_gateway(http):
    assert await http.ask("get /healthz") == {"ready": True, "trunks": 6, "in_service": 6}
    assert (await http.ask("get /Versions"))["versions"] == [{"major": 1, "minor": 0}]
    assert await http.ask("get /api/session") == {"guarded": False}
    assert [each["name"] for each in await http.ask("get /api/trunks")] == [f"t1:{n}" for n in range(1, 7)]
    assert [each["size"] for each in await http.ask("get /api/pools")] == [100, 10]
    assert (await http.ask("get /api/boundaries"))["features"] == []
    assert b"<title>Keypulse" in await http.ask("get /")


async def test_working_a_trunk_and_a_group(http):
    assert (await http.ask("post /api/trunks/{name}/busy", "t1:4"))["service"] == "busied"
    assert (await http.ask("post /api/groups/{name}/busy", "fire"))["made_busy"]
    assert {each["subject"] for each in await http.ask("get /api/alarms")} >= {"t1:4", "fire"}
    assert (await http.ask("post /api/trunks/{name}/restore", "t1:4"))["service"] == "in_service"
    await http.ask("post /api/groups/{name}/restore", "fire")
    assert [each["made_busy"] for each in await http.ask("get /api/groups")] == [False, False]
    assert (await http.ask("post /api/trunks/{name}/test", "t1:4"))["failure"] is None


async def test_a_bench_call_takes_the_chosen_format_and_is_worked_by_hand(http):
    r, place = http.r, {"lat": 35.5, "lon": -78.5, "uncertainty_m": 40}
    id, position = await http.place(number="(919) 555-0142", group="fire", **place)
    call = await http.ask("get /api/calls/{id}", id)
    assert (call["spill"], call["outcome"]) == ("KP 40 9195550142 STP", None)
    assert call["location"].items() >= place.items()
    assert id in [each["id"] for each in await http.ask("get /api/calls", outcome="live")]
    status, why = await http.refusal("post", f"/api/bench/positions/{position}/flash")
    assert (status, why) == (409, f"{position} is ringing, not talking")

    assert (await http.work(position, "answer"))["phase"] == "talking"
    typed = await http.refusal("post", f"/api/bench/calls/{call['sip_call_id']}/type", json={"text": " "})
    assert typed[0] == 409
    bids = len(labels(r, "ali"))
    await http.work(position, "rebid")
    assert "555-0142" in (await r.position(phase=Phase.TALKING)).screen
    assert len(labels(r, "ali")) == bids + 2
    await r.until(lambda: r.record()["answered"])
    await http.ask("delete /api/bench/calls/{sip_call_id}", call["sip_call_id"])
    assert await r.until(lambda: r.record()["outcome"]) == "answered"
    assert (await http.ask("get /api/bench"))["calls"][-1]["state"] == "ended"


async def test_changing_the_simulated_psap(http):
    changed = await http.ask("patch /api/bench/psaps/{span}", "t1", json={"tone": 700})
    assert (changed["tone"], changed["answer"]) == (700, False)
    assert http.r.positions["t1:1"].settings.tone == 700


async def test_searching_and_paging(http):
    for n in range(5):
        outcome = "interrupted" if n == 3 else "busy"
        record = CallRecord(id=f"old{n}", started=n + 1, callback=f"518555010{n}", outcome=outcome)
        record.name = f"Ünal {'odd' if n % 2 else 'even'}"
        http.r.gateway.events.publish(CallChanged(call=record.id, stage="ended", record=record.to_json()))

    async def found(**query):
        return "".join(each["id"][-1] for each in await http.ask("get /api/calls", **query))

    assert await found(q="ünal", limit=2, group="") == "43"
    assert await found(q="ünal", limit=2, before="old3") == "21"
    assert await found(q="ODD ÜNAL") == "31"
    assert await found(number="+1 (518) 555-0102") == "2"
    assert await found(since=2, until="1970-01-01T00:00:04") == "21"
    assert await found(outcome="interrupted") == "3"
    assert "events" not in (await http.ask("get /api/calls", events="false"))[0]


@pytest.mark.parametrize(
    ("route", "body", "status", "words"),
    [
        ("get /api/calls?limit=0", None, 400, "limit: "),
        ("get /api/calls?since=yesterday", None, 400, "since: "),
        ("get /api/calls?serach=x", None, 400, "serach: "),
        ("get /api/calls/%ff", None, 404, "no such call"),
        ("get /api/calls/none/report.html", None, 404, "no such call"),
        ("get /static/..%2fguard.py", None, 404, "Not Found"),
        ("post /api/trunks/t1:9/busy", None, 404, "no trunk t1:9"),
        ("post /api/groups/city/busy", None, 404, "no group city"),
        ("post /api/bench/calls", "{", 400, "JSON object"),
        pytest.param("post /api/bench/calls", "[" * 50_000, 400, "JSON object", id="deep"),
        pytest.param("post /api/bench/calls", " " * 70_000, 413, "size", id="long"),
        ("post /api/bench/calls", '{"lat": 35}', 400, "both lat and lon"),
        ("post /api/bench/calls", '{"lat": NaN, "lon": 0}', 400, "lat: "),
        ("post /api/bench/calls", r'{"name": "a\r\nVia: b"}', 400, "name: "),
        ("post /api/bench/calls", r'{"name": "\ud800"}', 400, "name: "),
        ("post /api/bench/calls", '{"group": "city"}', 409, "no group city"),
        ("post /api/bench/positions/t1:1/dial", '{"keys": "9x"}', 400, "keys: "),
        ("post /api/bench/positions/t1:1/type", r'{"text": "\u001b[2J"}', 400, "text: "),
        ("post /api/bench/positions/t1:9/answer", None, 404, "no such trunk"),
        ("patch /api/bench/psaps/t1", '{"tone": 5}', 400, "tone: "),
        ("delete /api/bench/calls/none", None, 404, "no such call"),
    ],
)
async def test_a_bad_request_is_told_why(http, route, body, status, words):
    answered, why = await http.refusal(*route.split(), data=body)
    assert answered == status
    assert words in why


async def test_idle_connections_make_room_for_a_health_check(http):
    address = http.r.gateway.http
    idle = [await asyncio.open_connection(address.host, address.port) for _ in range(MAX_CONNECTIONS + 20)]
    assert await idle[0][0].read() == b""
    assert (await http.ask("get /healthz"))["ready"]
    for _, writer in idle:
        writer.close()


async def test_a_bench_call_that_could_reach_a_real_psap_is_refused(tmp_path):
    loop = asyncio.get_running_loop()
    far, _ = await loop.create_datagram_endpoint(asyncio.DatagramProtocol, local_addr=("127.0.0.1", 0))
    async with client(tmp_path, REAL_PSAP.format(peer=far.get_extra_info("sockname")[1])) as http:
        for caller in ({}, {"group": "county"}, {"group": "real"}):
            status, why = await http.refusal("post", "/api/bench/calls", json=caller)
            assert (status, "real, which is not simulated" in why) == (409, True)
        assert not http.r.records
    far.close()
