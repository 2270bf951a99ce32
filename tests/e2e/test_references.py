"""EIDOs, additional data and presence over real sockets, with curl, SIPp and tshark as the far ends."""

import asyncio
import json
import re
from contextlib import AsyncExitStack
from dataclasses import replace

import pytest

from keypulse.gateway.base.events import Condition, Query
from keypulse.gateway.lab.lis import Lis
from keypulse.gateway.watch.evidence.pcap import pcap
from keypulse.sip.caller import Caller, Location
from keypulse.sip.content import with_identifiers, write_pidf
from keypulse.sip.content.eido_reader import read_eido
from keypulse.sip.content.eido_writer import ACCEPT, EIDO, write_eido
from tests.e2e.live import live
from tests.e2e.test_calls import QUICK, address
from tests.e2e.test_dialogs import connect
from tests.e2e.test_phones import to
from tests.gateway.rig import CALLBACK, COUNTY, HOME
from tests.gateway.watch.evidence.test_downloads import tshark
from tests.interop import sipp
from tests.peers import needs_pjsua2, program
from tests.sip.certificates import Authority
from tests.sip.content.build import block
from tests.sip.peer import SipPeer

pytestmark = needs_pjsua2

ORIGINAL = with_identifiers(Caller(callback="9195550142", location=HOME), "a.test")
NAME = block("SubscriberInfo", fn="Pat Doe")
WHO = "EmergencyCallData.SubscriberInfo"


@pytest.fixture
async def lis():
    async with AsyncExitStack() as stack:
        await (server := Lis()).start(stack)
        server.place("caller", HOME)
        yield server


def listed(hosts, more="wait = 10"):
    return f"[location]\nhosts = {json.dumps(hosts)}\n{more}"


def from_a_bridge(lis):
    url = lis.url_of(EIDO, write_eido(ORIGINAL, "a.test", 0))
    return ("Call-Info", f"<{url}>;purpose=emergency-eido"), ("Contact", "<sip:room@127.0.0.1:9>;isfocus")


def alarms(r):
    latest = {each.name: each.active for each in r.events if isinstance(each, Condition)}
    return {name for name, active in latest.items() if active and name.endswith("_fetch_failed")}


def queries(r, protocol):
    return [each for each in r.events if isinstance(each, Query) and each.protocol == protocol]


async def curl(url, *options):
    command = [program("curl", "curl"), "-sS", "--noproxy", "*", "-w", "\n%{http_code} %{content_type}"]
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        *command, *map(str, options), url, stdout=pipe, stderr=pipe
    )
    body, _, outcome = (await process.communicate())[0].rpartition(b"\n")
    return outcome.decode().strip(), body


async def test_a_bridges_call_is_spilled_and_shown_as_the_callers(tmp_path, lis):
    who = ("Call-Info", f"<{lis.url_of(NAME.content_type, NAME.content)}>;purpose={WHO}")
    async with live(tmp_path, COUNTY, QUICK, listed(lis.hosts), lines=0) as r, SipPeer(address(r)) as peer:
        await connect(peer, *from_a_bridge(lis), who)
        await r.until(lambda: r.record()["name"])
        record = r.record()
        assert (record["spill"].startswith("KP 40 9195550142 ST"), record["warnings"]) == (True, [])
        assert "PAT DOE" in record["ali"] and "12 ALDER LN" in record["ali"] and "0100" not in record["ali"]
        for protocol in ("eido", "data"):
            question, answer = queries(r, protocol)
            assert (question.id, question.inbound, answer.status) == (answer.id, False, 200) and answer.raw


async def test_a_test_call_is_located_by_reference_and_told_nothing_of_an_eido(tmp_path, lis):
    async with live(tmp_path, COUNTY, listed(lis.hosts), lines=0) as r, SipPeer(address(r)) as peer:
        for uri in (lis.held_uri("caller"), lis.presence_uri("caller")):
            headers = ("Geolocation", f"<{uri}>"), from_a_bridge(lis)[0]
            _, _, answer = await connect(peer, *headers, uri="urn:service:test.sos")
            assert b"Alder" in answer.body and not queries(r, "eido")
        await lis.changes.until(lambda: not lis.watchers)


