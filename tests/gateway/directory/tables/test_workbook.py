import datetime

import openpyxl
import pytest

from tests.exports import workbook
from tests.gateway.directory.routing.county import at_address, esn_of_number, load, refusal, warnings_of

NUMBERS = [["Number", "Last", "ESN"], [9195550100, None, 101], ["919-555-0110", 9195550119.0, "00102"]]


def esns(router):
    return [esn_of_number(router, f"91955501{n:02}") for n in (0, 1, 15)]


def test_the_sheet_is_found_by_its_header_whatever_the_file_is_called(tmp_path):
    below_a_title = [[], [None, "Heron County"], [], *([None, None, *row] for row in NUMBERS), []]
    path = workbook(tmp_path / "list.csv", Notes=[["Checked in May"]], Empty=[], Table=below_a_title)
    router = load(tmp_path, numbers=path)
    assert esns(router) == ["101", None, "102"]
    assert [(each.layer, each.rows) for each in router.county.problems.readings] == [("sheet Table", 2)]


def test_two_sheets_that_fit_are_a_question_for_the_user(tmp_path):
    path = workbook(tmp_path / "a.xlsx", May=[NUMBERS[0], [9195550101, None, 109]], June=NUMBERS)
    assert (
        'several sheets of numbers (May, June); name the one to use, as in { path = "a.xlsx", layer'
        in refusal(tmp_path, numbers=path)
    )
    assert esns(load(tmp_path, numbers={"path": path, "layer": "june"})) == ["101", None, "102"]
    book = openpyxl.load_workbook(path)
    book["June"].sheet_state = "hidden"
    book.save(path)
    assert esns(load(tmp_path, numbers=path)) == [None, "109", None]


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path):
    rows = [
        ["Town", "Street", "Low", "High", "ESN"],
        ["Larkfield", "Oak", 1, 9, 101],
        [None, "Elm", 1, 9, 102],
    ]
    path = workbook(
        tmp_path / "a.xlsx", Streets=[[], *([None, *row] for row in [*rows, [None, "Ash", 1, 9, 103]])]
    )
    book = openpyxl.load_workbook(path)
    book.active.merge_cells("B3:B4")
    book.save(path)
    router = load(tmp_path, streets=path)
    asked = ["Elm|A3=Larkfield", "Elm|A3=Millpond", "Ash|A3=Millpond"]
    assert [router.route(at_address(f"HNO=5|RD={each}")).esn for each in asked] == ["102", None, "103"]


def test_a_cell_that_shows_an_error_leaves_a_warning(tmp_path):
    router = load(tmp_path, numbers=workbook(tmp_path / "a.xlsx", A=[NUMBERS[0], [9195550100, "#N/A", 101]]))
    assert "show an error, such as #N/A" in warnings_of(router, tmp_path)


@pytest.mark.parametrize(
    ("kind", "rows", "message"),
    [
        ("numbers", [[], *NUMBERS, [555, None, 101]], "a.xlsx: row 5: '555' is not a ten-digit number"),
        ("towers", [["Lon", "Lat", "Tower", "pANI"], [-78, 35, "T", 9.192110111919211e19]], "has rounded"),
        (
            "subscribers",
            [["TN", "House", "Street"], [9195550100, datetime.date(2026, 12, 14), "Oak"]],
            "made a date",
        ),
    ],
)
def test_a_bad_cell_is_named_by_its_row(tmp_path, kind, rows, message):
    assert message in refusal(tmp_path, **{kind: workbook(tmp_path / "a.xlsx", A=rows)})


def test_a_download_that_was_cut_short(tmp_path):
    whole = workbook(tmp_path / "a.xlsx", A=NUMBERS).read_bytes()
    assert "was cut short" in refusal(tmp_path, numbers=whole[:-100])


def test_a_sheet_too_large_to_read_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "Number", "stray"
    book.save(tmp_path / "a.xlsx")
    assert "only the rows and columns in use" in refusal(tmp_path, numbers=tmp_path / "a.xlsx")


def test_a_parser_that_crashes_costs_only_the_load(tmp_path, monkeypatch):
    (tmp_path / "python_calamine.py").write_text("import os; os.kill(os.getpid(), 9)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert "a.xlsx: is damaged, or needs" in refusal(
        tmp_path, numbers=workbook(tmp_path / "a.xlsx", A=NUMBERS)
    )
