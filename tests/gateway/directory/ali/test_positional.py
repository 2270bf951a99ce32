"""Layouts that equipment reads by row and column."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli.main import build
from keypulse.gateway.directory.ali.doubt import Doubt, DoubtScreen
from keypulse.gateway.directory.ali.protocol import Bid
from keypulse.gateway.directory.ali.screens import Screens
from keypulse.gateway.directory.ali.server import AliServer
from keypulse.gateway.directory.ali.settings import AliSettings
from keypulse.sip.caller import Location, Origin, Service
from tests import ROOT, manual
from tests.gateway.directory.ali.rig import HOME, SECTOR, Rig, listing
from tests.gateway.rig import COUNTY

SHEET = """({callback.npa:3}) {callback.nxx:3}-{callback.line:4} {class:4}
{house:>8} {house_suffix:4} {pre_direction:2}
{street_name:20} {street_suffix:4} {post_direction:2}
{detail:20}
{community:16} {state:2} ESN={esn:0>5}
X={lon.padded:11} Y={lat.padded:11}
{notice:16}"""
FIX = {"lat": 35.7796, "lon": -78.6382, "uncertainty_m": 24.6, "confidence": 90}
LONG = {"HNO": "12", "HNS": "1/2", "PRD": "North", "RD": "Quarry", "STS": "Boulevard", "POD": "Southwest"}


def settings(folder, layout=SHEET, **more):
    (folder / "sheet.txt").write_text(layout)
    return AliSettings(
        **{"templates": {"default": folder / "sheet.txt"}, "pad": "fields", "cut_mark": ""} | more
    )


@pytest.fixture
def show(tmp_path):
    def show(layout=SHEET, call=None, **more):
        call = call or listing(location=Location(civic=HOME, **FIX))
        return Screens(settings(tmp_path, layout, **more)).render(call, "9195110000").split("\n")

    return show


def at(**civic):
    return listing(location=Location(civic=civic))


def test_each_part_has_its_own_columns(show):
    call = listing(class_of_service="RESD", location=Location(civic=HOME | LONG | {"FLR": "2"}, **FIX))
    assert show(call=call) == [
        "(919) 555-0100 RESD",
        "      12 1/2  N ",
        "QUARRY               BLVD SW",
        "FLR 2               ",
        "EXAMPLETON       NC ESN=00101",
        "X=-078.638200 Y=+035.779600",
        "                ",
    ]


def test_labels_and_lengths_stay_when_there_is_nothing_to_show(show):
    rows = show(call=listing(callback=None))
    assert list(map(len, rows)) == list(map(len, show()))
    assert (rows[0].rstrip(), rows[2].rstrip(), rows[5].split()) == (
        "(   )    -",
        "NO LOCATION RECEIVED",
        ["X=", "Y="],
    )


def test_rows_can_be_many_wide_and_all_alike(show):
    rows = show(SHEET + "\n{name}" * 13, pad="rows", columns=48, rows=24, max_text=1200)
    assert list(map(len, rows)) == [48] * 24


@pytest.mark.parametrize(
    ("layout", "civic", "row"),
    [
        ("{house:4}|{street_name:27}", LONG, "12  |1/2 N QUARRY BLVD SW"),
        ("{house:4}|{pre_direction:2}|{street_name:24}", LONG, "12  |  |1/2 N QUARRY BLVD SW"),
        ("{house:4}|{street_name:27}", {"HNO": "12345", "RD": "Oak"}, "    |12345 OAK"),
        ("{street_name:16}|{street_suffix:4}", {"RD": "Oak", "STS": "Trafficway"}, "OAK TRAFFICWAY  |"),
        (
            "{street_name:24}|{street_suffix:4}",
            {"RD": "Oak", "STS": "St", "POM": "Ext"},
            "OAK ST EXT              |",
        ),
        ("{house:0>6}|{street_name:16}", {"HNO": "12", "RD": "Oak"}, "000012|OAK"),
        ("{house:0>6}|{street_name:16}", {"HNO": "12B", "RD": "Oak"}, "   12B|OAK"),
        ("{street_name:16}", {"RD": "Old Mill Pond Landing"}, "OLD MILL POND LA"),
        ("{street_name:16}", {"RD": "County Highway 1234"}, "COUNTY HIGHWAY"),
        ("{state:2}|{unit:3}|{street:16}", {"A1": "Nayarit", "UNIT": "1204", "RD": "Oak"}, "**|***|OAK"),
    ],
)
def test_what_does_not_fit_never_becomes_another_address(show, layout, civic, row):
    assert show(layout, at(**civic))[0].rstrip() == row


@pytest.mark.parametrize(
    ("name", "code"),
    [("North Carolina", "NC"), ("N.C.", "NC"), ("US-NC", "NC"), ("nevada", "NV"), ("Québec", "QC")],
)
def test_a_state_is_shown_by_its_code(show, name, code):
    assert show("{state:2}|{street}", at(A1=name, RD="Oak"))[0].rstrip() == f"{code}|OAK"


@pytest.mark.parametrize(
    ("civic", "layout", "mark", "notice"),
    [
        ({"RD": "Old Quarry Mill Pond Spur"}, SHEET, "", "ADDRESS IS CUT"),
        ({"RD": "Oak", "BLD": "North Tower Two", "UNIT": "1204"}, SHEET, "", "ADDRESS IS CUT"),
        ({"RD": "Oak", "A3": "South Exampleton Heights"}, "{more}\n" + SHEET, "", "ADDRESS IS CUT"),
        ({"RD": "Old Quarry Mill Pond"}, SHEET, "", ""),
        ({"RD": "Old Quarry Mill Pond Spur"}, "{more}\n" + SHEET, "", ""),
        ({"RD": "Old Quarry Mill Pond Spur"}, SHEET, ">", ""),
    ],
    ids=["street", "unit", "town", "it fits", "the rest is shown", "it is marked"],
)
def test_the_notice_tells_of_a_cut_that_nothing_else_would_show(show, civic, layout, mark, notice):
    assert show(layout, at(**civic), cut_mark=mark)[-1].strip() == notice


@pytest.mark.parametrize(
    ("field", "text"),
    {
        "lat.short": "+35.7796",
        "lon.compass": "78.638200W",
        "lat.dm": "35:46.7760N",
        "lon.dms": "078:38:17.52W",
        "uncertainty.metres": "25",
        "uncertainty.feet": "81",
        "confidence.number": "90",
        "pani.digits": "9195110000",
        "name|pani": "919-511-0000",
        "city+name+zip.five": "EXAMPLETON 27000",
    }.items(),
)
def test_a_form(show, field, text):
    assert show(f"{{{field}}}\n{{notice}}")[0].rstrip() == text


def test_seconds_are_never_sixty(show):
    call = listing(location=Location(lat=-35.999999, lon=0.0))
    assert show("{lat.dms:12} {lon.dm:12}\n{notice}", call)[0] == "36:00:00.00S 000:00.0000E"


PLACES = {
    "DEFAULT LOCATION": listing(location=Location(civic=HOME, method="Default")),
    "OTHER ALI HOST": listing(location=Location(host_text="12 QUARRY LN\nEXAMPLETON", origin=Origin.HOST)),
    "EARLIER ADDRESS": listing(location=Location(civic=HOME, origin=Origin.EARLIER)),
    "CELL SITE ONLY": listing(service=Service.VOIP, location=Location(civic=HOME, method="Cell")),
}


@pytest.mark.parametrize("notice", PLACES)
def test_a_place_that_is_not_the_callers_is_marked_and_nothing_moves(show, notice):
    rows = show(call=PLACES[notice])
    assert (rows[6].strip(), "QUARRY" in rows[2]) == (notice, True)
    assert list(map(len, rows)) == list(map(len, show()))


@pytest.mark.parametrize("notice", PLACES)
def test_with_no_notice_field_the_mark_leads_the_street_and_no_house_stands_alone(show, notice):
    house, street, detail = show("{house:8}\n{street_name:20}\n{detail:32}", PLACES[notice])
    assert not house.strip()
    assert " ".join(f"{street} {detail}".split()).startswith(f"{notice}: 12 QUARRY LN")


def test_with_no_room_for_the_mark_the_place_is_withheld(tmp_path):
    (path := tmp_path / "own.txt").write_text("{callback:12}{house:4}{street_name:8}{city:8}")
    screens = Screens(AliSettings(templates={"wireline": path}))
    assert screens.render(PLACES["DEFAULT LOCATION"], None) == "919-555-0100"


def test_phase_one_has_the_tower_and_its_face_after_the_street(show):
    call = listing(sector=SECTOR)
    assert [row.rstrip() for row in show("{class}\n{house:4}{street_name+face}", call)] == [
        "WPH1",
        "    9 MAST HILL RD SE",
    ]
    assert show(call=call)[6].strip() == "CELL SITE ONLY"


def test_doubt_keeps_the_shape_and_shows_only_what_is_shared(tmp_path, show):
    callers = [
        listing(unit, f"919555010{unit}", location=Location(civic=HOME | {"UNIT": unit})) for unit in "12"
    ]
    rows = DoubtScreen(settings(tmp_path)).render(Doubt("9195110000", callers)).split("\n")
    assert list(map(len, rows)) == list(map(len, show()))
    shown = " ".join(" ".join(rows).split())
    assert shown == "( ) - 12 QUARRY LN EXAMPLETON NC ESN=00101 X= Y= AMBIGUOUS: ASK"


@pytest.mark.parametrize(
    ("layout", "more", "message"),
    [
        ("{house:8}{notice}", {}, "{house} is only a part of an address; add {street_name}"),
        ("{callback}", {}, "would pass for one caller's screen; add {notice:16}"),
        ("{notice:8}", {}, "give it 16 columns"),
        ("{street:40}", {}, "shorten it to 32, or raise `columns`"),
        ("{street}\n" * 3, {"rows": 2}, "sheet.txt:3: a screen has 2 lines"),
        ("{street}\n" * 16, {}, "set max_text = 527"),
        ("{lon.paded}", {}, "use lon.padded"),
    ],
)
def test_a_mistake_is_named(tmp_path, layout, more, message):
    with pytest.raises(UserError, match=re.escape(message)):
        Rig(**settings(tmp_path, layout, **more).model_dump(include={"templates", "pad", "rows"}))


@given(st.dictionaries(st.sampled_from([*LONG, "A3", "A1", "UNIT", "POM", "MP"]), st.text(max_size=40)))
def test_no_address_moves_a_column(tmp_path_factory, civic):
    screens = Screens(settings(tmp_path_factory.getbasetemp()))
    shown = screens.render(at(**civic), None)
    assert list(map(len, shown.split("\n"))) == [19, 16, 28, 20, 29, 27, 16]


async def test_each_link_has_its_own_layout(tmp_path):
    own = settings(tmp_path).model_dump(include={"templates", "pad", "cut_mark"})
    r = Rig(links=[{"listen": "tcp:127.0.0.1:0", "groups": ["county"], **own}])
    key = r.issue("a", location=Location(civic=HOME))
    server = AliServer(r.settings, r.database, r.events)
    usual, vendors = [(await server.answer(Bid(key, 1, 1), link)).text for link in server.links]
    assert (usual[:12], vendors[:14]) == ("919-555-0100", "(919) 555-0100")
    assert r.database.render(r.database.listing("a"), key, "county") == vendors


def test_the_manuals_sheet_is_shown_under_a_ruler(tmp_path):
    page = manual.DOCS / "screens.md"
    (tmp_path / "sheet.txt").write_text(manual.example(page, "sheet.txt"))
    (config := tmp_path / "keypulse.toml").write_text(COUNTY + manual.example(page, "keypulse.toml"))
    words = ["translate", str(ROOT / "deploy/county/calls/wireline.sip"), "--config", str(config)]
    tens, units, _, *rows, _ = (
        CliRunner().invoke(build(words[:1]), words).stdout.split("\n\n")[-1].splitlines()
    )
    assert (tens[2:].index("40"), units[2:]) == (38, "1234567890" * 4)
    assert (rows[0][2:16], rows[0][-5:], len(rows)) == ("(919) 555-0150", " |  1", 9)
