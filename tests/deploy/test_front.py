"""Debian's Kamailio and rtpengine with the shipped front, before a gateway with its configuration."""

import asyncio
import re
import subprocess
from contextlib import AsyncExitStack
from pathlib import Path

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright

from keypulse.dsp import g711
from keypulse.gateway.base.events import Signal
from keypulse.gateway.lab.position import Phase
from keypulse.sip.content import write_pidf
from tests.deploy.samples import Site
from tests.e2e.live import live
from tests.e2e.test_calls import hears
from tests.gateway.rig import HOME
from tests.interop import baresip, servers, spandsp
from tests.peers import missing, needs_pjsua2, program
from tests.sip.certificates import Authority
from tests.sip.peer import PATIENCE, SipPeer, poll

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]

CODECS = {
    "G722": (9, "G722/8000"),
    "G723": (4, "G723/8000"),
    "G729": (18, "G729/8000"),
    "GSM": (3, "GSM/8000"),
    "speex": (97, "speex/16000"),
    "opus": (97, "opus/48000/2"),
    "AMR": (97, "AMR/8000"),
    "AMR-WB": (97, "AMR-WB/16000"),
}


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def shared_front(tmp_path_factory):
    site = Site("front", tmp_path_factory.mktemp("front"))
    Authority(site.folder).issue("front", f"IP:{site.host(20)}")
    settings = (site.folder / "keypulse.toml").read_text().replace("pani =", 'timing = "fast"\npani =')
    async with AsyncExitStack() as stack:
        r = await stack.enter_async_context(live(site.folder, settings, lines=0))
        await stack.enter_async_context(servers.rtpengine(site.folder))
        r.log = await stack.enter_async_context(servers.kamailio(site.folder, site.host(20)))
        r.front = site.host(20)
        yield r


@pytest_asyncio.fixture(loop_scope="module")
async def r(shared_front):
    shared_front.events.clear()
    yield shared_front
    for position in shared_front.positions.values():
        position.hang_up()


def offered_to_the_gateway(r):
    return next(each.raw for each in r.events if isinstance(each, Signal) and each.label.startswith("INVITE"))


def require_encoder(name):
    listed = subprocess.run(
        [program("rtpengine", "rtpengine-daemon"), "--codecs"], capture_output=True, text=True
    )
    if f" {name}: fully supported" not in listed.stdout:
        missing(f"an encoder for {name}", "libavcodec-extra")


async def offer(r, peer, number, encoding):
    call, rtp = peer.call(), await peer.rtp()
    invite = call.request("INVITE", body=rtp.sdp(f"a=rtpmap:{number} {encoding}", formats=str(number)))
    peer.send(invite)
    return call, rtp, invite


async def test_chromium_calls_with_opus_over_dtls(r):
    # It may reach only this host, and trusts the throwaway certificate.
    options = ["--ignore-certificate-errors", "--autoplay-policy=no-user-gesture-required"]
    options += ["--allow-loopback-in-peer-connection", "--disable-features=WebRtcHideLocalIpsWithMdns"]
    async with (
        async_playwright() as playwright,
        await playwright.chromium.launch(
            executable_path=program("chromium", "chromium"), args=options
        ) as browser,
    ):
        page = await browser.new_page()
        page.set_default_timeout(1000 * PATIENCE)
        await page.add_script_tag(path=Path(__file__).with_name("browser_phone.js"))
        location = write_pidf(HOME, "sip:caller@browser.invalid").decode()
        call = [f"wss://{r.front}:8443", location, 700]
        assert await page.evaluate("call => phone.call(...call)", call) == 200, r.log()
        position = await r.position()
        assert (position.ani.number, "12 ALDER LN" in position.screen) == ("9195550100", True)
        assert location in offered_to_the_gateway(r)
        await hears(port := position.line.port, [700], [700])
        await page.wait_for_function("phone.hears() === 1100", polling=50)
        assert await page.evaluate("phone.agreed()") == ["audio/opus", "audio/opus", "connected"]

        port.record(8000 * 240)
        await page.evaluate("phone.line.sender.dtmf.insertDTMF('1#')")
        await poll(lambda: spandsp.dtmf_rx(g711.decode(port.recording()[1])) == "1#")
        position.hang_up()
        await page.wait_for_function("phone.received.at(-1).startsWith('BYE')", polling=50)
        await r.until(lambda: position.phase is Phase.IDLE)


@pytest.mark.parametrize("name", CODECS)
async def test_a_tone_crosses_each_way_in_a_codec_that_the_gateway_is_never_offered(r, name):
    """The caller sends back the packets that it gets, so the trunk hears itself encoded and decoded."""
    require_encoder(name)
    number, encoding = CODECS[name]
    async with SipPeer(("tcp", r.front, 5060)) as peer:
        call, rtp, invite = await offer(r, peer, number, encoding)
        rtp.aim(answer := await peer.expect(200, invite))
        routes = [("Route", each) for each in reversed(answer.values("Record-Route"))]
        call.join(answer)
        peer.send(call.request("ACK", *routes, cseq=1))
        kinds = set()

        async def echo():
            while packet := await rtp.packets.get():
                if not 200 <= packet[1] <= 207:
                    kinds.add(packet[1] & 127)
                    rtp.transport.sendto(packet[:8] + b"echo" + packet[12:], rtp.target)

        echoing = asyncio.create_task(echo())
        await hears((await r.position()).line.port, [1100], [700, 1100])
        echoing.cancel()
        assert (kinds, b"rtcp-mux" in answer.body) == ({number}, False)
        assert set(re.findall(r"a=rtpmap:\d+ ([\w-]+)", offered_to_the_gateway(r))) <= {
            "PCMU",
            "telephone-event",
        }
        await peer.ask(call.request("BYE", *routes))


async def test_baresip_calls_with_amr(r):
    require_encoder("AMR")
    async with baresip.phone(tone=700, codec="amr") as phone:
        await phone.dial(("tcp", r.front, 5060))
        await phone.established()
        await hears((await r.position()).line.port, [700], [700, 1100])
        await phone.hears(1100)


async def test_a_codec_that_rtpengine_cannot_encode_gets_the_gateways_488(r):
    async with SipPeer(("tcp", r.front, 5060)) as peer:
        _, _, invite = await offer(r, peer, 97, "iLBC/8000")
        assert "PCMU" in (await peer.expect(488, invite)).get("Warning")


async def test_a_stranger_is_refused(r):
    async with SipPeer(("udp", r.front, 5060)) as peer:
        await peer.ask(peer.call().request("INVITE"), 403)
