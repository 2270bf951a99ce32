"""A whole gateway: a reload that fails, and a bid that could mean two callers."""

import aiohttp
import pytest

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.routing.router import Router
from keypulse.sip.caller import Caller
from tests.e2e.live import live
from tests.gateway.directory.ali.rig import at
from tests.gateway.rig import CALLBACK, COUNTY
from tests.peers import needs_pjsua2

pytestmark = needs_pjsua2

NO_WAY_TO_TELL = """
spans.t1.psap.answer_after = 0
groups.county = { format = "emf10", pani = [] }
ali = { listen = [], links = [{ listen = "tcp:127.0.0.1:0", groups = ["county"], trunk_digits = 0 }] }
"""


@pytest.mark.parametrize(
    "surprise", [MemoryError(), RecursionError(), RuntimeError("GEOS"), UserError("row 7")]
)
async def test_whatever_stops_a_reload_the_old_data_stays_under_an_alarm(tmp_path, monkeypatch, surprise):
    def fail(settings):
        raise surprise

    async with live(tmp_path, COUNTY) as site:
        gateway = site.gateway
        before = gateway.switch.services.router
        with monkeypatch.context() as patch, pytest.raises(UserError):
            patch.setattr(Router, "load", fail)
            await gateway.reload(lambda: gateway.config)
        assert gateway.switch.services.router is before
        assert [alarm.name for alarm in gateway.watch.panel.alarms] == ["reload_failed"]
        await gateway.reload(lambda: gateway.config)
        assert (gateway.switch.services.router is before, gateway.watch.panel.alarms) == (False, [])


async def test_an_ambiguous_bid_reaches_the_screen_the_stored_record_and_the_metrics(tmp_path):
    async with live(tmp_path, COUNTY, NO_WAY_TO_TELL) as site, aiohttp.ClientSession() as http:
        screens = []
        for street in ("Alder", "Birch"):
            call = site.call(Caller(callback=CALLBACK, location=at(street)))
            screens.append((await site.position(call)).screen)
        assert ("ALDER" in screens[0], screens[1].startswith("AMBIGUOUS")) == (True, True)
        assert ["AMBIGUOUS" in str(each["warnings"]) for each in await site.gateway.store.calls()] == [
            True
        ] * 2
        metrics = await (await http.get(f"{site.gateway.url}/metrics")).text()
        assert 'keypulse_ali_bids_total{answer="ambiguous"} 1.0' in metrics
