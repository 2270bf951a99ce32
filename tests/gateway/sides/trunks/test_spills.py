"""Each spill here is the one that the simulated PSAP heard, and each screen the one that its bid found."""

from dataclasses import replace

import pytest

from keypulse.gateway.base.events import Signal
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.position import Phase
from keypulse.sip.caller import Caller, Location, Service
from tests.gateway.rig import CALLBACK, COUNTY, HOME, configure, rig, virtual

LOCATED = Caller(callback=CALLBACK, location=HOME)
BARE = Caller(callback=CALLBACK)
NO_NUMBER = Caller(location=HOME)
ANONYMOUS = Caller(anonymous=True, location=HOME)
FAR_AWAY = Caller(callback="2025550142", location=HOME)
NO_SERVICE = Caller(callback="9115550123")

FLASHING, NO_POOL = "flashing = true", "pani = []"


def group(format, *lines):
    return "\n".join(["[groups.county]", f'format = "{format}"', 'npd = ["518", "919"]', *lines])


@pytest.mark.parametrize(
    ("settings", "caller", "spill"),
    [
        (group("npd8"), LOCATED, "KP 1 5550100 ST"),
        (group("npd8", FLASHING), LOCATED, "KP 5 5550100 ST"),
        (group("npd8"), Caller(callback="5185550100"), "KP 0 5550100 ST"),
        (group("npd8"), FAR_AWAY, "KP 1 5110000 ST"),
        (group("npd8"), NO_NUMBER, "KP 1 5110000 ST"),
        (group("npd8", NO_POOL), FAR_AWAY, "KP 0 9110123 ST"),
        (group("npd8", NO_POOL), NO_SERVICE, "KP 0 9110123 ST"),
        (group("npd8", NO_POOL, FLASHING), ANONYMOUS, "KP 4 9110000 ST"),
        (group("npa10"), LOCATED, "KP 9195550100 ST"),
        (group("npa10", FLASHING), LOCATED, "KP 9195550100 ST"),
        (group("npa10"), NO_NUMBER, "KP 9195110000 ST"),
        (group("npa10", NO_POOL), NO_NUMBER, "KP 0009110123 ST"),
        (group("emf10"), LOCATED, "KP 40 9195550100 STP"),
        (group("emf10", FLASHING), LOCATED, "KP 44 9195550100 STP"),
        (group("emf10"), NO_SERVICE, "KP 40 9115550123 STP"),
        (group("emf10"), ANONYMOUS, "KP 40 9195110000 STP"),
        (group("emf10", NO_POOL), ANONYMOUS, "KP 40 0009110000 STP"),
        (group("emf10", NO_POOL), NO_NUMBER, "KP 40 0009110123 STP"),
        (group("emf10", NO_POOL, 'failure_npa = "919"'), NO_NUMBER, "KP 40 9199110123 STP"),
        (group("emf10", NO_POOL, '[routing]\nesco = "4567"'), NO_NUMBER, "KP 40 0009114567 STP"),
        (group("emf20"), LOCATED, "KP 40 9195550100 ST KP 9195110000 ST"),
        (group("emf20", FLASHING), LOCATED, "KP 44 9195550100 ST KP 9195110000 ST"),
        (group("emf20"), BARE, "KP 40 9195550100 STP"),
        (group("emf20"), NO_NUMBER, "KP 40 0009110123 ST KP 9195110000 ST"),
        (group("emf20"), ANONYMOUS, "KP 40 0009110000 ST KP 9195110000 ST"),
        (group("emf20", NO_POOL), LOCATED, "KP 40 9195550100 ST KP 0009110123 ST"),
        (group("emf20", NO_POOL), NO_NUMBER, "KP 40 0009110123 ST KP 0009110123 ST"),
        (group("emf20", 'timing = "fast"'), LOCATED, "KP 40 9195550100 ST KP 9195110000 ST"),
    ],
    ids=lambda value: value if str(value).startswith("KP") else "",
)
@virtual
async def test_the_psap_hears_the_spill(settings, caller, spill):
    async with rig(COUNTY, settings) as r:
        person = r.call(caller)
        position = await r.position(person)
        assert position.ani.spill == r.record(person)["spill"] == spill


