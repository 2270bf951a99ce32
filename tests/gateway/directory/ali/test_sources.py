"""A screen says whose place it shows."""

import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from keypulse.gateway.directory.ali.fields import classify, printable
from keypulse.gateway.directory.ali.screens import quote_screen, read_screen
from keypulse.sip.caller import Caller, Location, Origin, Service, Source
from keypulse.sip.content.ranking import own_position
from tests.gateway.directory.ali.rig import HOME, SECTOR, listing
from tests.gateway.directory.ali.test_screens import FIX, screen, with_template
from tests.sip.content.test_writer import passed_on

WIRELESS, VOIP = Service.WIRELESS, Service.VOIP
DEFAULT = Location(civic=HOME, method="Default", **FIX)
COORDINATES = "LAT +35.100000 LON -78.200000"


def hosted(*rows):
    return quote_screen("\n".join(rows))[1]


@pytest.mark.parametrize(
    ("service", "method", "expected"),
    [
        (WIRELESS, None, ("phase2", "WPH2")),
        (WIRELESS, "DBH", ("phase2", "WPH2")),
        (WIRELESS, "CID", ("phase1", "WPH1")),
        (WIRELESS, "Manual", ("wireline", "WRLS")),
        (WIRELESS, "best-guess", ("wireline", "WRLS")),
        (None, "Cell", ("phase1", "WPH1")),
        (VOIP, "Cell", ("phase1", "VOIP")),
        (VOIP, "GPS", ("voip", "VOIP")),
    ],
)
def test_the_layout_and_class_follow_the_source(service, method, expected):
    assert classify(listing(service=service, location=Location(method=method, **FIX))) == expected


@pytest.mark.parametrize("service", [None, *Service])
def test_a_default_is_shown_as_one(service):
    text = screen(service=service, location=DEFAULT)
    assert "DEFAULT LOCATION, NOT CALLER'S\n12 QUARRY LN\nEXAMPLETON NC 27000\n" in text
    assert read_screen(text)[1].method == "Default"


@pytest.mark.parametrize("layout", ["{callback}\nCALLER IS AT {street}", "{callback}\n{lat:10} {city}"])
def test_a_sites_own_layout_cannot_pass_a_default_for_the_caller(tmp_path, layout):
    text = with_template(tmp_path, layout).render(listing(location=DEFAULT), None)
    assert "\nDEFAULT LOCATION, NOT CALLER'S" in text
    assert "CALLER IS AT" not in text


@pytest.mark.parametrize(
    "location", [DEFAULT, Location(civic={"country": "US"}), Location(civic={"A3": "Elsewhere"})]
)
def test_the_tower_list_outranks_what_says_less(location):
    assert screen(sector=SECTOR, location=location) == screen(sector=SECTOR)


def test_a_country_alone_is_no_location():
    assert "NO LOCATION RECEIVED" in screen(location=Location(civic={"country": "US", "A1": "NC"}))


def test_a_towers_address_beside_a_fix_is_on_the_cell_line():
    tower = Location(civic=HOME, method="Cell")
    text = screen(service=WIRELESS, location=Location(method="GPS", **FIX), fallback=tower)
    assert [row for row in text.split("\n") if "QUARRY" in row] == ["CELL 12 QUARRY LN, EXAMPLETON"]


def test_an_address_from_before_the_position_says_so():
    location = Location(civic=HOME, civic_source=Source(origin=Origin.EARLIER), **FIX)
    assert "\nEARLIER: 12 QUARRY LN\n" in screen(service=WIRELESS, location=location)


