import json
import time
from fractions import Fraction
from math import factorial

import pytest
from typer.testing import CliRunner

from keypulse.gateway.base.events import CallChanged, EventStream
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.calls.record import CallRecord
from keypulse.gateway.cli.main import build
from keypulse.gateway.directory.records.store import Store
from keypulse.gateway.lab import sizing
from keypulse.gateway.service.config import load_config
from tests.gateway.rig import COUNTY, rig, virtual


def size(*arguments):
    return CliRunner().invoke(build(["size"]), ["size", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.mark.parametrize(("erlangs", "servers"), [(1, 0), (3, 8), (30, 8), (15, 24), (900, 1000)])
def test_erlang_b_equals_its_definition(erlangs, servers):
    terms = [Fraction(erlangs**n, factorial(n)) for n in range(servers + 1)]
    assert sizing.erlang_b(erlangs, servers) == pytest.approx(float(terms[-1] / sum(terms)))


@pytest.mark.parametrize(("servers", "erlangs"), [(2, 0.153), (5, 1.36), (10, 4.46), (24, 15.3), (100, 84.1)])
def test_p01_capacities(servers, erlangs):
    assert sizing.erlangs_for(servers) == pytest.approx(erlangs, rel=0.003)
    assert [sizing.servers_for(erlangs * near) for near in (0.995, 1.005)] == [servers, servers + 1]


def test_given_traffic():
    (by_calls,), (by_erlangs,) = (
        json.loads(size(*way, "--json")) for way in (["--calls", 120], ["--erlangs", 3])
    )
    assert by_calls == by_erlangs
    assert (by_calls["trunks"], by_calls["keys"]) == (8, sizing.servers_for(120 * 690 / 3600))
    assert "Trunks     0," in size("--calls", 0)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        (["--trunks", 7], "under-trunked"),
        (["--trunks", 10], None),
        (["--trunks", 11], "over-trunked"),
        (["--call-takers", 5], "8 trunks for 5 call takers"),
    ],
)
def test_warnings(options, warning):
    text = size("--erlangs", 3, *options)
    assert warning in text if warning else "Warning" not in text


async def test_the_busy_hour_is_found_in_the_records(tmp_path):
    path = tmp_path / "keypulse.toml"
    path.write_text(COUNTY.replace("..0099", "..0004"))
    events, peak = EventStream(), time.time() - 86400
    store = Store(load_config(path).store, events)
    await store.open()
    quiet = [(peak - 7200 * hours, True) for hours in range(1, 11)]
    surge = [(peak + 80 * number, number % 4 > 0) for number in range(40)]
    stale = [(peak - 40 * 86400 + number, True) for number in range(50)]
    for number, (started, carried) in enumerate(quiet + surge + stale):
        record = CallRecord(
            id=str(number), started=started, ended=started + 120 * carried, destination="county"
        )
        record.group, record.pani = ("county", "9195110000") if carried else (None, None)
        events.publish(CallChanged(call=record.id, stage="ended", record=record.to_json()))
    await store.close()

    (report,) = json.loads(size(path, "--json"))
    assert (report["busy_hour"], report["calls"], report["hold"]) == (peak, 40, pytest.approx(120))
    assert (report["trunks"], report["installed_trunks"], report["keys"]) == (5, 4, 15)
    assert report["warnings"][1] == "the pools have 5 keys where 15 are needed"
    assert "Busy hour  from 20" in size(path, "--group", "county")


@virtual
async def test_a_call_that_overflowed_counts_as_offered_to_both_groups():
    backup = 'groups.county.overflow = ["backup"]\ngroups.backup = {format = "emf10", trunks = ["t1:5-8"]}'
    async with rig(COUNTY, backup) as r:
        callers = [r.call() for _ in range(6)]
        await r.until(lambda: all(each.answered for each in callers))
        for each in callers:
            each.hang_up()
        await r.until(lambda: all(r.record(each)["ended"] for each in callers))
        demands = sizing.busy_hours(map(r.record, callers), ["county", "backup"])
    assert {group: demand.calls for group, demand in demands.items()} == {"county": 6, "backup": 2}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give --calls or --erlangs"),
        (["--calls", 1, "--erlangs", 1], "choose one"),
        (["keypulse.toml"], "no call of the last 30 days"),
        (["keypulse.toml", "--group", "city"], "there is no group 'city'; use county"),
    ],
)
def test_mistakes(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "keypulse.toml").write_text(COUNTY)
    with pytest.raises(UserError, match=message):
        size(*arguments)