@pytest.mark.parametrize("format", ["npd8", "npa10", "emf10", "emf20"])
@pytest.mark.parametrize("caller", [LOCATED, FAR_AWAY, NO_NUMBER])
@virtual
async def test_the_bid_finds_the_caller(format, caller):
    async with rig(COUNTY, group(format)) as r:
        person = r.call(caller)
        screen = (await r.position(person)).screen
        assert "12 ALDER LN" in screen
        assert (caller.callback or "") in screen.replace("-", "")
        assert screen == r.record(person)["ali"]


@virtual
async def test_a_foreign_number_is_whole_on_the_screen_and_never_on_the_trunk():
    async with rig(COUNTY, group("emf10")) as r:
        position = await r.position(r.call(Caller(other_number="+442079460123", location=HOME)))
        assert position.ani.spill == "KP 40 9195110000 STP"
        assert "+442079460123" in position.screen


@virtual
async def test_an_empty_pool_costs_the_key_and_leaves_a_warning():
    async with rig(COUNTY, group("emf20", 'pani = ["919-511-0000"]')) as r:
        first, second = r.call(), r.call(replace(FAR_AWAY, location=Location(lat=1, lon=2)))
        await r.position(first)
        position = await r.position(second)
        assert position.ani.spill == "KP 40 2025550142 ST KP 0009110123 ST"
        assert "+1.000000" in position.screen
        assert r.record(second)["warnings"] == ["group county has no pANI for this call"]


@virtual
async def test_a_direct_call_with_no_number_is_anonymous():
    async with rig(COUNTY, group("emf10", NO_POOL), '[routing.numbers]\n9195550110 = "county"') as r:
        assert (await r.position(r.call(Caller(), called="9195550110"))).ani.spill == "KP 40 0009110000 STP"


@virtual
async def test_two_calls_with_one_callback_keep_their_own_screens():
    async with rig(COUNTY) as r:
        people = [r.call(replace(LOCATED, location=Location(lat=lat, lon=-78))) for lat in (35, 36)]
        screens = [(await r.position(person)).screen for person in people]
        assert ["+35.0" in screen for screen in screens] == [True, False]
        assert ["+36.0" in screen for screen in screens] == [False, True]


@virtual
async def test_a_wireline_call_is_spared_the_groups_wireless_mode():
    async with rig(COUNTY, group("emf10", 'wireless = "ncas"')) as r:
        position = await r.position(r.call(replace(LOCATED, service=Service.WIRELINE)))
        assert position.ani.spill == "KP 40 9195550100 STP"


@pytest.mark.parametrize("zone", ["steady", "flashing"])
@virtual
async def test_each_npd_and_its_zones_flash_make_the_information_digit(zone):
    codes = ["919", "518", "201", "312"]
    settings = f"""
        groups.county = {{ format = "npd8", npd = {codes} }}
        routing = {{ esn = 101, zones.101.flashing = {str(zone == "flashing").lower()} }}
    """
    async with rig(COUNTY, settings) as r:
        people = [r.call(Caller(callback=f"{code}5550100")) for code in codes]
        heard = [(await r.position(person)).ani.spill for person in people]
        assert heard == [f"KP {digit} 5550100 ST" for digit in ("0123" if zone == "steady" else "4567")]


@pytest.mark.parametrize(
    ("codes", "complaint"), [(["919", "919"], "twice"), (["919", "518", "201", "312", "704"], "4")]
)
def test_a_group_has_at_most_four_npds_and_an_area_code_has_one(codes, complaint):
    with pytest.raises(UserError, match=f"groups.county.*{complaint}"):
        configure(COUNTY, f'groups.county = {{ format = "npd8", npd = {codes} }}')


@pytest.mark.parametrize("number", ["pani", "callback"])
@virtual
async def test_a_bid_on_either_of_two_numbers_finds_the_caller(number):
    async with rig(COUNTY, f'spans.t1.psap.bid = "{number}"') as r:
        position = await r.position(r.call())
        assert position.ani.pani
        assert "12 ALDER LN" in position.screen


@pytest.mark.parametrize("timing", ["standard", "fast"])
@virtual
async def test_the_longest_spill_ends_within_six_seconds_of_the_wink(timing):
    async with rig(COUNTY, f'groups.county.timing = "{timing}"') as r:
        assert (await r.position(r.call(), Phase.TALKING)).ani.format == "emf20"
        times = {event.label: at for at, event in r.timeline if isinstance(event, Signal)}
        assert times["spill ends"] - times["wink 250 ms"] + 0.25 < 6