@pytest.mark.parametrize(
    ("first", "code", "mark", "method"),
    [
        ("WPH1 919 555 0100", "WPH1", "FROM ALI HOST: CELL, NOT CALLER", "Cell"),
        ("COS=wrls  REBID FOR WPH2", "WRLS", "FROM ALI HOST: CELL, NOT CALLER", "Cell"),
        ("WIRELESS PHASE 1", "WPH1", "FROM ALI HOST: CELL, NOT CALLER", "Cell"),
        ("WPH2 ACME WRLS", "WPH2", "FROM ANOTHER ALI HOST:", None),
        ("919 555 0100", "WRLS", "FROM ANOTHER ALI HOST:", "ALI-host"),
    ],
)
def test_a_hosts_words_and_class_are_shown_and_never_improved(first, code, mark, method):
    location = hosted(first, "", "  9   WEIR ST", COORDINATES)
    rows = screen(service=WIRELESS, location=location).split("\n")
    assert (rows[1][:4], rows[3], rows[5], rows[10]) == (code, mark, "9 WEIR ST", COORDINATES)
    caller = Caller(service=WIRELESS, location=location)
    assert bool(own_position(caller)) == (code == "WPH2")
    sent = passed_on(caller).location
    assert (sent.method, "9 WEIR ST" in sent.civic["LOC"]) == (method, True)


def test_a_full_screen_of_a_hosts_is_shown_whole(tmp_path):
    rows = [f"ROW {letter} OF A LONG RECORD" for letter in "ABCDEFGHIJKLMNOP"]
    text = with_template(tmp_path, "{callback}\n{street}").render(listing(location=hosted(*rows)), None)
    assert ", ".join(rows) in " ".join(text.split())


@given(st.text(st.sampled_from("AB 1\n\r\x03é½"), max_size=900))
def test_any_answer_of_a_hosts_fits_the_link(answer):
    rows = screen(location=hosted(answer)).split("\n")
    assert len(rows) <= 16
    assert all(len(row) <= 32 and row.isascii() and row.isprintable() for row in rows)


def test_a_twins_screen_gives_its_address_and_no_failure_number():
    twin = screen("9199110123", name="Pat Doe", class_of_service="RESD", location=Location(civic=HOME))
    assert twin.startswith("919-911-0123 NO CALLBACK\n")
    callback, location = quote_screen(twin)
    assert (callback, location.civic["HNO"], location.host_class) == (None, "12", "RESD")
    assert "FROM ANOTHER ALI HOST:\nPAT DOE\n12 QUARRY LN\n" in screen(location=location)


@pytest.mark.parametrize(
    "answer", ["", "(919) 555-0100 RECORD NOT FOUND", screen()], ids=["blank", "none", "twin"]
)
def test_a_host_that_knows_no_place_gives_none(answer):
    assert hosted(answer) is None


def test_sources_survive_being_saved_and_an_entry_without_them_still_loads():
    location = replace(hosted("VOIP", "9 WEIR ST"), civic_source=Source(origin=Origin.EARLIER, received=5))
    saved = json.dumps(Caller(location=location, fallback=DEFAULT), default=vars)
    loaded = TypeAdapter(Caller).validate_json(saved)
    assert (vars(loaded.location), loaded.fallback) == (vars(location), DEFAULT)
    old = TypeAdapter(Location).validate_python({"lat": 35.1, "lon": -78.2, "method": "Default"})
    assert "DEFAULT LOCATION" in screen(class_of_service="WPH2", location=old)


@pytest.mark.parametrize(
    ("given_as", "shown"),
    [
        ("12½", "12 1/2"),
        ("12 ¾ Mile Rd", "12 3/4 Mile Rd"),
        ("Apt 3⅓", "Apt 3 1/3"),
        ("12¹\N{FRACTION SLASH}₂", "12 1/2"),
        ("7²³", "7 23"),
        ("½5", "1/2 5"),
        ("①②", "1 2"),
        ("١٢", "12"),
        ("\uff11\uff12\uff0d\uff11\uff14", "12-14"),
        ("1,200", "1,200"),
        ("N6W23001", "N6W23001"),
    ],
)
def test_digits_never_run_together(given_as, shown):
    assert printable(given_as) == shown


@pytest.mark.parametrize(("width", "row"), [(12, "UNIT>"), (13, "UNIT 1402 1/2")])
def test_a_number_is_not_cut_in_two(tmp_path, width, row):
    screens = with_template(tmp_path, f"{{detail:{width}}}")
    assert screens.render(listing(location=Location(civic={"UNIT": "1402½"})), None) == row
