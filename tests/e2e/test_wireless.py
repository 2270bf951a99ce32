"""Each delivery mode of NENA 03-002 section 1.15, and hybrid and steering, from INVITE to screen."""

from keypulse.sip.caller import Caller, Location, Service
from tests import ROOT
from tests.e2e.live import live
from tests.gateway.rig import COUNTY
from tests.peers import needs_pjsua2

pytestmark = needs_pjsua2

TOWERS = ROOT / "deploy/county/towers.csv"
ESRD = "9192110111"
FIX = Location(lat=35.8712, lon=-78.5931, uncertainty_m=18, method="A-GPS")
SECTOR, POSITION = ("PHASE I:", "40 RIDGELINE RD"), ("PHASE II:", "WPH2", "LAT +35.871200")

# The mode, the format, the ESRD and location that come with the call, its spill, and what its screen shows.
# In both, `{n}` is the call's number and `{cbn}` its callback.
CALLS = {
    "Phase I CAS": ("cas", "emf20", ESRD, None, f"KP 40 {{cbn}} ST KP {ESRD} ST", SECTOR),
    "Phase I NCAS": ("ncas", "npd8", None, None, "KP 0 511000{n} ST", ("{dashed}", "WRLS")),
    "Phase I NCAS, key brought": (
        "ncas",
        "emf10",
        "9192110112",
        None,
        "KP 40 9192110112 STP",
        ("{dashed}", *SECTOR),
    ),
    "Phase I NCAS 20D": ("ncas20", "emf20", None, None, "KP 40 {cbn} ST KP 919511000{n} ST", ("{dashed}",)),
    "Phase II NCAS": ("ncas20", "emf20", "9192110113", FIX, "KP 40 {cbn} ST KP 9192110113 ST", POSITION),
    "Phase II WCM": ("wcm", "npa10", None, FIX, "KP 919511000{n} ST", ("{dashed}", *POSITION)),
    "Phase II WCM 20D": ("wcm20", "emf20", None, FIX, "KP 40 {cbn} ST KP 919511000{n} ST", POSITION),
    "hybrid": ("hybrid", "emf10", ESRD, FIX, "KP 40 {cbn} STP", ("{dashed}", *POSITION)),
}


async def test_each_mode_gives_its_spill_and_screen(tmp_path):
    base = f'[spans.t1]\ntype = "loop"\n[routing]\ndefault = "g0"\nfiles.towers = "{TOWERS}"'
    groups = [
        f'[groups.g{n}]\nformat = "{format}"\nwireless = "{mode}"\ntrunks = ["t1:{n + 1}"]\nnpd = ["919"]\n'
        f'pani = ["919-511-000{n}"]\n[routing.numbers]\n919555011{n} = "g{n}"'
        for n, (mode, format, *_) in enumerate(CALLS.values())
    ]
    async with live(tmp_path, base, *groups, lines=len(CALLS)) as r:
        calls = [
            r.call(
                Caller(callback=f"919555015{n}", key=key, location=location, service=Service.WIRELESS),
                request_uri=f"sip:919555011{n}@{r.sip}",
            )
            for n, (_, _, key, location, *_) in enumerate(CALLS.values())
        ]
        for n, (name, (*_, spill, shown)) in enumerate(CALLS.items()):
            position = await r.position(calls[n])
            assert position.ani.spill == spill.format(n=n, cbn=f"919555015{n}"), name
            for text in shown:
                assert text.format(dashed=f"919-555-015{n}") in position.screen, name


async def test_a_bid_for_another_gateways_key_is_steered_to_it(tmp_path):
    (tmp_path / "carrier").mkdir()
    async with live(tmp_path / "carrier", COUNTY) as carrier:
        mobile = carrier.call(Caller(callback="9195550142", location=FIX))
        await carrier.position(mobile)
        steering = f"""
            ali.refresh_wait_s = 60
            [groups.county]
            format = "emf10"
            wireless = "wcm"
            pani = []
            [[ali.steering]]
            numbers = ["919-511-0000..0099"]
            to = "{carrier.gateway.ali.addresses[0]}"
            wait_s = 60
        """
        async with live(tmp_path, COUNTY, steering) as r:
            position = await r.position(r.call(Caller(key="9195110000")))
            assert position.ani.spill == "KP 40 9195110000 STP"
            assert "919-555-0142" in position.screen
            assert "LAT +35.871200" in position.screen

            mobile.move(Location(lat=36.5, lon=-78.5))
            await carrier.until(lambda: carrier.record()["location"]["lat"] == 36.5)
            r.gateway.psaps["t1"].bid(position)
            assert "LAT +36.500000" in await r.until(lambda: position.screen)
