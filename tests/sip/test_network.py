"""Facing a network: TLS, SRTP, IPv6 and NAT."""

import asyncio
import re
import socket
import ssl

import pytest

from keypulse.sip import tls
from keypulse.sip.dialog import Confirmed
from keypulse.sip.settings import Limits
from tests.peers import needs_pjsua2
from tests.sip.certificates import Authority
from tests.sip.peer import SipPeer, poll
from tests.sip.rig import Rig

pytestmark = needs_pjsua2

TLS = [("tls", "127.0.0.1", 0)]
KEY = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + "k" * 40
LONG_KEY = "a=crypto:1 AES_256_CM_HMAC_SHA1_80 inline:" + "k" * 61 + "A=="


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("ours"))


@pytest.fixture(scope="module")
def stranger(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("theirs"), "stranger")


async def test_tls_versions(authority):
    async with Rig(listen=TLS, tls_server=tls.server_context(*authority.issue("gateway"))) as rig:
        for version in (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3):
            context = tls.client_context(authorities=authority.certificate)
            context.minimum_version = context.maximum_version = version
            scene = await rig.answered(peer=await rig.caller("tls", tls=context))
            assert scene.peer.stream.get_extra_info("ssl_object").version() == version.name.replace("_", ".")
            await scene.talk()

        with pytest.deprecated_call():
            context.minimum_version = context.maximum_version = ssl.TLSVersion.TLSv1_1
        context.set_ciphers("ALL:@SECLEVEL=0")
        with pytest.raises((ssl.SSLError, ConnectionError)):
            await rig.caller("tls", tls=context)


@pytest.mark.parametrize("require", [False, True])
async def test_client_certificates(authority, stranger, require):
    server = tls.server_context(*authority.issue("gateway"), authority.certificate, require=require)
    async with Rig(listen=TLS, tls_server=server) as rig:

        async def caller(certificate=None, key=None):
            return await rig.caller("tls", tls=tls.client_context(certificate, key, authority.certificate))

        known = await caller(*authority.issue("proxy", "DNS:ESRP.example.test,URI:sip:example.test"))
        assert (await rig.offered(peer=known)).party.dialog.peer.names == (
            "esrp.example.test",
            "example.test",
        )
        await (await caller(*stranger.issue("proxy"))).closed.wait()
        if require:
            await (await caller()).closed.wait()
        else:
            assert (await rig.offered(peer=await caller())).party.dialog.peer.names == ()
        await poll(lambda: len(rig.turned_away) == 1 + require)
        assert [(each.status, each.reason[:10]) for each in rig.turned_away] == [(None, "TLS failed")] * (
            1 + require
        )


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_pem_files_saved_on_windows(authority, tmp_path, encoding):
    copies = [tmp_path / name for name in ("certificate", "key", "authorities")]
    for copy, path in zip(copies, [*authority.issue("gateway"), authority.certificate], strict=True):
        copy.write_text(path.read_text(), encoding, newline="\r\n")
    assert len(tls.server_context(*copies).get_ca_certs()) == 1


async def test_stalled_handshakes_count_against_the_limit(authority):
    server = tls.server_context(*authority.issue("gateway"))
    async with Rig(listen=TLS, tls_server=server, limits=Limits(connections=2)) as rig:
        stalled = [await rig.caller("tls") for _ in range(2)]
        await (await rig.caller("tls", tls=tls.client_context(authorities=authority.certificate))).sync()
        await stalled[0].closed.wait()
        assert not stalled[1].closed.is_set()


async def test_a_call_out_over_tls_has_srtp_and_keeps_its_keys_from_traces(authority):
    client = tls.client_context(*authority.issue("near", "DNS:near.example.test"), authority.certificate)
    server = tls.server_context(*authority.issue("far"), authority.certificate, require=True)
    async with Rig(tls_client=client) as near, Rig(listen=TLS, tls_server=server) as far:
        caller = near.dial(f"sips:911@127.0.0.1:{far.address('tls')[2]}")
        callee = await far.incoming()
        assert callee.dialog.peer.names == ("near.example.test",)
        callee.dialog.answer()
        await caller.next(Confirmed)
        caller.play(700)
        callee.play(1100)
        await asyncio.gather(callee.hears(700), caller.hears(1100))
        assert b"RTP/SAVP" in callee.dialog.invite.body
        keys = [re.findall(rb"inline:(\S+)", trace.message.body) for trace in caller.traces + callee.traces]
        assert set(b"".join(key for each in keys for key in each)) == set(b"*")
        callee.dialog.release()
        assert (await caller.next()).reason == "BYE"


async def test_the_far_end_is_verified_when_we_call(authority, stranger):
    async with Rig(tls_client=tls.client_context(authorities=authority.certificate)) as rig:
        for files, complaint in [
            (stranger.issue("far"), "unable to get local issuer"),
            (authority.issue("far", "DNS:other.example.test"), "mismatch"),
        ]:
            server = await asyncio.start_server(print, "127.0.0.1", ssl=tls.server_context(*files))
            ended = await rig.dial(f"sips:911@127.0.0.1:{server.sockets[0].getsockname()[1]}").next()
            server.close()
            assert (ended.status, complaint in ended.reason) == (503, True)


async def test_a_far_end_that_refuses_our_certificate_fails_the_call_at_once(authority, stranger):
    client = tls.client_context(*stranger.issue("near"), authority.certificate)
    server = tls.server_context(*authority.issue("far"), authority.certificate, require=True)
    async with Rig(tls_client=client) as near, Rig(listen=TLS, tls_server=server) as far:
        assert (await near.dial(f"sips:911@127.0.0.1:{far.address('tls')[2]}").next()).status == 503


async def test_plain_and_encrypted_calls_take_turns_in_one_worker():
    async with Rig() as rig:
        for attributes in ([], [KEY], [], [LONG_KEY]):
            scene = await rig.answered(attributes=attributes)
            suites = re.findall(r"a=crypto:1 (\S+)", scene.answer.body.decode())
            assert suites == [each.split()[1] for each in attributes]
            scene.party.dialog.release()


async def test_forked_workers_do_not_share_srtp_keys():
    async with Rig(capacity=8) as rig:
        scenes = [await rig.answered(attributes=[KEY]) for _ in range(8)]
        assert len({re.search(rb"inline:(\S+)", scene.answer.body)[1] for scene in scenes}) == 8


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_ipv6_signalling_with_ipv4_media(transport):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this host has no IPv6 loopback")
    async with (
        Rig(listen=[("udp", "::1", 0), ("tcp", "::1", 0)]) as rig,
        SipPeer(("udp", "::1", 0)) as callee,
    ):
        scene = await rig.answered(transport=transport)
        assert "@[::1]:" in scene.answer.get("Contact")
        await scene.talk()
        scene.party.dialog.release()
        await scene.call.accept("BYE")
        rig.dial(callee.uri)
        assert (await callee.expect("INVITE")).get("Via").startswith("SIP/2.0/UDP [::1]:")


async def test_the_advertised_address_and_the_rtp_ports():
    async with Rig(capacity=8, advertised_address="127.0.0.77", rtp_ports=(14001, 14041)) as rig:
        ports = set()
        for _ in range(7):
            scene = await rig.answered()
            assert "@127.0.0.77:" in scene.answer.get("Contact")
            assert scene.rtp.target[0] == "127.0.0.77"
            ports.add(scene.rtp.target[1])
        assert len(ports) == 7
        assert ports <= set(range(14002, 14041, 2))
        assert "127.0.0.77" in (await rig.dialled()).invite.get("Via")
