import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.directory.routing.settings import RoutingSettings
from tests.gateway.directory.routing.county import TOWER_HEADER, esn_of_number, geojson, load, refusal

CLEAN = "Number,ESN,Note\n9195550100,101,Café\n9195550101,102,\n"

SAVED_AS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "header case": CLEAN.replace("Number,ESN", " NUMBER , esn"),
    "title": 'Numbers, by ESN; "final\n,,\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "short rows": CLEAN.replace("102,", "102").rstrip(),
    "header on each page": CLEAN.replace("Café\n", "Café\nNumber,ESN,Note\n"),
    "comment": CLEAN + "# checked in May\n",
    "other order": "esn,TN\n101,9195550100\n102,9195550101\n",
    "kept as text": 'Number,ESN\n\'9195550100,="00101"\n"=""9195550101""",102\n',
    "as decimals": "Number;ESN\n9195550100,00;101,0\n9195550101.0;102.0\n",
    "punctuated": "Number,ESN\n(919) 555-0100,101\n+1 919.555.0101,102\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_form_reads_like_the_clean_file(tmp_path, form):
    router = load(tmp_path, numbers=SAVED_AS[form])
    assert [esn_of_number(router, f"919555010{n}") for n in range(3)] == ["101", "102", None]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Number,ESN\n9.19555E+09,101\n", "line 2: '9.19555E+09' is a number that a spreadsheet has rounded"),
        ("Number;ESN\n9,19555E+09;101\n", "format the column as Text"),
        ('Title\n\nNumber,ESN,Note\n9195550100,101,"a\nb"\n\n555,101\n', "line 7: '555' is not a ten-digit"),
        ('Number,ESN,Note\n9195550100,101,"open\n9195550101,102,\n', "line 2: unexpected end of data"),
        ("Number,ESN\n9195550100,101,102\n", "line 2: has more cells than the header"),
        ("Number,Zone\n", "line 1: the header lacks esn"),
        ("ANI,ESRK,ESN\n", "two columns give number"),
        ("9195550100,101\n", "has no header"),
        ("", "has no header"),
        (b"PK\x03\x04\x14\x00", "is a workbook"),
        (b"fgb\x03fgb" + bytes(50), "is in a format that is not read"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_and_cause(tmp_path, content, message):
    error = refusal(tmp_path, numbers=content)
    assert error.startswith("numbers: ")
    assert message in error


def test_one_load_reports_every_file_up_to_a_cap(tmp_path):
    lines = refusal(
        tmp_path, numbers="Number,ESN\nx,101\n", streets="Street,Low,High,ESN\n" + "A,1,x,101\n" * 30
    )
    first, second, *_, last = lines.splitlines()
    assert first.startswith("numbers: line 2:")
    assert second == "streets: line 2: 'x' is not a house number; write digits only"
    assert last == "and 11 more"


def test_every_esn_with_no_zone_is_named_once(tmp_path):
    rows = "".join(f"A{n},1,2,{900 + n // 2}\n" for n in range(60))
    lines = refusal(tmp_path, streets="Street,Low,High,ESN\n" + rows).splitlines()
    assert len(lines) == 30
    assert lines[1] == "streets: line 4: ESN 901 has no zone; correct it, or add [routing.zones.901]"


def test_an_export_with_no_rows_leaves_a_warning(tmp_path, caplog):
    load(tmp_path, numbers="Number,ESN\n,\n", boundaries=geojson())
    assert "numbers: has no rows below its header" in caplog.text
    assert "boundaries: has no features" in caplog.text


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(UserError, match=r"absent\.csv: cannot be read"):
        Router.load(RoutingSettings(default="a", files={"numbers": str(tmp_path / "absent.csv")}))


CELLS = st.sampled_from(["", "101", "9195550100", "1", "N", "W78", "35", "M", "..", '"']) | st.text(
    max_size=5
)
HEADERS = {"numbers": "Number,Last,ESN", "streets": "Street,Low,High,Side,ESN", "towers": TOWER_HEADER}


@pytest.mark.parametrize("kind", HEADERS)
@given(data=st.data())
def test_any_row_loads_or_is_refused_by_line(tmp_path_factory, kind, data):
    width = HEADERS[kind].count(",") + 1
    row = ",".join(data.draw(st.lists(CELLS, min_size=width, max_size=width)))
    try:
        load(tmp_path_factory.getbasetemp(), **{kind: f"{HEADERS[kind]}\n{row}"})
    except UserError as error:
        assert f"{kind}: line " in str(error)
