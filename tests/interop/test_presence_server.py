"""Kamailio's presence server holds a caller's location, and the gateway subscribes to it."""

import shutil
from dataclasses import replace
from pathlib import Path

from keypulse.sip.caller import Caller
from keypulse.sip.content import write_pidf
from tests import peers
from tests.e2e.live import live
from tests.e2e.test_calls import QUICK
from tests.e2e.test_references import listed
from tests.gateway.rig import CALLBACK, COUNTY, HOME
from tests.interop.servers import kamailio
from tests.sip.peer import SipPeer

pytestmark = peers.needs_pjsua2

MODULES = list(Path("/usr/lib").glob("*/kamailio/modules/presence.so"))
CONFIG = """#!KAMAILIO
listen=udp:{host}:5060
listen=tcp:{host}:5060
children=1
tcp_children=1
auto_aliases=no
dns=no
rev_dns=no
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "db_text.so"
loadmodule "presence.so"
loadmodule "presence_xml.so"
modparam("presence|presence_xml", "db_url", "text://{tables}")
modparam("presence", "subs_db_mode", 0)
modparam("presence", "server_address", "sip:{host}:5060")
modparam("presence_xml", "force_active", 1)
request_route {{
    t_newtran();
    if (method == "PUBLISH") handle_publish(); else handle_subscribe();
    t_release();
}}
"""


async def test_the_screen_follows_what_is_published_until_the_call_ends(tmp_path):
    if not MODULES:
        peers.missing("Kamailio's presence module", "kamailio-presence-modules")
    host, tables = f"{peers.own_network()}7", tmp_path / "tables"
    shutil.copytree("/usr/share/kamailio/dbtext/kamailio", tables)
    (tmp_path / "kamailio.cfg").write_text(CONFIG.format(host=host, tables=tables))
    async with (
        kamailio(tmp_path, host),
        SipPeer(("tcp", host, 5060)) as phone,
        live(tmp_path, COUNTY, QUICK, listed([host])) as rig,
    ):

        async def publish(lat, *more):
            uri = f"sip:caller@{host}"
            headers = ("Event", "presence"), ("Expires", "600"), ("Content-Type", "application/pidf+xml")
            body = write_pidf(replace(HOME, lat=lat), uri)
            response = await phone.ask(phone.call(uri).request("PUBLISH", *headers, *more, body=body))
            return "SIP-If-Match", response.get("SIP-ETag")

        first = await publish(35.1)
        call = rig.call(Caller(callback=CALLBACK, location_uris=(f"pres:caller@{host}",)))
        assert await call.outcome() == 200
        assert "LAT +35.1" in rig.record()["ali"]
        await publish(35.2, first)
        await rig.until(lambda: "LAT +35.2" in rig.record()["ali"])
        call.hang_up()
        await rig.until(lambda: any("terminated" in getattr(each, "raw", "") for each in rig.events))
        assert rig.record()["warnings"] == []
