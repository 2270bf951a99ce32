"""Which of several locations a call gets, in one message and over its life."""

from dataclasses import replace
from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.sip.body import PIDF, Part
from keypulse.sip.caller import Caller, Location, Origin
from keypulse.sip.content import describe, moved, read_caller, read_location
from keypulse.sip.content.markup import read_xml
from keypulse.sip.content.methods import origin_of
from keypulse.sip.content.pidf import read_places
from keypulse.sip.content.ranking import parts, split, standing
from keypulse.sip.content.updates import updated
from tests.sip.content.build import ADDRESS, CIVIC, held_by, invite, point, presence, shape
from tests.sip.content.test_writer import passed_on

HERE, NEXT_DOOR, FAR = "35.5 -78.5", "35.5003 -78.5", "35.9 -78.1"
OAK = CIVIC.replace("Elm", "Oak")


def circle(centre, radius):
    return shape("Circle", centre, radius=radius)


def civic(**elements):
    return f"<civicAddress>{''.join(f'<{k}>{v}</{k}>' for k, v in elements.items())}</civicAddress>"


def said(info, method="", at=None):
    """A tuple, stamped `at` that second of one minute, or with that text."""
    stamp = f"2020-03-04T05:06:{at:02}Z" if isinstance(at, int) else at
    return held_by("tuple", info, method).replace("</tuple>", f"<timestamp>{stamp or ''}</timestamp></tuple>")


def message(*tuples):
    return invite(Part(PIDF, presence(*tuples), "here@example.com"))


def after(first, *later):
    caller = read_caller(message(first))
    for each in later:
        caller = moved(caller, message(each)) or caller
    return caller


@pytest.mark.parametrize(
    ("origin", "methods"),
    [
        (Origin.FIX, "GPS A-GNSS DBH_HELO E-CID hybridCellSector_AGPS 802.11 ELS-WiFi TA-NMR x-new"),
        (Origin.CELL, "Cell cell-id CID CellSector ECGI Tower LTE_cell"),
        (Origin.REGISTERED, "Manual Manual-RESD Wiremap DHCP LLDP-MED Derived-RevGeo"),
        (Origin.DEFAULT, "Default DEFAULT best-guess GeoIP"),
        (Origin.STATED, "unknown"),
    ],
)
def test_what_each_method_stands_for(origin, methods):
    assert {origin_of(Location(method=method)) for method in methods.split()} == {origin}


def test_the_order_of_the_tuples_does_not_hide_the_callers_place():
    tuples = [
        said(circle(FAR, 4000) + OAK, "Cell"),
        said(point("36 -79") + civic(RD="Court", HNO="1"), "Default"),
        said(civic(country="US")),
        said(circle(HERE, 20), "GPS"),
        said(CIVIC, "Manual"),
    ]
    for order in permutations(tuples):
        caller = read_caller(message(*order))
        position, address = split(caller.location)
        assert (position.lat, position.method, address.civic, address.method) == (
            35.5,
            "GPS",
            ADDRESS,
            "Manual",
        )
        assert (caller.fallback.lat, caller.fallback.civic["RD"]) == (35.9, "Oak")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (said(circle(FAR, 9000), "TA"), said(circle(HERE, 20), "GPS")),
        (said(point(FAR), "Wiremap"), said(circle(HERE, 20), "GPS")),
        (said(circle(FAR, 20), "GPS", at=1), said(circle(HERE, 40), "GPS", at=2)),
        (said(civic(A3="Testville")), said(circle(HERE, 3000), "Cell")),
    ],
    ids=["much wider", "not measured", "older", "only a town"],
)
def test_a_later_tuple_wins_if_it_is_better(first, second):
    assert read_location(presence(first, second))[0].lat == 35.5


FIX = said(circle(HERE, 15), "GPS", at=10)


@pytest.mark.parametrize(
    ("held", "update", "reason"),
    [
        (FIX, said(circle(FAR, 2000), "Cell", at=20), "a cell's"),
        (FIX, said(point(FAR), "Default"), "a default"),
        (FIX, said(civic(country="US", A1="NC")), "only a country"),
        (FIX, said(circle(FAR, 5), "GPS", at=9), "older"),
        (FIX, said(circle(FAR, 5), "GPS", at="2020-03-04T06:06:09+01:00"), "older"),
        (FIX, said(OAK, "Manual", at=9), "older"),
        (FIX, said(circle(NEXT_DOOR, 5000), "TA", at=20), "vaguer"),
        (said(CIVIC), said(OAK, "Cell"), "a cell's"),
        (said(CIVIC), said(civic(A3="Elsewhere")), "no street"),
        (said(CIVIC), said(civic(A3="Testville", RD="Elm")), "vaguer"),
        (said(CIVIC, at=10), said(OAK, at=9), "older"),
    ],
)
def test_a_worse_or_older_update_is_set_aside(held, update, reason):
    before, caller = after(held), after(held, update)
    assert (caller.location, caller.attachments) == (before.location, before.attachments)
    [warning] = caller.warnings
    assert "set aside" in warning and reason in warning


