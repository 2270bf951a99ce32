"""What a subscriber's record does for a call, a transfer and a bid."""

import json
import logging
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from keypulse.gateway.calls.legs import Moved
from keypulse.gateway.cli.main import build
from keypulse.gateway.directory.ali.protocol import Bid
from keypulse.gateway.directory.records.reader import CallFilter, Reader
from keypulse.gateway.directory.records.schema import call_row
from keypulse.gateway.lab.position import Phase
from keypulse.sip.caller import Caller, Location, Service
from tests.gateway.calls.test_transfer import dial
from tests.gateway.rig import COUNTY, HOME, rig, virtual
from tests.sip.content.test_writer import passed_on

BAKERY, COURIER, MOBILE, ESRK, UNKNOWN = "9195550100", "9195550101", "9195550102", "9192110100", "9195550199"
FILES = {
    "people.csv": f"""Calling Number,Customer Name,House Number,Street Name,Community Name,State,Class,ESN
{BAKERY},Kestrel Bakery,214,N Kestrel St,Larkfield,NC,2,
{COURIER},Plover Courier,37,Plover Ave,Larkfield,NC,V,A12
{MOBILE},Ported Away,5,Plover Ave,Larkfield,NC,8,A12
{ESRK},Wireless Caller,1,Cell Site,Larkfield,NC,G,A12
9199110456,Central Office,1,Exchange St,Larkfield,NC,2,A12
""",
    "streets.csv": "Street,Low,High,ESN\nN Kestrel St,100,999,201\nAlder Ln,1,99,101\n",
    "sheet.txt": "{callback.digits:10}\n{house:>6} {street_name:25}\n",
    "noticed.txt": "{callback.digits:10}\n{house:>6} {street_name:25}\n{notice}\n",
}
SITE = """
[routing.files]
streets = "streets.csv"
[routing.zones]
101 = {}
201 = { fire = { name = "Larkfield FD", destination = "sip:fire@127.0.0.1" } }
a12 = {}
[sources.mobiles]
esco = "456"
carrier = "Example Wireless"
service = "wireless"
esn = 201
[ali]
subscribers = "people.csv"
"""
RECORD = "KESTREL BAKERY\nSUBSCRIBER RECORD:\n214 N KESTREL ST\nLARKFIELD NC\n"
UNSURE = "SUBSCRIBER RECORD ONLY:\nCALLER MAY BE ELSEWHERE\n"


