"""A call's location as messages and fetches bring it, and as each kind of destination is told it."""

import asyncio
from dataclasses import replace
from types import SimpleNamespace

import pytest

from keypulse.gateway.calls.legs import Moved
from keypulse.gateway.calls.services import Locator
from keypulse.gateway.directory.ali.client import Answer
from keypulse.gateway.service.locators import by_steered_bid
from keypulse.sip.caller import Caller, Location
from keypulse.sip.content.reader import relocated
from tests.gateway.rig import CALLBACK, COUNTY, HOME, rig, virtual

ESRD = "9192110101"
TO_SIP = '[routing]\ndefault = "sip:desk@127.0.0.1:9"\nfiles.towers = "towers.csv"'


def at(lat, method="GPS"):
    return Location(lat=lat, lon=-78, uncertainty_m=20, method=method)


def slow_server(r):
    """Each fetch waits for the next location that is put in the queue."""
    answers = asyncio.Queue()

    async def fetch(caller):
        return relocated(caller, Caller(location=await answers.get()))

    r.switch.services.locators = [Locator(lambda caller: True, fetch)]
    return answers


@virtual
async def test_an_update_changes_the_place_and_nothing_that_names_the_call():
    async with rig(COUNTY) as r:
        caller = r.call(Caller(callback=CALLBACK, key=ESRD, name="Pat Doe", location=HOME))
        await r.position(caller)
        call = r.switch.exchange.calls[caller.call]
        before = call.caller
        caller.send(Moved(Caller(location=at(36))))
        await r.until(lambda: r.record(caller)["location"]["lat"] == 36)
        assert before.nena_call_id and call.caller == replace(before, location=at(36))
        assert r.record(caller)["location"]["origin"] == "fix"


@pytest.mark.parametrize(("update", "lat"), [(at(36), 36), (at(36, "Cell"), 35)])
@virtual
async def test_a_slow_fetch_undoes_no_update_as_good_as_itself(update, lat):
    async with rig(COUNTY) as r:
        answers, caller = slow_server(r), r.call(Caller(callback=CALLBACK))
        await r.position(caller)
        caller.send(Moved(Caller(location=update)))
        await r.until(lambda: r.record(caller)["location"])
        answers.put_nowait(at(35))
        await r.switch.exchange.relocate(caller.call)
        record = r.record(caller)
        assert f"LAT +{lat}.000000" in record["ali"]
        assert any("set aside" in warning for warning in record["warnings"]) == (lat == 36)


@virtual
async def test_a_default_does_not_stop_routing_from_waiting_for_the_real_place():
    async with rig(COUNTY) as r:
        answers = slow_server(r)
        caller = r.call(Caller(callback=CALLBACK, location=at(36, "Default")))
        assert r.record(caller)["rule"] is None
        answers.put_nowait(at(35))
        assert "LAT +35.000000" in (await r.position(caller)).screen


@pytest.mark.parametrize(
    ("location", "lat", "method"),
    [
        (None, 35.9, "Cell"),
        (at(36, "Default"), 35.9, "Cell"),
        (at(36, "CID"), 36, "CID"),
        (at(36), 36, "GPS"),
    ],
)
@virtual
async def test_a_sip_destination_gets_the_cell_face_unless_the_call_has_better(
    tmp_path, location, lat, method
):
    (tmp_path / "towers.csv").write_text(
        f"Longitude,Latitude,CarrierID,TowerID,PANIList\n-78,35.9,A,T,{ESRD}"
    )
    async with rig(COUNTY, TO_SIP, folder=tmp_path) as r:
        r.call(Caller(callback=CALLBACK, key=ESRD, location=location))
        sent = (await r.until(lambda: r.dialled))[0].setup.caller.location
        assert (sent.lat, sent.method) == (lat, method)


@virtual
async def test_each_answer_of_a_host_reaches_the_screen_unless_it_says_less():
    screens = ["WPH1\n9 MAST HILL RD", "WPH2\n12 WEIR ST", "WPH1\n9 MAST HILL RD"]

    async def steered(number):
        return Answer(True, screens.pop(0))

    steering = f'[[ali.steering]]\nnumbers = ["{ESRD}"]\nto = "tcp:127.0.0.1:9"'
    async with rig(COUNTY, steering) as r:
        r.switch.services.locators = [by_steered_bid(SimpleNamespace(steered=steered), r.config.ali)]
        caller = r.call(Caller(callback=CALLBACK, key=ESRD, location=at(36, "Default")))
        assert "CELL, NOT CALLER\nWPH1\n9 MAST HILL RD" in (await r.position(caller)).screen
        for _ in range(2):
            await r.switch.exchange.relocate(caller.call)
            assert "FROM ANOTHER ALI HOST:\nWPH2\n12 WEIR ST" in r.record(caller)["ali"]
        assert not screens


@pytest.mark.parametrize(
    ("heading", "used"),
    [
        ("(919) 555-0100  VOIP", True),
        ("(919) 211-0101  WPH2", True),
        ("919-911-0123  VOIP", True),
        ("919 555 0177  CBN 9195550100", True),
        ("(919) 555-0177  VOIP", False),
        ("AMBIGUOUS: ASK THE CALLER\n919-555-0100", False),
    ],
)
@virtual
async def test_a_hosts_record_is_not_used_once_its_key_stands_for_another_caller(heading, used):
    async def steered(number):
        return Answer(True, f"{heading}\n12 WEIR ST\nCARRIER 800-555-0199")

    async with rig(COUNTY, f'[[ali.steering]]\nnumbers = ["{ESRD}"]\nto = "tcp:127.0.0.1:9"') as r:
        r.switch.services.locators = [by_steered_bid(SimpleNamespace(steered=steered), r.config.ali)]
        caller = r.call(Caller(callback=CALLBACK, key=ESRD))
        assert ("12 WEIR ST" in (await r.position(caller)).screen) is used
        assert ("may be another caller's" in str(r.record(caller)["warnings"])) is not used
