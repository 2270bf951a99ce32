import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.ali.screens import Screens, read_screen
from keypulse.gateway.directory.ali.settings import AliSettings
from keypulse.sip.caller import Location, Service
from tests.gateway.directory.ali.rig import HOME, SECTOR, listing

FIX = {"lat": 35.7796, "lon": -78.6382, "uncertainty_m": 24.6, "confidence": 90}
LAYOUTS = {
    "wireline": {"service": Service.WIRELINE},
    "voip": {"service": Service.VOIP},
    "phase1": {"service": Service.WIRELESS, "class_of_service": "WPH1"},
    "phase2": {"service": Service.WIRELESS},
}
SCREENS = Screens(AliSettings())


def screen(callback="9195550100", **caller):
    return SCREENS.render(listing("a", callback, **caller), "9195110000")


def with_template(tmp_path, text, encoding="utf-8"):
    (tmp_path / "site.txt").write_bytes(text.encode(encoding))
    return Screens(AliSettings(templates={"wireline": tmp_path / "site.txt"}))


def test_a_wireline_screen():
    location = Location(civic=HOME | {"FLR": "2", "UNIT": "Apt 5", "country": "US"}, **FIX)
    text = screen(name="Café Zürich", carrier="Acme Tel", class_of_service="BUSN", location=location)
    assert re.sub(r"\d\d/\d\d \d\d:\d\d", "01/15 08:00", text).split("\n") == [
        "919-555-0100",
        "BUSN 01/15 08:00 ESN 101",
        "CAFE ZURICH",
        "12 QUARRY LN",
        "",
        "FLR 2, APT 5",
        "",
        "EXAMPLETON NC 27000",
        "",
        "",
        "LAT +35.779600 LON -78.638200",
        "UNC 25 M     90%  ALT",
        "PANI 919-511-0000 ACME TEL",
        "POL EXAMPLETON POLICE",
        "FIRE STATION 4",
        "EMS COUNTY EMS",
    ]


def test_phase_one_shows_the_tower_and_says_so():
    text = screen(sector=SECTOR)
    for part in (
        "WPH1",
        "NOT CALLER",
        "9 MAST HILL RD",
        "SE 120 DEG, T17",
        "+35.900000",
        "4800 M",
        "ACME MOBILE",
    ):
        assert part in text


def test_a_fix_turns_phase_one_into_phase_two():
    text = screen(sector=SECTOR, class_of_service="WPH1", location=Location(method="GPS", **FIX))
    assert all(part in text for part in ("WPH2", "CALLER'S POSITION", "+35.779600", "CELL SE 9 MAST HILL RD"))
    assert "+35.900000" not in text


def test_a_cell_position_is_never_shown_as_the_callers():
    assert "NOT CALLER" in screen(class_of_service="WPH2", location=Location(method="Cell", **FIX))


def test_a_wireless_call_with_nothing_known_claims_no_phase():
    text = screen(service=Service.WIRELESS)
    assert ("WRLS" in text, "NO LOCATION" in text, "PHASE" in text) == (True, True, False)


@pytest.mark.parametrize(
    ("caller", "line"),
    [
        ({"callback": None, "other_number": "+442079460958"}, "+442079460958"),
        ({"callback": None, "anonymous": True}, "ANONYMOUS"),
        ({"callback": None}, "NO NUMBER"),
        ({"callback": "9115550100"}, "911-555-0100 NO CALLBACK"),
    ],
)
def test_the_callback_line(caller, line):
    assert screen(**caller).split("\n")[0] == line


def test_a_long_sip_address_goes_on_below():
    address = "sip:Front.Desk.Emergency.Phone@hotel.example.com"
    lines = screen(None, other_number=address).split("\n")
    assert lines[0].removesuffix(">") + lines[8].removeprefix(">") == address


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "element",
    "HNP HNO HNS PRM PRD STP RD STS POD POM MP PN BLD FLR UNIT ROOM SEAT LOC LMK NAM RDSEC RDBR RDSUBBR"  # noqa: SIM905
    " A1 A2 A3 A4 A5 A6 PC PCN PLC POBOX ADDCODE country gate".split(),
)
def test_no_part_of_an_address_is_dropped(layout, element):
    assert "X7Q" in screen(location=Location(civic=HOME | {element: "x7q"}, **FIX), **LAYOUTS[layout])


def test_the_older_street_element_is_the_street():
    assert "\n12 QUARRY LN\n" in screen(location=Location(civic={"HNO": "12", "A6": "Quarry", "STS": "Ln"}))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_crowded_address_keeps_what_a_responder_needs(layout):
    inside = {"BLD": "C", "FLR": "14", "UNIT": "1402", "ROOM": "7", "LOC": "behind the loading dock " * 9}
    text = screen(location=Location(civic=HOME | inside, **FIX), **LAYOUTS[layout])
    assert all(part in text for part in ("12 QUARRY LN", "BLDG C", "FLR 14", "1402", "RM 7", "EXAMPLETON NC"))
    assert re.search(r"(BEHIND|THE|LOADING|DOCK)>\n", text)


