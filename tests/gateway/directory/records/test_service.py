"""`keypulse run`, with real calls, when it is killed and when the kernel refuses its writes."""

import json
import resource

import pytest

from keypulse.gateway.directory.ali.client import AliClient
from keypulse.gateway.lab.phone import open_phone
from keypulse.sip.caller import Caller
from tests.e2e.live import FREE_PORTS, keypulse, service
from tests.gateway.directory.ali.rig import at
from tests.gateway.rig import CALLBACK, COUNTY
from tests.peers import needs_pjsua2

pytestmark = needs_pjsua2

KEYS = ["9195110000", "9195110001"]


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "keypulse.toml"
    path.write_text(
        FREE_PORTS + COUNTY.replace("0000..0099", "0000..0001") + "[spans.t1.psap]\nanswer_after = 0\n"
    )
    return path


async def answered(phone, gateway, street):
    call = phone.call(f"sip:911@{gateway.sip}", Caller(callback=CALLBACK, location=at(street)))
    assert await call.outcome() == 200
    return call


async def street(gateway, number):
    client = AliClient(gateway.ali)
    try:
        return (await client.bid(number)).text.split("\n")[3]
    finally:
        await client.close()


async def test_keys_survive_a_kill(config):
    async with open_phone() as phone:
        async with service(config) as gateway:
            (await answered(phone, gateway, "Held Street")).hang_up()
            await answered(phone, gateway, "Live Street")
            gateway.process.kill()
        async with service(config) as gateway:
            await answered(phone, gateway, "Later Street")
            assert [await street(gateway, key) for key in KEYS] == ["HELD STREET", "LIVE STREET"]
            later = (await gateway.get("/api/calls"))[0]
            assert (later["pani"], await street(gateway, CALLBACK)) == (None, "LATER STREET")
            _, output = await keypulse("calls", config, "--json", "--number", "919-511")
    assert [(call["pani"], call["outcome"]) for call in json.loads(output)] == [
        (KEYS[1], "interrupted"),
        (KEYS[0], "answered"),
    ]


async def test_a_disk_that_takes_no_more_costs_no_call(config):
    async with open_phone() as phone, service(config) as gateway:
        soft, hard = resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (0, hard))
        await answered(phone, gateway, "Full Street")
        await gateway.expect("alarm raised: store_failed .* cannot be written")
        assert await street(gateway, KEYS[0]) == "FULL STREET"
        assert [call["pani"] for call in await gateway.get("/api/calls")] == KEYS[:1]
        resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (soft, hard))
        await gateway.expect("alarm cleared: store_failed")
    assert KEYS[0] in (await keypulse("calls", config))[1]
