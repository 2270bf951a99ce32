"""Where requests and responses go, and whose word is taken for that."""

import pytest

from keypulse.sip.dialog import Confirmed, Ended
from keypulse.sip.edge import locate
from keypulse.sip.edge.locate import Locator
from keypulse.sip.headers import Uri
from tests.interop.servers import dnsmasq
from tests.peers import needs_pjsua2
from tests.sip.rig import Rig

pytestmark = pytest.mark.asyncio(loop_scope="module")

RECORDS = [
    *("host-record=one.test,127.0.0.11", "host-record=two.test,127.0.0.12,::1"),
    "naptr-record=full.test,20,1,s,SIP+D2U,,_sip._udp.pool.test",
    "naptr-record=full.test,10,1,S,SIPS+D2T,,_sips._tcp.pool.test",
    "naptr-record=full.test,5,1,s,SIP+D2S,,_sip._sctp.pool.test",
    *("srv-host=_sips._tcp.pool.test,one.test,7061", "srv-host=_sip._tcp.pool.test,one.test,7062"),
    *("srv-host=_sip._udp.pool.test,two.test,7002,2", "srv-host=_sip._udp.pool.test,one.test,7001,1"),
    *("srv-host=_sip._udp.closed.test", "host-record=closed.test,127.0.0.13"),
]
BY_UDP = ["udp 127.0.0.11 7001", "udp 127.0.0.12 7002", "udp ::1 7002"]


async def test_a_uri_leads_to_its_servers_as_rfc_3263_has_it(tmp_path):
    expected = {
        "sip:a@full.test": ["tls 127.0.0.11 7061", *BY_UDP],
        "sip:a@pool.test": [*BY_UDP, "tcp 127.0.0.11 7062", "tls 127.0.0.11 7061"],
        "sip:a@POOL.test.;transport=TCP": ["tcp 127.0.0.11 7062"],
        "sips:a@pool.test": ["tls 127.0.0.11 7061"],
        "sips:a@one.test": ["tls 127.0.0.11 5061"],
        "sip:a@two.test:5080": ["udp 127.0.0.12 5080", "udp ::1 5080"],
        "sip:a@pool.test;maddr=one.test": ["udp 127.0.0.11 5060"],
        "sip:a@[0::1];transport=tcp": ["tcp ::1 5060"],
        **{
            f"sip:a@{name}": []
            for name in ("pool.test:5060", "closed.test", "none.test", "a..test", "b.invalid")
        },
    }
    async with dnsmasq(tmp_path, *RECORDS) as server:
        locator = Locator([server])
        found = {uri: await locator.find(Uri.parse(uri)) for uri in expected}
    assert {
        uri: ["{transport} {host} {port}".format(**vars(w.peer)) for w in found[uri]] for uri in found
    } == expected
    assert {way.name for way in found["sip:a@full.test"]} == {"full.test"}


async def test_a_name_in_the_hosts_file_waits_for_no_name_server(tmp_path, monkeypatch):
    async def resolve(name):
        return ["127.0.0.14"]

    (tmp_path / "hosts").write_text("# psap.test\n127.0.0.14  pbx PBX.test  # the desk\n")
    for name, value in {
        "HOSTS": tmp_path / "hosts",
        "resolve": resolve,
        "_new_resolver": lambda _: 1 / 0,
    }.items():
        monkeypatch.setattr(locate, name, value)
    assert [way.peer.host for way in await Locator().find(Uri.parse("sip:a@pbx.test"))] == ["127.0.0.14"]
    with pytest.raises(ZeroDivisionError):
        await Locator().find(Uri.parse("sip:a@psap.test"))


