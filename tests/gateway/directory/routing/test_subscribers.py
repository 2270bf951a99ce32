"""The table of subscribers, and the files that change it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.sip.caller import Origin
from tests.exports import exchange, subscriber_record, workbook
from tests.gateway.directory.routing.county import load, refusal, warnings_of

KESTREL = {"HNO": "214", "RD": "N Kestrel St", "A3": "Larkfield", "A1": "NH", "PC": "03000", "country": "US"}


def streets(router):
    return {each.number[-2:]: each.civic["RD"] for each in router.county.subscribers}


@pytest.mark.parametrize(
    "table",
    [
        "Calling Number,Customer Name,House Number,Street Name,Community Name,State,Zip Code\n"
        "(919) 555-0100,Kestrel Bakery,214.0,N Kestrel St,Larkfield,NH,3000",
        "NPA;TN;First Name;Last Name;Address;City;ST;ZIP\n"
        "919;555-0100;Kestrel;Bakery;214 N Kestrel St;Larkfield;NH;03000",
    ],
)
def test_the_usual_headings(tmp_path, table):
    record = load(tmp_path, subscribers=table).county.subscribers.find("9195550100")
    assert (record.name, record.civic) == ("Kestrel Bakery", KESTREL)


@pytest.mark.parametrize(
    ("cell", "house"),
    [('"2,140"', "2140"), ("2 140", "2140"), ("02140", "2140"), ("12-14", "12-14"), ("12A", "12A")],
)
def test_a_house_number_is_freed_of_a_spreadsheets_punctuation_and_of_nothing_else(tmp_path, cell, house):
    (record,) = load(tmp_path, subscribers=f"TN,House,Street\n9195550100,{cell},Oak").county.subscribers
    assert record.civic["HNO"] == house


def test_a_street_that_starts_with_a_number_keeps_it_where_houses_have_a_column(tmp_path):
    assert streets(load(tmp_path, subscribers="TN,House,Street\n9195550100,,8 Mile Rd\n")) == {
        "00": "8 Mile Rd"
    }


def test_later_files_of_any_format_are_applied_in_order(tmp_path):
    first = [["TN", "Street"], *([9195550100 + n, "Oak"] for n in range(6))]
    changes = [
        ("C", "9195550101", "ELM"),
        ("D", "9195550102", ""),
        ("U", "9195550103", ""),
        ("M", "9195550104", "ASH"),
    ]
    (tmp_path / "b").write_text(exchange([subscriber_record(f, n, "", street) for f, n, street in changes]))
    (tmp_path / "c").write_text("TN,Street\n9195550102,Fir\n9195550100,Yew\n")
    (tmp_path / "d").write_text("Action,TN\nDelete,9195550105\n")
    router = load(tmp_path, subscribers=[workbook(tmp_path / "a.xlsx", A=first), "b", "c", "d"])
    assert streets(router) == {"00": "Yew", "01": "ELM", "02": "Fir", "03": "Oak", "04": "ASH"}
    assert warnings_of(router, tmp_path) == ""


def test_deleting_an_account_deletes_the_lines_that_it_has_by_then(tmp_path):
    def line(n, main):
        return subscriber_record("I", f"91955501{n}", "", "OAK", at231=f"91955501{main}")

    records = [line(10, 10), line(11, 10), line(20, 20), subscriber_record("P", "9195550110"), line(12, 10)]
    assert list(streets(load(tmp_path, subscribers=exchange(records)))) == ["12", "20"]


@given(
    st.lists(
        st.tuples(st.sampled_from("CDU"), st.integers(0, 4), st.sampled_from(["Oak", "Elm"])), max_size=12
    )
)
def test_any_history_leaves_what_a_dict_would(tmp_path_factory, history):
    folder, expected = tmp_path_factory.getbasetemp(), {"00": "Ash", "01": "Ash"}
    (folder / "a").write_text("TN,Street\n9195550101,Ash\n9195550100,Ash\n")
    (folder / "b").write_text(
        "Function,TN,Street\n" + "".join(f"{f},919555010{n},{s}\n" for f, n, s in history)
    )
    for function, n, street in history:
        expected |= {"C": {f"0{n}": street}, "D": {f"0{n}": None}, "U": {}}[function]
    assert streets(load(folder, subscribers=["a", "b"])) == {
        n: street for n, street in expected.items() if street
    }


def test_a_detail_that_cannot_be_used_costs_only_itself(tmp_path):
    rows = "I,9195550100,Oak,999,,\nI,9195550101,Oak,n/a,,\nI,9195550102,Oak,,700000,2100000\n"
    router = load(
        tmp_path, subscribers=f"Function,TN,Street,ESN,Lat,Lon\n{rows}C,9195550103,Oak,,0,0\nD,9195550104\n"
    )
    assert [(each.esn, each.location().lat) for each in router.county.subscribers] == [(None, None)] * 4
    assert [line.split(": ", 1)[1][:46] for line in warnings_of(router, tmp_path).splitlines()] == [
        "line 2: ESN 999 has no zone, so the address de",
        "line 3: its ESN is not up to five digits or le",
        "line 4: its latitude and longitude are not deg",
        "line 5 and 1 more: changes or deletes a number",
    ]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("TN,Street\n9195550100,Oak\n9195550100,Elm", "line 3: 9195550100 already has another record"),
        ("TN,Street\n555-0100,Oak", "line 2: '555-0100' is not a ten-digit number"),
        ("TN,House,Street\n9195550100,14-Dec,Oak", "a spreadsheet has made a date"),
        ("TN,Name,Where\n9195550100,Bakery,Oak", "the header lacks street"),
        ("Function,TN,Where\nI,9195550100,Oak", "only a deletion can do without"),
        ("TN,Thru,Street\n9195550100,9195550109,Oak", "give each number a row"),
    ],
)
def test_a_table_that_could_show_a_wrong_address_is_refused(tmp_path, table, message):
    assert message in refusal(tmp_path, subscribers=table)


@pytest.mark.parametrize(
    ("stated", "shown", "service", "origin"),
    [
        ("", None, None, Origin.SUBSCRIBER),
        ("1", "RESD", "wireline", Origin.SUBSCRIBER),
        ("Centrex", "CNTX", "wireline", Origin.SUBSCRIBER),
        ("Landline", None, "wireline", Origin.SUBSCRIBER),
        ("V", "VOIP", "voip", Origin.BILLING),
        ("VRES", "VRES", "voip", Origin.BILLING),
        ("G", "WPH1", "wireless", Origin.BILLING),
        ("Government", None, None, Origin.BILLING),
    ],
)
def test_only_a_class_that_is_known_to_stay_put_is_taken_for_a_fixed_line(
    tmp_path, stated, shown, service, origin
):
    (record,) = load(tmp_path, subscribers=f"TN,Street,COS\n9195550100,Oak,{stated}").county.subscribers
    assert (record.class_of_service, record.service, record.location().origin) == (shown, service, origin)
