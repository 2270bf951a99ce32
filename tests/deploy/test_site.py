"""`keypulse run` with the configuration for a site that faces a network."""

import asyncio
import os
import re
from contextlib import asynccontextmanager

import aiohttp
import pytest

from keypulse.gateway.lab.phone import open_phone
from keypulse.sip import tls
from keypulse.sip.caller import Caller
from keypulse.sip.settings import AgentSettings
from tests.deploy.samples import Site, add_secrets
from tests.e2e.live import command, keypulse
from tests.interop import baresip
from tests.peers import needs_pjsua2
from tests.sip.certificates import Authority
from tests.sip.peer import SipPeer

pytestmark = needs_pjsua2


class RunningSite(Site):
    def __init__(self, scratch):
        super().__init__("site", scratch)
        self.address, self.path = self.host(11), self.folder / "keypulse.toml"
        self.authority = add_secrets(self.folder, self.address)
        self.token = (self.folder / "token").read_text().strip()
        self.trust = self.authority.trust()

    @asynccontextmanager
    async def running(self, **options):
        async with command("run", "--verbose", self.path, **options) as gateway:
            await gateway.expect("ready: ")
            yield gateway

    async def get(self, path, token=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        async with (
            aiohttp.ClientSession(f"https://{self.address}:8911", headers=headers) as session,
            session.get(path, ssl=self.trust) as response,
        ):
            return response.status, await response.text()

    async def call_from_elsewhere(self, certificate=None, key=None):
        """The final status of a call from an address that is not listed."""
        context = tls.client_context(certificate, key, self.authority.certificate)
        async with open_phone(AgentSettings(listen=[("tcp", self.host(99), 0)], tls_client=context)) as phone:
            return await phone.call(f"sips:{self.address}:5061", Caller(callback="9195550142")).outcome()


@pytest.fixture
def site(tmp_path):
    return RunningSite(tmp_path)


async def test_baresip_calls_over_tls_with_srtp_and_no_secret_is_logged(site):
    hook = f'[alarms.webhook]\nurl = "https://{site.host(50)}:8443/"\ntoken = "env:HOOK"\n'
    site.path.write_text(site.path.read_text() + hook)
    async with (
        site.running(env=os.environ | {"HOOK": "hook-secret"}) as gateway,
        baresip.phone(srtp=True) as phone,
    ):
        await phone.dial(("tls", site.address, 5061))
        await phone.expect("CALL_ESTABLISHED")
        await phone.hears(1100)
        await phone.hang_up()
        await gateway.expect(r"call \S+ answered")
        assert re.search(r"(?s)SIP/2.0 200 .*SIP/2.0/TLS.*m=audio \d+ RTP/SAVP", phone.log())
        srtp_keys = set(re.findall(r"inline:([^\s|]+)", phone.log()))
        assert len(srtp_keys) >= 2

        _, calls = await site.get("/api/calls", site.token)
        assert "RTP/SAVP" in calls
        await malformed_request(site)
        gateway.process.terminate()
        assert await gateway.exit() == 0

    stored = b"".join(path.read_bytes() for path in site.folder.glob("*.db*")).decode("latin-1")
    private_key = (site.folder / "gateway.key").read_text().splitlines()[1]
    for secret in (site.token, "hook-secret", private_key, *srtp_keys):
        assert [secret in text for text in (gateway.output, calls, stored)] == [False] * 3, gateway.output


async def malformed_request(site):
    """An HTTP parser's complaint quotes the line that it could not read."""
    reader, writer = await asyncio.open_connection(site.address, 8911, ssl=site.trust)
    writer.write(f"GET /api/calls HTTP/1.1\r\nAuthorization : Bearer {site.token}\r\n\r\n".encode())
    assert b" 400 " in await reader.readline()
    writer.close()


async def test_strangers_are_refused(site, tmp_path):
    esrp = "DNS:esrp.state.example"
    async with site.running() as gateway:
        assert await site.call_from_elsewhere() == 403
        assert await site.call_from_elsewhere(*site.authority.issue("other", "DNS:other.example")) == 403
        forged = tls.client_context(*Authority(tmp_path).issue("esrp", esrp), site.authority.certificate)
        async with SipPeer(("tls", site.address, 5061), tls=forged) as forger:
            forger.send(forger.call().request("INVITE"))
            await forger.closed.wait()
            assert not forger.raw
        await gateway.expect("TLS failed")
        assert await site.get("/api/calls", site.token) == (200, "[]")
        assert await site.call_from_elsewhere(*site.authority.issue("esrp", esrp)) == 200

        for token, wanted in [(None, 401), ("0" * 32, 401), (site.token, 200)]:
            status, text = await site.get("/api/calls", token)
            assert (status, "9195550142" in text) == (wanted, wanted == 200)
        assert (await site.get("/healthz"))[0] == 200
        status, output = await keypulse("trunks", "--config", site.path)
        assert (status, "t1:12" in output) == (0, True), output
