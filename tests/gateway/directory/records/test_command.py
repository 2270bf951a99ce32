"""`keypulse calls`."""

import csv
import fcntl
import io
import json
import sqlite3
import time
from contextlib import closing
from datetime import date, datetime

import pytest
from typer.testing import CliRunner

from keypulse.gateway.base.events import Signal
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli import calls as command
from keypulse.gateway.cli.main import build
from keypulse.gateway.directory.records import lock
from keypulse.gateway.directory.records.export import write_csv
from tests.gateway.directory.records.rig import opened

CONFIG = """
spans.t1.type = "loop"
groups.county = { format = "emf20", trunks = ["t1:1-2"] }
routing.default = "county"
store.path = "state/keypulse.db"
"""


@pytest.fixture
async def run(store, path):
    """Runs the command beside a gateway that has the file open."""
    now = time.time()
    place = {"lat": 35.5, "lon": -78.5, "uncertainty_m": None, "civic": {"HNO": "12", "RD": "Quarry"}}
    store.record("a", started=now - 7200, callback="9195550100", group="county", location=place)
    store.events.publish(
        Signal(call="b", protocol="sip", party="caller", inbound=True, label="INVITE\x1b[2J")
    )
    store.record("b", started=now - 60, other_number="+442079460958", outcome="busy", ali="ONE\n\x9bTWO")
    store.record("c", "started", started=now, name="=1+1")
    await store.flush()

    def run(*arguments, where=("--store", str(path))):
        result = CliRunner().invoke(build(["calls"]), ["calls", *where, *arguments], catch_exceptions=False)
        assert result.exit_code == 0
        return result.stdout

    return run


def test_the_list(run):
    head, *rows = [line.split() for line in run().splitlines()]
    assert head == ["STARTED", "ID", "CALLBACK", "PANI", "DESTINATION", "TRUNK", "OUTCOME"]
    assert [(row[2], row[3], row[-1]) for row in rows] == [
        ("c", "-", "live"),
        ("b", "+442079460958", "busy"),
        ("a", "9195550100", "answered"),
    ]
    assert (run("--group", "city"), json.loads(run("--group", "city", "--json"))) == ("No calls.\n", [])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", "cba"),
        ("--limit 2", "cb"),
        ("--since 1h", "cb"),
        ("--until 30m --since 2001-01-01T08:00", "a"),
        ("--number 555-0100", "a"),
        ("--search quarry", "a"),
        ("--outcome busy", "b"),
        ("--group county", "a"),
    ],
)
def test_both_exports_filter_and_page_alike(run, monkeypatch, options, expected):
    monkeypatch.setattr(command, "_PAGE", 1)
    for calls in (
        json.loads(run("--json", *options.split())),
        csv.DictReader(io.StringIO(run("--csv", *options.split()))),
    ):
        assert "".join(call["id"] for call in calls) == expected


def test_the_columns_of_the_csv(run):
    c, b, a = csv.DictReader(io.StringIO(run("--csv")))
    assert (c["name"], b["other_number"]) == ("'=1+1", "'+442079460958")
    assert (a["lon"], a["uncertainty_m"], a["civic"]) == ("-78.5", "", "HNO 12 | RD Quarry")


@pytest.mark.parametrize("lead", ["", " ", "\t", "\r", "\n", '"', "x;", 'x;"'])
@pytest.mark.parametrize("delimiter", ",;")
def test_no_cell_is_a_formula_whichever_delimiter_the_spreadsheet_expects(lead, delimiter):
    out = io.StringIO()
    write_csv(({"name": f"{lead}{sign}SUM(A1)"} for sign in "=+-@"), out)
    rows = list(csv.reader(io.StringIO(out.getvalue()), delimiter=delimiter))
    assert (len(rows), out.getvalue().count("SUM(A1)")) == (5, 4)
    assert not [cell for row in rows for cell in row if cell.lstrip().startswith(tuple("=+-@"))]