texts = st.text(st.characters(), max_size=80)


@given(
    st.sampled_from(sorted(LAYOUTS)),
    st.dictionaries(st.sampled_from(["RD", "HNO", "FLR", "A3", "LOC", "MP"]) | texts, texts, max_size=6),
    texts,
    st.floats(-90, 90),
    st.floats(-180, 180),
)
def test_any_caller_fits_the_link_and_keeps_the_coordinates(layout, civic, name, lat, lon):
    location = Location(lat=lat, lon=lon, civic=civic, method=name and None)
    text = screen(None, other_number=name, name=name, carrier=name, location=location, **LAYOUTS[layout])
    assert re.fullmatch(r"([ -~]{0,32}\n){15}[ -~]{0,32}", text)
    assert len(text) <= 511
    _, read = read_screen(text)
    assert (read.lat, read.lon) == pytest.approx((lat, lon), abs=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_screen_reads_back(layout):
    text = screen(location=Location(civic=HOME | {"FLR": "2"}, **FIX), **LAYOUTS[layout])
    civic = {"HNO": "12", "RD": "QUARRY LN", "LOC": "FLR 2", "A3": "EXAMPLETON", "A1": "NC", "PC": "27000"}
    method = "Cell" if layout == "phase1" else None
    assert read_screen(text) == (
        "9195550100",
        Location(civic=civic, method=method, **FIX | {"uncertainty_m": 25}),
    )


def test_little_is_read_from_a_screen_of_another_layout():
    foreign = "(919) 511-0000 WPH2\nACME MOBILE\n9 MAST HILL RD\nLAT:+035.779600 LONG:-078.638200"
    assert read_screen(foreign) == (None, Location(lat=35.7796, lon=-78.6382))
    assert read_screen("919-555-0100 NO RECORD FOUND") == (None, None)
    assert read_screen(screen(None)) == (None, None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_site_has_its_own_layout(tmp_path, encoding):
    screens = with_template(
        tmp_path, "# ours\r\n{{{esn:>5}}} {Street:9}|\r\nZIP {zip}\r\nLAT {lat}\r\n", encoding
    )
    assert screens.render(listing(location=Location(civic=HOME)), None) == "{  101} 12 QUARR>|\nZIP 27000\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("{stret}", "2: {stret} is not a field; use street"),
        ("{street", "2: a brace has no partner"),
        ("{street} {zip}", "2: {street} needs a width"),
        ("{street:x}", "2: {street} needs a width"),
        ("ADDRESS {street:30}", "2: the line is 38 columns wide"),
        ("{lon:8}", "2: {lon} would mislead if cut"),
        ("CITÉ {city}", "2: 'É' cannot be sent"),
        ("{name}\n" * 101, "102: a screen has 100 lines"),
        ("", " shows no field"),
    ],
)
def test_a_wrong_template_names_the_line(tmp_path, line, message):
    with pytest.raises(UserError, match=re.escape(f"site.txt:{message}")):
        with_template(tmp_path, f"# comment\n{line}")


@given(st.lists(st.sampled_from([*"{}:>!.[]# \n", "{street}", "{more:1}", "{name:2}", "{lat", "12", "99"])))
def test_any_template_is_refused_clearly_or_fits_the_screen(tmp_path_factory, pieces):
    try:
        screens = with_template(tmp_path_factory.getbasetemp(), "".join(pieces))
    except UserError as error:
        assert "site.txt:" in str(error)
    else:
        text = screens.render(listing(name="A B, C" * 20, location=Location(civic=HOME)), None)
        assert re.fullmatch(r"([ -~]{0,32}\n){0,15}[ -~]{0,32}", text)


def test_a_confidence_that_is_no_percentage_is_not_read():
    text = screen(location=Location(**FIX)).replace("90% ", "990%")
    assert ("990%" in text, read_screen(text)[1].confidence) == (True, None)


@pytest.mark.parametrize(
    ("elements", "shown"),
    [
        ({"UNIT_PRETYPE": "Apartment", "UNIT_VALUE": "12B", "LOC": "Rear"}, "APARTMENT 12B, REAR"),
        ({"UNIT_VALUE": "12B", "WING": "East"}, "WING EAST, UNIT 12B"),
        ({"SITE": "Heron Park", "SECTION": "4", "ROW": "K"}, "SECTION 4, ROW K, HERON PARK"),
        ({"HNC": "12-A", "HNS": "A", "DT": "northbound"}, "12-A QUARRY LN NORTHBOUND"),
        ({"PC": "27601", "PCE": "1234"}, "27601-1234"),
    ],
)
def test_cldxf_elements_are_shown_as_they_are_spoken(elements, shown):
    assert shown in screen(location=Location(civic=HOME | elements))


def test_an_extension_stands_beside_its_sites_elin():
    assert screen("9195550177", other_number="4100").startswith("919-555-0177 EXT 4100\n")
