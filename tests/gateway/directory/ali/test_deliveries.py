"""Which digits a call is given, and which caller a bid for them shows, with real trunks in virtual time."""

import asyncio
from dataclasses import replace

import pytest

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.calls.legs import Moved
from keypulse.gateway.directory.ali.protocol import Bid
from keypulse.gateway.lab.position import Phase
from keypulse.sip.caller import Caller, Location, Service
from tests.gateway.rig import CALLBACK, COUNTY, configure, rig, virtual

ESRK = "9192110500"
TEN = 'groups.county.format = "emf10"\nspans.t1.psap.answer_after = 0\n'
NO_POOL, NO_TRUNK = "groups.county.pani = []\n", "ali.trunk_digits = 0\n"
FIRE = """
[groups.fire]
format = "emf10"
trunks = ["t1:5-6"]
[routing.numbers]
"919-555-0199" = "fire"
[transfer.codes]
"*21" = "fire"
"""
TIED = """
[[ali.links]]
listen = "tcp:127.0.0.1:0"
groups = ["county"]
[[ali.links]]
listen = "tcp:127.0.0.1:0"
groups = ["fire"]
first_trunk = 0
"""


def on(street, callback=CALLBACK, **more):
    return Caller(callback=callback, location=Location(civic={"RD": street, "A3": "Larkfield"}), **more)


async def take(r, caller, **offer):
    person = r.call(caller, **offer)
    person.taker = await r.position(person, Phase.TALKING)
    await r.until(lambda: person.answered)
    person.number = person.taker.ani.pani or person.taker.ani.number
    return person


async def leave(r, person):
    person.hang_up()
    await asyncio.sleep(3)


async def bid(r, number, position=1, trunk=1, link=0):
    return (await r.ali.answer(Bid(number, position, trunk), r.ali.links[link])).text


@pytest.mark.parametrize(
    ("layers", "keyed"),
    [("", True), ("ali.first_trunk = 1", False), (NO_TRUNK, True), ('ali.first_trunk = "none"', True)],
)
@virtual
async def test_a_pbxs_second_phone_takes_a_key_unless_its_trunk_is_known_to_tell(layers, keyed):
    async with rig(COUNTY, TEN, layers) as r:
        first, second = await take(r, on("Alder")), await take(r, on("Birch"))
        assert (first.number, second.number) == (CALLBACK, "9195110000" if keyed else CALLBACK)
        assert ("BIRCH" in second.taker.screen, "ALDER" in await bid(r, CALLBACK)) == (True, True)
        assert bool(r.record(second)["warnings"]) is keyed


@virtual
async def test_once_bids_have_shown_the_trunks_numbers_they_are_relied_on():
    async with rig(COUNTY, TEN, 'groups.county.trunks = ["t1:1-2"]') as r:
        for number in ("9195550101", "9195550102"):
            await leave(r, await take(r, on("Cedar", number)))
        people = [await take(r, on(street)) for street in ("Alder", "Birch")]
        assert [each.number for each in people] == [CALLBACK] * 2
        assert "BIRCH" in people[1].taker.screen


@pytest.mark.parametrize(
    ("layers", "service", "then"),
    [(NO_TRUNK, None, "Alder"), (NO_TRUNK, Service.WIRELESS, "Birch"), ("", None, "Birch")],
)
@virtual
async def test_someone_who_rings_again_keeps_their_number(layers, service, then):
    async with rig(COUNTY, TEN, layers) as r:
        await leave(r, await take(r, on("Alder", service=service)))
        again = await take(r, on(then, service=service))
        assert (again.number, then.upper() in again.taker.screen) == (CALLBACK, True)


@virtual
async def test_doubt_is_said_counted_and_recorded_with_only_what_the_callers_share():
    async with rig(COUNTY, TEN, NO_POOL, NO_TRUNK) as r:
        first, second = await take(r, on("Alder", name="Mill Co")), await take(r, on("Birch", name="Mill Co"))
        rows = [row for row in second.taker.screen.split("\n") if row]
        assert rows[0].startswith("AMBIGUOUS")
        assert rows[3:] == ["919-555-0100", "MILL CO", "LARKFIELD"]
        assert r.ali.answered["ambiguous screen"] == 1
        assert all("AMBIGUOUS" in r.record(each)["warnings"][-1] for each in (first, second))


@virtual
async def test_a_position_keeps_its_call_through_a_hang_up_and_the_trunks_next_call():
    async with rig(COUNTY, TEN, NO_POOL, 'groups.county.trunks = ["t1:1"]') as r:
        r.psaps["t1"].bidder = None
        first = r.call(on("Alder"))
        await r.until(lambda: first.answered)
        assert "ALDER" in await bid(r, CALLBACK, position=7)
        await leave(r, first)
        second = r.call(on("Birch"))
        await r.until(lambda: second.answered)
        assert "BIRCH" in await bid(r, CALLBACK, position=8)
        assert "ALDER" in await bid(r, CALLBACK, position=7)
        assert "AMBIGUOUS" in await bid(r, CALLBACK, position=0)
        await leave(r, second)
        third = r.call(on("Cedar"))
        await r.until(lambda: third.answered)
        assert "CEDAR" in await bid(r, CALLBACK, position=8)
        assert "ALDER" in await bid(r, CALLBACK, position=7)


