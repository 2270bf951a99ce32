"""A whole gateway with LoST: before its own server, and before an ECRF that fails."""

from concurrent.futures import ThreadPoolExecutor

import aiohttp
import pytest

from keypulse import Lab
from keypulse.gateway.base.settings import Endpoint
from keypulse.gateway.directory.lost.questions import Question
from keypulse.gateway.service.lost import is_own, sip_host
from keypulse.sip.headers import Uri
from tests.e2e.live import FREE_PORTS, live
from tests.gateway.directory.lost.rig import EXAMPLE, POINT, POLICE, gist, point, request
from tests.gateway.rig import COUNTY, configure
from tests.peers import needs_pjsua2

AT_ONCE = "spans.t1.psap.answer_after = 0"
SERVING = 'ecrf.listen = "127.0.0.1:0"'
ZONE = 'routing.esn = 101\nrouting.zones.101.police = { name = "Sheriff", destination = "county" }'


def alarms(site):
    return [alarm.name for alarm in site.gateway.watch.panel.alarms]


@needs_pjsua2
async def test_reloads_turn_the_client_on_and_off_and_give_the_server_new_data(tmp_path):
    files = f'routing.files.boundaries = "{EXAMPLE.with_name("boundaries.geojson")}"'
    zones = "\n".join(f"routing.zones.{esn}.name = 'Z{esn}'" for esn in (101, 102, 201, 301))

    async def reload(*layers):
        await site.gateway.reload(lambda: configure(FREE_PORTS, COUNTY, *layers, folder=tmp_path))

    async def ask(body):
        async with http.post(site.gateway.ecrf, data=body) as reply:
            assert (reply.status, reply.content_type) == (200, "application/lost+xml")
            return gist(await reply.read())

    async with live(tmp_path, COUNTY, SERVING, AT_ONCE) as site, aiohttp.ClientSession() as http:
        here, url = request(point(35.7, -78.7)), site.gateway.listeners()["ecrf"]
        assert (await ask(here), await ask(here + b" " * 70_000)) == ("notFound", "badRequest")
        patient = f'routing.lost = {{url = "{url}", wait = 10, timeout = 60}}'
        await reload(files, zones, ZONE, 'routing.numbers.desk = "county"', patient)
        assert await ask(here) == f"Z101 sip:desk@{site.sip}"
        call = site.call()
        mapped = f"police: Sheriff sip:desk@{site.sip}"
        await site.until(lambda: any(getattr(each, "label", "") == mapped for each in site.events))
        assert "police" not in str(site.record(call)["warnings"])
        await reload(f'routing.lost.url = "{url}/nothing"')
        site.call()
        await site.until(lambda: alarms(site) == ["lost_failed"])
        services = site.gateway.switch.services
        removed = services.router.settings
        await reload()
        assert alarms(site) == []
        await services.find_service(removed, "earlier", [Question(service=POLICE, place=POINT)])
        assert alarms(site) == []


@needs_pjsua2
def test_a_call_and_a_transfer_connect_whatever_ails_the_ecrf():
    def ailing(fault):
        with Lab() as lab:
            lab.configure({"routing.lost": {"wait": 0.2, "timeout": 0.5}})
            ecrf, county, police = lab.service("ecrf"), lab.psap("county"), lab.psap("police")
            caller = lab.phone("caller", location={"lat": 35.78, "lon": -78.64})
            ecrf.maps("police", to=lab.phone("never"))
            ecrf.fails(fault)
            caller.calls()
            county.answers()
            county.sees("POL HERON SHERIFF")
            county.flashes()
            county.dials("*11")
            police.answers()
            caller.hears(county, police)
            return [alarm.name for alarm in lab._site.gateway.watch.panel.alarms]

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(ailing, ["down", "slow", "nonsense"])) == [["lost_failed"]] * 3


@pytest.mark.parametrize(
    ("listen", "setting", "host", "own", "others"),
    [
        ("udp:127.0.0.1:5060", "", "127.0.0.1:5060", ["localhost", "keypulse.invalid"], ["127.0.0.1:5080"]),
        ("tcp:[::1]:5070", "", "[::1]:5070;transport=tcp", ["[0::1]:5070"], ["[::1]"]),
        ("udp:0.0.0.0:5060", "", "keypulse.invalid:5060", ["127.0.0.1"], ["keypulse.invalid:5080"]),
        ("udp:0.0.0.0:5060", 'sip.advertised_address = "192.0.2.1"', "192.0.2.1:5060", ["192.0.2.1"], []),
        ("udp:127.0.0.1:5060", 'ecrf.sip_host = "lpg.example"', "lpg.example", [], ["lpg.example:5080"]),
    ],
)
def test_the_gateway_knows_its_own_uris(listen, setting, host, own, others):
    config, listeners = configure(COUNTY, SERVING, setting), [Endpoint.parse(listen, "udp", "tcp")]
    assert sip_host(config, listeners) == host
    hosts = [host, *own, *others, "elsewhere.example"]
    assert [each for each in hosts if is_own(Uri.parse(f"sip:a@{each}"), config, listeners)] == [host, *own]
