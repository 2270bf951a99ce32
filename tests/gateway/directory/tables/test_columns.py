"""A column is used, refused by name, or reported as not used."""

import pytest

from tests.gateway.directory.routing.county import (
    at_address,
    box,
    esn_of_number,
    feature,
    geojson,
    load,
    refusal,
    warnings_of,
)

KESTREL = "HNO=214|PRD={}|RD=Kestrel|STS=St|A3={}"


@pytest.mark.parametrize("heading", ["Thru", "THROUGH", "End Number", "Range End"])
def test_a_range_of_numbers_under_another_heading(tmp_path, heading):
    router = load(tmp_path, numbers=f"From,{heading},ESN\n9195550120,9195550139,102\n")
    assert [esn_of_number(router, f"91955501{n}") for n in (20, 39, 40)] == ["102", "102", None]


def test_the_headings_of_a_gis_export_keep_their_meaning(tmp_path):
    streets = (
        "St_PreDir,St_Name,St_PosTyp,From,Thru,E/O,MSAG_Comm,ESZ\nN,Kestrel,St,100,999,E,Larkfield,101\n"
    )
    router = load(tmp_path, streets=streets)
    asked = [("N", "Larkfield"), ("S", "Larkfield"), ("N", "Millpond")]
    assert [router.route(at_address(KESTREL.format(*each))).esn for each in asked] == ["101", None, None]
    assert router.route(at_address("HNO=215|RD=N Kestrel St")).esn is None


TRAPS = [
    ("numbers", "Number,ESN", "9195550100,101", "Upper Limit", "919-555-0109", "the column last"),
    ("numbers", "Number,ESN", "9195550100,101", "Status", "Disconnected", "not in service"),
    ("numbers", "Number,ESN", "9195550100,101", "Active", "N", "not in service"),
    ("streets", "Street,Low,High,ESN", "Oak,1,9,101", "Comunity", "Larkfield", "the column community"),
    ("streets", "Street,Low,High,ESN", "Oak,1,9,101", "Direction", "North", "the column prefix"),
    ("streets", "Street,Low,High,ESN", "Oak,1,9,101", "Sufix", "Ave", "the column suffix"),
    ("streets", "Street,Low,High,ESN", "Oak,1,9,101", "Odd or even", "O", "the column side"),
    ("streets", "Street,Low,High,ESN", "Oak,1,9,101", "ESN_L", "102", "an ESN of its own"),
    (
        "towers",
        "Lon,Lat,Tower,pANI",
        "-78,35,T,9192110111",
        "Face Bearings",
        "90",
        "the column AntOrientation",
    ),
    ("towers", "Lon,Lat,Tower,pANI", "-78,35,T,9192110111", "pANI 2", "9192110112", "another face"),
    ("towers", "Lon,Lat,Tower,pANI", "-78,35,T,9192110111", "Routing ESN", "102", "the column esn"),
    ("subscribers", "TN,Street", "9195550100,Oak", "Hse No", "12", "the column house"),
    ("subscribers", "TN,Street", "9195550100,Oak", "Line Type", "Wireless", "the column class"),
]


@pytest.mark.parametrize(("kind", "header", "row", "heading", "cell", "cause"), TRAPS)
def test_a_column_that_would_change_a_row_is_refused_by_name(
    tmp_path, kind, header, row, heading, cell, cause
):
    error = refusal(tmp_path, **{kind: f"{heading},{header}\n,{row}\n{cell},{row}\n"})
    assert error.startswith(f"{kind}: line 3: {heading!r} is not read")
    assert cause in error
    assert f'{{ path = "{kind}", ignore = ["{heading}"] }}' in error
    (reading,) = load(tmp_path, **{kind: {"path": kind, "ignore": [heading]}}).county.problems.readings
    assert (reading.rows, reading.unused) == (2, [heading])


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        (
            "numbers",
            "Number,ESN,ESQK,Last Updated,End Office,Status\n9195550100,101,9192110100,2024,1234,Active",
        ),
        ("numbers", "Number,Last,Thru,ESN,Contact\n9195550100,,June,101,919-555-0199"),
        (
            "streets",
            "Street,Low,High,ESN,County,Comments,Road Type,EO\nOak,1,9,101,Heron,Old town,Paved,RLGH",
        ),
        (
            "streets",
            "Street,Name,Low,High,Town,MSAG_Comm,ESN,Effective\nOak,Sheriff,1,9,Larkfield,LKFD,101,soon",
        ),
    ],
)
def test_a_column_that_changes_nothing_is_no_reason_to_refuse(tmp_path, kind, text):
    router = load(tmp_path, **{kind: text})
    assert "101" in (
        esn_of_number(router, "9195550100"),
        router.route(at_address("HNO=5|RD=Oak|A3=Larkfield")).esn,
    )
    assert not router.is_key("9195550100", False)


def test_a_table_headed_esqk_holds_keys(tmp_path):
    assert load(tmp_path, numbers="ESQK,ESN\n9195550100,101\n").is_key("9195550100", False)


def test_a_zones_wireless_esn_is_not_passed_over(tmp_path):
    zone = feature(101, box(-79, 35, -78, 36))
    zone["properties"] |= {"wesn": "", "vesn": None}
    assert load(tmp_path, boundaries=geojson(zone)).summary().startswith("9 zones, 1 boundary")
    zone["properties"]["wesn"] = "102"
    assert "'wesn' is not read" in refusal(tmp_path, boundaries=geojson(zone))


def test_the_configuration_names_a_countys_own_headings(tmp_path):
    (tmp_path / "own").write_text("Rue,De,Au,Type,Ville,Secteur\nOak St,1,9,paved,Larkfield,102\n")
    named = {"Street": "rue", "low": "De", "high": "Au", "community": "Ville", "ESN": "Secteur"}
    router = load(tmp_path, streets={"path": "own", "columns": named, "ignore": ["Type"]})
    assert [router.route(at_address(f"HNO=5|RD=Oak St|A3={town}")).esn for town in ("Larkfield", "X")] == [
        "102",
        None,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"lst": "Note"}}, "columns.lst: is not a column of it; use one of number, last, esn"),
        ({"columns": {"last": "Thru"}}, "columns.last: the file has no column 'Thru'"),
        ({"layer": "June"}, "has no layer or sheet 'June'; leave layer out"),
        ({"ignore": ["ESN"]}, "the header lacks esn; its columns are Number, ESN, Note"),
    ],
)
def test_a_setting_that_does_not_fit_the_file_is_named(tmp_path, options, message):
    (tmp_path / "own").write_text("Number,ESN,Note\n9195550100,101,\n")
    assert message in refusal(tmp_path, numbers={"path": "own", **options})


def test_an_exports_words_for_nothing_are_empty_cells(tmp_path):
    router = load(tmp_path, streets="Prefix,Street,Low,High,Town,ESN\n<Null>,NULL,1,9,NULL,101\n")
    assert router.route(at_address("HNO=5|RD=Null|STS=Rd|A3=Larkfield")).esn == "101"


def test_a_last_row_that_stops_short_leaves_a_warning(tmp_path):
    router = load(tmp_path, streets="Street,Low,High,ESN,Town\nOak,1,9,101,Larkfield\nElm,1,9,101")
    assert "line 3: ends in the middle of a row" in warnings_of(router, tmp_path)


def test_a_table_that_ends_where_a_spreadsheet_does_leaves_a_warning(tmp_path):
    router = load(tmp_path, numbers="Number,ESN" + "\n" * 65_535 + "9195550100,101\n")
    assert "ends at row 65,536" in warnings_of(router, tmp_path)
