"""The lab is loaded for a `loop` span, and for nothing else."""

import json

import pytest

from tests.api.python import python
from tests.e2e.live import FREE_PORTS, free_udp_port, service
from tests.peers import needs_pjsua2

pytestmark = needs_pjsua2

COUNTY = """
[routing]
default = "county"
[groups.county]
format = "emf10"
trunks = ["t1:1-2"]
[spans.t1]
"""
PAGES = ["/", "/openapi.json", "/metrics", "/api/trunks", "/api/bench"]
EMBEDDED = f"""
import asyncio, json, logging, sys
import aiohttp
from keypulse import load_config, running

# A span with no far end logs its alarm after a second, which a busy host can take.
logging.disable()

async def main():
    async with running(load_config(sys.argv[1])) as gateway, aiohttp.ClientSession() as http:
        statuses = [(await http.get(gateway.url + page)).status for page in {PAGES}]
    print(json.dumps([statuses, list(gateway.psaps), "keypulse.gateway.lab" in sys.modules]))

asyncio.run(main())
"""


def configuration(folder, kind):
    ends = f'listen = "127.0.0.1:0"\npeer = "127.0.0.1:{free_udp_port()}"' if kind == "udp" else ""
    (path := folder / "keypulse.toml").write_text(f'{FREE_PORTS}{COUNTY}type = "{kind}"\n{ends}')
    return path


@pytest.mark.parametrize(
    ("kind", "bench", "psaps", "lab"), [("udp", 404, [], False), ("loop", 200, ["t1"], True)]
)
def test_an_embedded_gateway_has_a_lab_only_on_a_loop(kind, bench, psaps, lab, tmp_path):
    seen = json.loads(python("-c", EMBEDDED, configuration(tmp_path, kind)))
    assert seen == [[200, 200, 200, 200, bench], psaps, lab]


@pytest.mark.parametrize(("kind", "lab"), [("udp", False), ("loop", True)])
async def test_the_command_loads_the_lab_only_for_a_loop(kind, lab, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    async with service(configuration(tmp_path, kind)) as gateway:
        assert len(await gateway.get("/api/trunks")) == 2
    assert "keypulse.gateway.service.gateway" in gateway.output
    assert ("keypulse.gateway.lab" in gateway.output) == lab
