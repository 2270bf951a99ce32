"""Keys and transfers with other people's phones, proxy and name server. spandsp reads the trunk."""

import pytest

from keypulse.dsp import g711
from keypulse.gateway.base.events import Signal
from tests.e2e.live import live
from tests.e2e.test_calls import QUICK, address, hears
from tests.gateway.rig import COUNTY
from tests.interop import baresip, linphone, servers, spandsp
from tests.peers import needs_pjsua2, own_network
from tests.sip.peer import poll

pytestmark = needs_pjsua2

KEYS = "11*490#"
PHONES = {
    "baresip": baresip.phone,
    "Linphone": linphone.phone,
    "Linphone with INFO": lambda **options: linphone.phone(events=False, info=True, **options),
    "Linphone with both": lambda **options: linphone.phone(info=True, **options),
}
FORK = """#!KAMAILIO
listen=udp:{host}:5060
listen=tcp:{host}:5060
children=1
auto_aliases=no
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "corex.so"
loadmodule "rr.so"
loadmodule "siputils.so"
request_route {{
    if (method == "CANCEL") {{ t_relay(); exit; }}
    t_check_trans();
    if (has_totag()) {{
        if (loose_route()) t_relay();
        exit;
    }}
    if ({record_route}) record_route();
    $ru = "{first}";
    append_branch("{second}");
    t_relay();
}}
"""


def to(target):
    return f'[transfer.codes]\n"*21" = "{target}"'


def ladder(r, party):
    return "".join(
        e.label for e in r.events if isinstance(e, Signal) and (e.protocol, e.party) == ("dtmf", party)
    )


async def transfer(r):
    """Takes a call from the lab's phone, and dials *21."""
    assert await r.call().outcome() == 200
    position = await r.position()
    position.flash()
    await hears(position.line.port, [350], [350])
    position.dial("*21")
    return position


async def joined(r, position, phone, hertz):
    await r.until(lambda: r.record()["transfers"][0]["outcome"])
    assert r.record()["transfers"][0]["outcome"] == "answered", phone.log()
    position.speak(1100)
    await phone.hears(1100)
    await hears(position.line.port, [hertz], [480, 700, 900])


@pytest.mark.parametrize("name", PHONES)
async def test_a_phones_keys_sound_once_each_on_the_trunk(tmp_path, name):
    async with live(tmp_path, COUNTY, QUICK, lines=0) as r, PHONES[name](tone=700) as phone:
        await phone.dial(address(r))
        await phone.established()
        position = await r.position()
        await hears(port := position.line.port, [700], [700])
        port.record(8000 * 240)

        def read():
            return spandsp.dtmf_rx(g711.decode(port.recording()[1]))

        # The last key shows that no more of the others is to come.
        await phone.press(KEYS + "7")
        await poll(lambda: read().endswith("7"), read)
        assert read() == ladder(r, "caller") == KEYS + "7"
        assert r.record()["transfers"] == []


@pytest.mark.parametrize("name", ["baresip", "Linphone"])
async def test_a_phone_takes_a_transfer_and_gets_the_call_takers_keys(tmp_path, name):
    async with PHONES[name](tone=700) as phone, live(tmp_path, COUNTY, QUICK, to(phone.uri)) as r:
        position = await transfer(r)
        await joined(r, position, phone, 700)
        position.dial(KEYS + "7")
        await poll(lambda: phone.keys().endswith("7"), phone.log)
        assert phone.keys() == ladder(r, phone.uri) == KEYS + "7"
        lost = [each for each in r.record()["warnings"] if "did not get the location" in each]
        last = next(
            e.raw for e in reversed(r.events) if isinstance(e, Signal) and e.label == f"INVITE {phone.uri}"
        )
        assert bool(lost) == ("Alder" not in last)


@pytest.mark.parametrize("record_route", [1, 0], ids=["record-routed", "direct"])
async def test_of_two_phones_that_kamailio_rings_the_one_that_answers_is_joined(tmp_path, record_route):
    proxy = f"{own_network()}1"
    async with baresip.phone(tone=900, answers=False) as idle, baresip.phone(answers=False) as taken:
        settings = {"host": proxy, "record_route": record_route, "first": idle.uri, "second": taken.uri}
        (tmp_path / "kamailio.cfg").write_text(FORK.format(**settings))
        async with (
            servers.kamailio(tmp_path, proxy),
            live(tmp_path, COUNTY, QUICK, to(f"sip:desks@{proxy}")) as r,
        ):
            position = await transfer(r)
            for phone in (idle, taken):
                await phone.expect("CALL_INCOMING")
            await hears(position.line.port, [480], [480])
            await taken.command("accept")
            await idle.expect("CALL_CLOSED")
            await joined(r, position, taken, 700)
            position.flash()
            await taken.expect("CALL_CLOSED")


async def test_a_transfer_fails_over_by_srv_to_the_second_server(tmp_path):
    async with baresip.phone() as phone:
        dead = f"{own_network()}1"
        records = [f"host-record=first.test,{dead}", f"host-record=second.test,{phone.host}"]
        records += [
            "srv-host=_sip._udp.desk.test,second.test,5060,20",
            "srv-host=_sip._udp.desk.test,first.test,5060,10",
        ]
        async with servers.dnsmasq(tmp_path, *records) as (host, port):
            resolving = f'[sip]\nnameservers = ["{host}:{port}"]'
            async with live(tmp_path, COUNTY, QUICK, resolving, to("sip:desk@desk.test")) as r:
                await joined(r, await transfer(r), phone, 700)
        sent = [e.peer for e in r.events if isinstance(e, Signal) and e.label == "INVITE sip:desk@desk.test"]
        assert list(dict.fromkeys(peer.split(":")[1] for peer in sent)) == [dead, phone.host]