def test_one_call_with_nothing_for_the_terminal_to_obey(run):
    text = run("--id", "b")
    assert all(part in text for part in ("outcome        busy", "\n| ONE ", "\n|  TWO ", "- INVITE [2J -"))
    assert text.replace("\n", "").isprintable()
    assert json.loads(run("--id", "b", "--json"))["events"][0]["label"] == "INVITE\x1b[2J"


def test_the_configuration_says_where_the_records_are(run, tmp_path):
    (config := tmp_path / "site.toml").write_text(CONFIG)
    assert run(where=[str(config)]) == run(where=["--config", str(config)]) == run()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--json --csv", "choose one"),
        ("--since yesterday", "--since: 'yesterday' is not a time"),
        ("--around 9:00 --since 1h", "leave out --since"),
        ("--outcome lost", "use answered, abandoned"),
        ("--id z", "no call has the id 'z'"),
        ("--config site.toml", "give one"),
        ("--store absent.db", "there are no records here"),
        (f"--store {__file__}", "cannot be read as call records"),
    ],
    ids=lambda text: text.split()[0],
)
def test_mistakes_are_named(run, options, message):
    with pytest.raises(UserError, match=message):
        run(*options.split())


async def test_a_call_that_no_gateway_is_carrying_is_not_live(run, tmp_path, path):
    with (
        closing(sqlite3.connect(path)) as kept,
        closing(sqlite3.connect(left := tmp_path / "left.db")) as copy,
    ):
        kept.backup(copy)
    assert "outcome        live" in run("--id", "c")
    dead = ("--store", str(left))
    assert "outcome        interrupted" in run("--id", "c", where=dead)
    assert run("--outcome", "live", where=dead) == "No calls.\n"
    assert "interrupted  the gateway stopped without" in run("--outcome", "interrupted", where=dead)
    with closing(sqlite3.connect(left)) as other:
        other.execute("BEGIN IMMEDIATE")
        async with opened(left) as unable_to_write:
            assert await unable_to_write.ids(outcome="interrupted") == ["c"]
            other.rollback()


async def test_a_call_is_found_by_any_of_its_call_ids_and_says_what_went_wrong(run, store):
    store.record("d", sip_call_id="1-77@192.0.2.1", outcome="failed", warnings=["odd\x1b[2J"])
    store.record("e", sip_call_id="11-77@192.0.2.1")
    raw = 'SIP/2.0 503 No\r\nMax-Forwards: 70\r\ni: on"ward\r\n\r\n'
    store.events.publish(
        Signal(call="d", protocol="sip", party="sip:x", inbound=True, label="503 No", raw=raw)
    )
    for _ in "queued", "written":
        for call_id, found in ("1-77@192.0.2.1", ["d"]), ('on"ward', ["d"]), ("70", []), ("77", []):
            assert await store.ids(sip_call_id=call_id) == found
        await store.flush()
    lines = run("--id", 'on"ward').splitlines()
    assert lines[:2] == ["[1] sip:x refused the INVITE with 503 No", "[2] odd [2J"]
    assert lines[-1].endswith("503 No -- sip:x  <== [1]")
    assert "failed    sip:x refused the INVITE with 503 No (+1)\n" in run()
    assert json.loads(run("--id", "d", "--json"))["findings"][0]["grave"]


async def test_a_time_of_day_is_todays(run, store):
    for call, clock in ("early", "08:54"), ("near", "09:04"), ("late", "09:06"):
        store.record(
            call, group="city", started=datetime.fromisoformat(f"{date.today()} {clock}").timestamp()
        )
    await store.flush()
    assert [call["id"] for call in json.loads(run("--around", "9:00", "--group", "city", "--json"))] == [
        "near"
    ]


def test_a_look_at_the_lock_does_not_stop_a_gateway_from_starting(tmp_path, monkeypatch):
    (path := tmp_path / "keypulse.db").touch()
    with path.open() as looking, path.open() as starting:
        fcntl.flock(looking, fcntl.LOCK_SH)
        monkeypatch.setattr(time, "sleep", lambda _: looking.close())
        assert lock.take(starting.fileno())
        assert not lock.is_free(path)