@pytest.mark.parametrize(
    ("held", "update"),
    [
        (FIX, said(circle(NEXT_DOOR, 60), "GPS", at=11)),
        (FIX, said(circle(FAR, 3000), "TA", at=11)),
        (FIX, said(circle(FAR, 15), "GPS", at="yesterday")),
        (said(circle(HERE, 15), "GPS", at="2999-01-01T00:00:00Z"), said(circle(FAR, 15), "GPS", at=11)),
        (said(circle(FAR, 2000) + OAK, "Cell", at=30), FIX),
        (said(circle(FAR, 2000), "Cell"), said(circle(HERE, 9000), "Cell")),
        (said(point(HERE) + CIVIC, "GPS"), said(circle(FAR, 15), "GPS")),
        (said(point(HERE) + CIVIC, "GPS"), said(OAK, "Manual")),
        (said(circle(HERE, 15) + CIVIC), said(circle(HERE, 5000) + OAK)),
        (said(CIVIC), said(civic(RD="Oak"))),
    ],
)
def test_a_better_or_newer_update_leaves_nothing_of_the_old_place(held, update):
    caller = after(held, update)
    assert (caller.location, caller.warnings) == (after(update).location, ())


def test_a_repeated_place_still_moves_the_clock_on():
    again, stray = said(circle(HERE, 15), "GPS", at=30), said(circle(FAR, 15), "GPS", at=20)
    assert after(FIX, again, stray).location.lat == 35.5


@pytest.mark.parametrize("held", [CIVIC, point(HERE) + CIVIC])
def test_an_address_that_a_new_fix_does_not_rule_out_is_kept_as_earlier(held):
    caller = after(said(held, "Manual"), said(circle(NEXT_DOOR, 15), "GPS"))
    position, address = split(caller.location)
    assert (position.lat, address.civic, origin_of(address)) == (35.5003, ADDRESS, Origin.EARLIER)
    assert passed_on(caller).location.civic == ADDRESS | {"LOC": "Earlier address"}


def test_an_address_joins_a_fix_and_each_is_passed_on_with_its_own_source():
    sent = passed_on(after(FIX, said(CIVIC, "Manual", at=12))).location
    assert [(part.method, part.determined % 60) for part in parts(sent)] == [("GPS", 10), ("Manual", 12)]


def test_an_update_that_is_set_aside_keeps_the_location_uri():
    caller = replace(after(FIX), location_uris=("https://lis.example/1",))
    assert moved(caller, message(said(point(FAR), "Default"))).location_uris == caller.location_uris


def test_a_transfer_leads_with_the_best_and_still_carries_what_arrived():
    caller = read_caller(message(said(circle(FAR, 4000), "Cell"), FIX))
    ours, theirs = (part for part in describe(caller, "gw.example")[1] if part.content_type == PIDF)
    assert [place.lat for place in read_places([read_xml(ours.content, [])], [])] == [35.5]
    assert theirs.content == caller.attachments[0].content


def test_a_position_under_the_class_wph1_is_passed_on_as_a_cells():
    caller = Caller(class_of_service="WPH1", location=Location(lat=35.5, lon=-78.5))
    assert passed_on(caller).location.method == "Cell"


places = st.builds(
    lambda position, **rest: Location(**position, **rest),
    st.sampled_from(
        [{}, *({"lat": lat, "lon": 1, "uncertainty_m": r} for lat in (1, 2) for r in (None, 9, 9e3))]
    ),
    civic=st.sampled_from([{}, {"country": "US"}, {"A3": "Testville"}, {"RD": "Oak"}, ADDRESS]),
    method=st.sampled_from([None, "GPS", "Manual", "Cell", "Default"]),
    determined=st.none() | st.integers(1, 4),
).filter(parts)


@given(st.lists(places, min_size=2, max_size=6))
def test_no_run_of_updates_lowers_the_standing_or_mixes_in_a_stand_in(updates):
    held = None
    for new in updates:
        before, (held, fault) = held, updated(held, new)
        assert standing(held) == max(standing(before), standing(new))
        assert fault or held is not before
        origins = {origin_of(part) for part in parts(held)}
        assert len(origins) == 1 or not origins & {Origin.CELL, Origin.DEFAULT}