@pytest.fixture
def site(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return lambda *layers: rig(COUNTY, SITE, *layers, folder=tmp_path)


async def bid(r, number, position=5):
    return (await r.ali.answer(Bid(number, position, 0), r.ali.links[0])).text


@pytest.mark.parametrize(
    "caller",
    [
        Caller(callback=BAKERY, name="Till 2"),
        Caller(callback=BAKERY, service=Service.WIRELINE, location=Location(civic={"country": "US"})),
        Caller(callback=BAKERY, location=replace(HOME, method="Default")),
        Caller(
            callback=BAKERY, other_number="41", location=Location(civic={"NAM": f"ELIN {BAKERY}", "A1": "NC"})
        ),
        Caller(callback=UNKNOWN, key=BAKERY),
    ],
    ids=["none", "a country", "a default", "an elin", "an elin as the key"],
)
@virtual
async def test_a_call_with_no_place_of_its_own_shows_its_record_and_is_routed_by_it(site, caller):
    async with site() as r:
        person = r.call(caller)
        screen = (await r.position(person)).screen
        assert RECORD in screen
        assert screen.split("\n")[1][:4] + screen.split("\n")[1][-8:] == "BUSN ESN 201"
        assert (r.record(person)["rule"], r.record(person)["warnings"]) == (f"subscriber {BAKERY}", [])
        assert r.record(person)["location"]["origin"] == "subscriber"
        assert (r.record(person)["pani"] is None) == (caller.key is None)


@virtual
async def test_the_room_that_a_pbx_sends_stays_beside_the_record(site):
    async with site() as r:
        person = r.call(Caller(callback=BAKERY, location=Location(civic={"NAM": BAKERY, "ROOM": "7"})))
        assert "214 N KESTREL ST\nRM 7\n" in (await r.position(person)).screen


@virtual
async def test_a_place_of_the_callers_own_comes_first_whenever_it_comes(site):
    async with site() as r:
        person = r.call(Caller(callback=BAKERY, location=HOME))
        assert "KESTREL" not in (await r.position(person)).screen
        assert r.record(person)["esn"] == "101"
    async with site() as r:
        person = r.call(Caller(callback=BAKERY))
        await r.position(person)
        person.send(Moved(Caller(callback=BAKERY, location=HOME)))
        await r.until(lambda: r.record(person)["location"]["lat"])
        screen = await bid(r, BAKERY, 1)
        assert ("12 ALDER LN" in screen, "KESTREL" in screen, "RECORD" in screen) == (True, False, False)


@pytest.mark.parametrize(
    ("caller", "esn"),
    [
        (Caller(callback=BAKERY, service=Service.WIRELESS), None),
        (Caller(callback=BAKERY, class_of_service="WPH1"), None),
        (Caller(callback=MOBILE), None),
        (Caller(callback=BAKERY, key=ESRK, service=Service.WIRELESS), "A12"),
        (Caller(callback=ESRK), "A12"),
    ],
)
@virtual
async def test_a_wireless_caller_is_never_placed_by_a_record_and_only_a_keys_routes(site, caller, esn):
    async with site() as r:
        person = r.call(caller)
        assert "NO LOCATION RECEIVED" in (await r.position(person)).screen
        assert [r.record(person)[name] for name in ("esn", "name", "warnings")] == [esn, None, []]


@pytest.mark.parametrize("setting", ["service = 'wireless'", "class_of_service = 'WPH1'"])
@virtual
async def test_nor_is_a_caller_from_a_wireless_source(site, setting):
    async with site(f"sources.other.{setting}") as r:
        person = r.call(Caller(callback=BAKERY), source="other")
        assert "KESTREL" not in (await r.position(person)).screen


@pytest.mark.parametrize(
    "caller",
    [
        Caller(callback=COURIER),
        Caller(callback=COURIER, service=Service.WIRELINE),
        Caller(callback=BAKERY, service=Service.VOIP),
        Caller(callback=BAKERY, key="9195110999"),
        Caller(callback=BAKERY, location_uris=("https://lis.example/a",)),
        Caller(callback=BAKERY, location=Location(civic={"A3": "Millpond"})),
    ],
)
@virtual
async def test_the_screen_says_so_if_the_phone_may_have_moved(site, caller):
    async with site() as r:
        assert UNSURE in (await r.position(r.call(caller))).screen


@pytest.mark.parametrize(
    ("number", "method", "caveat"),
    [(BAKERY, "Wiremap", None), (COURIER, "Manual", "Subscriber record, caller may be elsewhere")],
)
@virtual
async def test_the_record_goes_with_a_transfer(site, number, method, caveat):
    async with site('transfer.codes."*21" = "sip:fire@127.0.0.1"') as r:
        position = await r.position(person := r.call(Caller(callback=number)), Phase.TALKING)
        await r.until(lambda: person.answered)
        await dial(position, "*21")
        (fire,) = await r.until(lambda: r.dialled)
        received = passed_on(fire.setup.caller)
        expected = r.switch.services.router.county.subscribers.find(number)
        assert received.location.civic == expected.civic | ({"LOC": caveat} if caveat else {})
        assert (received.name, received.location.method) == (expected.name, method)


@pytest.mark.parametrize(
    ("sheet", "number", "rows"),
    [
        ("sheet", BAKERY, ["   214 N KESTREL ST"]),
        ("sheet", COURIER, ["       MAY BE ELSEWHERE: 37>"]),
        ("noticed", BAKERY, ["   214 N KESTREL ST", "SUBSCRIBER REC"]),
        ("noticed", COURIER, ["    37 PLOVER AVE", "MAY BE ELSEWHERE"]),
    ],
)
@virtual
async def test_on_a_vendors_sheet(site, sheet, number, rows):
    async with site(f"ali.templates = {{ wireline = '{sheet}.txt', voip = '{sheet}.txt' }}") as r:
        assert (await r.position(r.call(Caller(callback=number)))).screen.split("\n")[1:] == rows


@virtual
async def test_calls_that_found_no_record_can_be_listed(site):
    async with site() as r:
        for caller in Caller(callback=UNKNOWN), Caller(callback=BAKERY, name="no subscriber record for me"):
            r.call(caller)
        r.call(Caller(callback="9195550198", location=HOME))
        r.call(Caller(callback="9195550197", key="9192110999"))
        reader = Reader(None, {"calls": {call: call_row(record) for call, record in r.records.items()}})
        assert [each["callback"] for each in reader.calls(CallFilter(no_record=True))] == [UNKNOWN]


@virtual
async def test_a_bid_with_no_call_is_a_manual_query(site, caplog):
    caplog.set_level(logging.INFO)
    async with site('groups.county.npd = ["919"]') as r:
        screen = await bid(r, BAKERY)
        assert screen.startswith("919-555-0100 MANUAL QUERY\nBUSN ")
        assert RECORD in screen and "FIRE LARKFIELD FD" in screen
        assert RECORD in await bid(r, "05550100")
        assert UNSURE in await bid(r, MOBILE)
        assert await bid(r, UNKNOWN) == "919-555-0199 NO RECORD FOUND"
        assert r.ali.answered["manual query"] == 3
    assert f"manual query for {BAKERY}, from position 5 on tcp:127.0.0.1:4100" in caplog.text


@virtual
async def test_with_manual_queries_off_only_a_call_finds_the_record(site):
    async with site("ali.manual_queries = false") as r:
        assert "NO RECORD FOUND" in await bid(r, BAKERY)
        assert RECORD in (await r.position(r.call(Caller(callback=BAKERY)))).screen


@virtual
async def test_a_twins_steered_bid_is_not_answered_from_the_table(site):
    async with site("ali.steering = [{ numbers = ['919-511-0500..0599'], to = 'tcp:127.0.0.1:1' }]") as r:
        assert "NO RECORD FOUND" in await bid(r, BAKERY, position=99)


@pytest.mark.parametrize(
    ("more", "number", "rows"),
    [
        ("", "0009110456", ["911-0456 ANI FAILURE", "WRLS ESN 201", "FROM EXAMPLE WIRELESS"]),
        ("", "9199110456", ["911-0456 ANI FAILURE", "WRLS ESN 201", "FROM EXAMPLE WIRELESS"]),
        ("", "49110456", ["911-0456 ANI FAILURE", "WRLS ESN 201", "FROM EXAMPLE WIRELESS"]),
        ("", "0009110123", ["911-0123 ANI FAILURE", "     ESN", "SOURCE NOT KNOWN"]),
        (
            "sources.pbx.esco = '0456'",
            "0009110456",
            ["911-0456 ANI FAILURE", "     ESN", "ONE OF: EXAMPLE WIRELESS, PBX"],
        ),
        ("sources.pbx = {}", "0009110123", ["911-0123 ANI FAILURE", "     ESN", "ONE OF: PBX, OTHERS"]),
    ],
)
@virtual
async def test_a_bid_in_esco_form_names_only_a_source_that_it_must_be(site, more, number, rows):
    async with site(more) as r:
        first, second, third, fourth, *_ = (await bid(r, number)).split("\n")
        assert [first, second[:4] + second[16:], third, fourth] == [*rows, "NO LOCATION RECEIVED"]


@virtual
async def test_a_call_with_no_number_gets_that_record_and_other_forms_get_none(site):
    async with site("routing.esco = '000'") as r:
        person = r.call(Caller(ani_failure=True), source="mobiles")
        assert "FROM EXAMPLE WIRELESS" in (await r.position(person)).screen
        for number in "0009110000", "0009110789", "9119110456":
            assert "NO RECORD FOUND" in await bid(r, number)


def test_the_command_shows_where_each_field_is_from(site, tmp_path):
    (config := tmp_path / "keypulse.toml").write_text(COUNTY + SITE)

    def ali(*words):
        result = CliRunner().invoke(
            build(["ali"]), ["ali", *words, "--config", str(config)], catch_exceptions=False
        )
        return result.exit_code, result.stdout.replace(f"{tmp_path}/", "")

    found = json.loads(ali("(919) 555-0100", "--json")[1])
    fields = {each["field"]: (each["value"], each["from"]) for each in found["fields"]}
    assert RECORD in found["screen"]
    assert fields["street"] == ("N Kestrel St", "people.csv: line 2, Street Name")
    assert fields["esn"] == ("201", "streets.csv: line 2")
    assert fields["fire"] == ("Larkfield FD", "routing.zones.201.fire")
    assert "| FROM EXAMPLE WIRELESS" in ali("000-911-0456")[1]
    assert ali(UNKNOWN) == (1, "919-555-0199 NO RECORD FOUND\n")