async def test_a_host_that_is_not_listed_is_not_asked(tmp_path, lis):
    elsewhere = f"sip:caller@127.0.0.1:9;maddr={lis.sip.host}"
    pointers = ("Geolocation", f"<{lis.presence_uri('caller')}>, <{elsewhere}>"), *from_a_bridge(lis)
    async with live(tmp_path, COUNTY, QUICK, lines=0) as r, SipPeer(address(r)) as peer:
        await connect(peer, *pointers)
        assert (await r.position()).screen.startswith("NO NUMBER: TRANSFER")
        assert ["not an allowed host" in each for each in r.record()["warnings"]] == [True] * 3
        assert not [each for each in r.events if isinstance(each, Query)] and not alarms(r)


@pytest.mark.parametrize("fault", ["down", "slow", "nonsense"])
async def test_a_call_and_its_transfer_connect_whatever_the_server_does(tmp_path, lis, fault):
    lis.suffer(fault)
    who = ("Call-Info", f"<{lis.url_of(NAME.content_type, NAME.content)}>;purpose={WHO}")
    where = ("Geolocation", f"<{lis.presence_uri('caller')}>, <{lis.held_uri('caller')}>")
    secrets = re.findall(r"/(\w{16})>", str(pointers := [*from_a_bridge(lis), who, where]))
    async with SipPeer(also_tcp=True) as target:
        layers = COUNTY, QUICK, listed(lis.hosts, "wait = 0.2\ntimeout = 1"), to(target.uri)
        async with live(tmp_path, *layers, lines=0) as r, SipPeer(address(r)) as peer:
            call, _, _ = await connect(peer, *pointers)
            screen = (await r.position()).screen
            assert screen.startswith("NO NUMBER: TRANSFER") and "NO LOCATION" in screen
            await peer.ask(call.request("REFER", ("Refer-To", f"<{target.uri}>")), 202)
            invite = await target.expect("INVITE")
            assert "0100" not in invite.get("From") + invite.get("P-Asserted-Identity")
            target.send(target.called(invite).response(invite, 200, body=(await target.rtp()).sdp()))
            await r.until(lambda: r.record()["transfers"][0]["outcome"] == "answered")
            await r.until(lambda: len(alarms(r)) == 3 and len(r.record()["warnings"]) >= 3)
            told = str([r.record()["warnings"], *(each for each in r.events if isinstance(each, Condition))])
            assert len(secrets) == 3 and not any(each in told for each in secrets)


async def test_curl_gets_the_eido_only_with_a_certificate_and_the_whole_url(tmp_path):
    authority = Authority(tmp_path)
    authority.issue("gateway")
    trusting = "--cacert", authority.certificate

    def named(issuer):
        certificate, key = issuer.issue("psap")
        return *trusting, "--cert", certificate, "--key", key

    tls = '[eido]\ncertificate = "gateway.crt"\nkey = "gateway.key"\nauthorities = "authority.crt"'
    async with sipp.target("tcp") as target, live(tmp_path, COUNTY, QUICK, tls, to(target.uri)) as r:
        call = r.call()
        assert await call.outcome() == 200
        call.dialog.refer(target.uri)
        links = (await target.expect("INVITE")).values("Call-Info")
        [url] = re.findall(r"<(https://[^>]+)>;purpose=emergency-eido", " ".join(links))
        call.move(moved := Location(lat=36, lon=-78, method="GPS", shape="Point"))
        await r.until(lambda: r.record()["location"]["lat"] == 36)
        r.gateway.switch.exchange.clear()

        assert await curl(url, *trusting) == ("000", b"")
        assert await curl(url, *named(Authority(tmp_path, "stranger"))) == ("000", b"")
        psap = named(authority)
        outcome, body = await curl(url, *psap, "-H", f"Accept: {ACCEPT}")
        told = read_eido(body, r.record()["nena_call_id"], r.record()["nena_incident_id"])
        assert (outcome, told.callback, told.location) == (f"200 {EIDO}", CALLBACK, moved)
        assert [each.raw for each in queries(r, "eido")] == ["", body.decode()]
        assert (await curl(url, *psap, "-H", f'Accept: {EIDO};version="2,3"'))[0].startswith("406")
        site = url.partition("/eido/")[0]
        for other in (url[:-1], f"{site}/eido/", f"{site}/api/calls", f"{site}/"):
            assert (await curl(other, *psap))[0].startswith("404")
        assert (await curl(f"{site}/Versions", *psap))[0].startswith("200")