@virtual
async def test_a_key_that_is_used_again_early_still_finds_its_first_caller_for_that_call_taker():
    async with rig(COUNTY, TEN, 'groups.county.pani = ["919-511-0000"]\nali.reuse_after_s = 1') as r:
        await leave(r, await take(r, on("Alder", None)))
        second = await take(r, on("Birch", None))
        assert (second.number, "BIRCH" in second.taker.screen) == ("9195110000", True)
        assert "ALDER" in await bid(r, second.number, position=1, trunk=1)
        assert "BIRCH" in await bid(r, second.number, position=9, trunk=0)


@pytest.mark.parametrize("first_number", [0, 1, 13])
@virtual
async def test_any_numbering_is_learned_from_first_bids(first_number, caplog):
    async with rig(COUNTY, TEN, NO_POOL) as r:
        r.psaps["t1"].bidder = None
        for trunk, street in enumerate(["ALDER", "BIRCH"], first_number):
            person = r.call(on(street))
            await r.until(lambda person=person: person.answered)
            assert street in await bid(r, CALLBACK, trunk=trunk)
        assert "ALDER" in await bid(r, CALLBACK, trunk=first_number)
    assert caplog.text.count("see ali.first_trunk") == (first_number != 1)


@virtual
async def test_a_tied_link_has_its_own_numbering_and_finds_only_its_groups_calls():
    async with rig(COUNTY, TEN, NO_POOL, FIRE, TIED) as r:
        await take(r, on("Alder"))
        assert "NO RECORD" in await bid(r, CALLBACK, link=1)
        for street in ("BIRCH", "CEDAR"):
            assert street in (await take(r, on(street), called="9195550199")).taker.screen
        assert "ALDER" in await bid(r, CALLBACK, trunk=1, link=0)
        assert "CEDAR" in await bid(r, CALLBACK, trunk=1, link=1)


@virtual
async def test_two_area_codes_behind_one_npd_are_not_confused():
    npds = 'groups.county = { format = "npd8", npd = ["919"] }\ngroups.fire.format = "npd8"\n'
    fire = 'groups.fire = { npd = ["518"], pani = ["518-511-0000"] }'
    async with rig(COUNTY, TEN, FIRE, npds, fire) as r:
        first = await take(r, on("Alder"))
        second = await take(r, on("Birch", "5185550100"), called="9195550199")
        assert (first.number, second.number) == ("05550100", "05110000")
        assert "ALDER" in await bid(r, first.number)


@virtual
async def test_with_no_key_to_spare_a_callback_replaces_a_shared_esrk():
    async with rig(COUNTY, TEN, NO_POOL, NO_TRUNK, 'groups.county.wireless = "ncas"') as r:
        people = [await take(r, on("Alder", number, key=ESRK)) for number in ("9195550101", "9195550102")]
        assert [each.number for each in people] == [ESRK, "9195550102"]
        assert "555-0101" in await bid(r, ESRK)


@virtual
async def test_a_caller_who_moves_while_a_transfer_waits_is_not_moved_back():
    async with rig(COUNTY, TEN, FIRE) as r:
        person = await take(r, on("Alder"))
        dead = r.positions["t1:5"]
        dead.configure(dead.settings.model_copy(update={"wink": False}))
        person.taker.flash()
        await asyncio.sleep(1)
        person.taker.dial("*21")
        await r.until(lambda: r.trunks["t1:5"].call)
        person.send(Moved(replace(on("Birch"), callback=None)))
        assert "BIRCH" in await r.until(lambda: r.positions["t1:6"].screen)
        assert "BIRCH" in await bid(r, CALLBACK)


def test_a_link_takes_what_it_leaves_out_from_the_section():
    links = configure(COUNTY, FIRE, TIED, "ali = { first_trunk = 5, trunk_digits = 1 }").ali.every_link()
    assert [[link.number_of(trunk) for trunk in (1, 7)] for link in links] == [[5, 1], [0, 6]]


@pytest.mark.parametrize(
    ("link", "complaint"),
    [
        ('listen = "tcp:127.0.0.1:0"\ngroups = ["city"]', "serves 'city', which is no group; use county"),
        ('listen = "tcp:0.0.0.0:4100"', "would show callers' addresses"),
    ],
)
def test_a_wrong_link_is_named(link, complaint):
    with pytest.raises(UserError, match=complaint):
        configure(COUNTY, f"[[ali.links]]\n{link}")


@virtual
async def test_a_sites_own_layout_must_say_ambiguous(tmp_path):
    (tmp_path / "mine.txt").write_text("{callback}\n{street}\n")
    with pytest.raises(UserError, match="add a line that says AMBIGUOUS"):
        async with rig(COUNTY, 'ali.templates.ambiguous = "mine.txt"', folder=tmp_path):
            pass