@needs_pjsua2
async def test_a_call_passes_a_silent_server_and_an_overloaded_one_and_cancels_the_first_if_it_wakes(
    tmp_path,
):
    async with Rig() as spare:
        silent, full, good = peers = [await spare.callee() for _ in range(3)]
        records = [f"srv-host=_sip._udp.psap.test,host.test,{peer.port},{n}" for n, peer in enumerate(peers)]
        async with (
            dnsmasq(tmp_path, "host-record=host.test,127.0.0.1", *records) as server,
            Rig(nameservers=[server], t1=0.25) as rig,
        ):
            party = rig.dial("sip:911@psap.test")
            first, second = await silent.expect("INVITE"), await full.expect("INVITE")
            full.send(full.called(second).response(second, 503))
            third, rtp = await good.expect("INVITE"), await good.rtp()
            good.send(good.called(third).response(third, 200, body=rtp.sdp()))
            assert await party.next() == Confirmed()
            silent.send(silent.called(first).response(first, 180))
            assert (await silent.expect("CANCEL")).get("Via") == first.get("Via")
            assert party.events.empty()


@needs_pjsua2
@pytest.mark.parametrize("trusted", [True, False])
@pytest.mark.parametrize("header", ["Contact", "Record-Route"])
@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_only_a_trusted_caller_sends_our_bye_to_another_host(rig, transport, header, trusted):
    rig.trusted = lambda peer: trusted
    third = await rig.callee("127.0.0.7")
    scene = await rig.answered((header, f"<{third.uri};lr>"), transport=transport)
    await scene.peer.sync()
    scene.party.dialog.release()
    gets, other = (third, scene.peer) if trusted else (scene.peer, third)
    gets.send(scene.call.response(await gets.expect("BYE"), 200))
    await scene.peer.sync()
    assert "BYE" not in [each.method for each in other.inbox]


@needs_pjsua2
@pytest.mark.parametrize("uri", ["sip:a@127.0.0.7:9", "sip:a@127.0.0.7:9;transport=tcp", "sip:a@x.invalid"])
async def test_a_contact_that_leads_nowhere_is_left_to_the_neighbour(rig, uri):
    scene = await rig.dialled()
    assert (await scene.pick_up(("Contact", f"<{uri}>"))).uri == uri
    scene.party.dialog.release()
    assert (await scene.call.accept("BYE")).uri == uri


@needs_pjsua2
async def test_an_ack_that_goes_astray_is_sent_by_the_neighbour_when_the_200_comes_again(rig):
    scene, hole = await rig.dialled(), await rig.callee("127.0.0.7")
    for gets in hole, scene.peer:
        scene.respond(200, ("Contact", f"<{hole.uri}>"), body=scene.rtp.sdp())
        assert (await gets.expect("ACK")).uri == hole.uri


@needs_pjsua2
async def test_a_strict_router_takes_the_request_uri(rig):
    scene, proxy = await rig.dialled(), await rig.callee("127.0.0.7")
    scene.respond(200, ("Record-Route", f"<sip:far.invalid;lr>, <{proxy.uri}>"), body=scene.rtp.sdp())
    ack = await proxy.expect("ACK")
    assert (ack.uri, ack.values("Route")) == (
        proxy.uri,
        ["<sip:far.invalid;lr>", f"<{scene.peer.uri};transport=udp>"],
    )


@needs_pjsua2
@pytest.mark.parametrize("known", [True, False])
async def test_a_target_refresh_is_followed_unless_it_comes_from_a_stranger(rig, known):
    scene, moved = await rig.answered(), await rig.caller(address=("udp", "127.0.0.7", rig.address()[2]))
    rig.trusted = lambda peer: known or peer.host == "127.0.0.1"
    moved.sender, scene.call.peer = "127.0.0.1", moved
    await moved.ask(scene.call.request("UPDATE"))
    scene.party.dialog.release()
    assert await (moved if known else scene.peer).expect("BYE")


@needs_pjsua2
@pytest.mark.parametrize("host", ["localhost", "127.0.0.9"])
async def test_a_response_goes_to_the_port_in_via_and_to_the_source_in_case_of_a_nat(rig, host):
    sender, listener = await rig.caller(), await rig.callee()
    sender.send(
        sender.call().request("OPTIONS", ("Via", f"SIP/2.0/UDP {host}:{listener.port};branch=z9hG4bK1"))
    )
    assert await listener.expect(200) == await sender.expect(200)


@needs_pjsua2
async def test_a_call_that_nobody_can_be_found_for_says_so(rig):
    ended = await rig.dial("sip:911@psap.invalid").next()
    assert ended == Ended(503, 41, "cannot reach udp:psap.invalid:5060: it has no address")