async def test_sipp_notifies_two_places_and_is_unsubscribed_at_the_end(tmp_path):
    places = [write_pidf(replace(HOME, lat=lat), "pres:a@b.test") for lat in (35.1, 35.2)]
    async with presence_server("tcp", places) as server:
        async with live(tmp_path, COUNTY, QUICK, listed([f"127.0.0.1:{server.port}"])) as r:
            call = r.call(Caller(callback=CALLBACK, location_uris=(server.uri,)))
            assert await call.outcome() == 200
            await r.until(lambda: "LAT +35.2" in r.record()["ali"])
            call.hang_up()
            await server.finished()
        first, last = (each for each in server.received if each.method)
    assert (first.get("To"), first.get("Event")) == (f"<{server.uri}>", "presence")
    assert (first.get("Accept"), last.get("Expires")) == ("application/pidf+xml", "0")
    assert [(each.uri, each.status) for each in queries(r, "location")] == [
        (server.uri, n) for n in (0, 200, 200)
    ]
    seen = tshark(pcap({"events": [each.to_json() for each in r.events]}), "sip.Method", "_ws.malformed")
    assert {"SUBSCRIBE", "NOTIFY"} <= set(seen["sip.Method"]) and not any(seen["_ws.malformed"])


def presence_server(transport, documents):
    """Notifies each document in turn, and then waits to be unsubscribed."""
    contact = "Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>"
    kept = "".join(
        f'<ereg regexp="{form}" search_in="hdr" header="{name}:" assign_to="{name}"/>'
        for name, form in {"From": ".*", "To": ".*", "Contact": "sip:[^>]*"}.items()
    )

    def grant(tag, seconds):
        copied = f"[last_Via:]\n[last_From:]\n[last_To:]{tag}\n[last_Call-ID:]\n[last_CSeq:]"
        own = f"{contact}\nExpires: {seconds}\nContent-Length: 0"
        return f"<send><![CDATA[\nSIP/2.0 200 OK\n{copied}\n{own}\n\n]]></send>"

    def notify(n, standing):
        lines = [
            *(
                "NOTIFY [$Contact] SIP/2.0",
                "Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]",
            ),
            *("From: [$To];tag=lis", "To: [$From]", "Call-ID: [call_id]", f"CSeq: {n + 1} NOTIFY", contact),
            *("Max-Forwards: 70", "Event: presence", f"Subscription-State: {standing}"),
            *("Content-Type: application/pidf+xml", "Content-Length: [len]", "", f'[file name="{n % 2}"]'),
        ]
        return '<send retrans="500"><![CDATA[\n{}\n]]></send><recv response="200"/>'.format("\n".join(lines))

    steps = [f'<recv request="SUBSCRIBE"><action>{kept}</action></recv>', grant(";tag=lis", 600)]
    steps += [notify(0, "active"), notify(1, "active"), '<recv request="SUBSCRIBE"/>', grant("", 0)]
    scenario = f'<?xml version="1.0"?><scenario>{"".join(steps)}</scenario>'
    return sipp._run(scenario, transport, {str(n): each for n, each in enumerate(documents)}, None, "-m", 1)
