"""Kamailio's `lost` module asks our LoST server, dnsmasq names a server, and Wireshark reads both ends."""

import asyncio
import subprocess
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

from yarl import URL

from keypulse import load_config
from keypulse.gateway.base.settings import Endpoint
from keypulse.gateway.directory.lost.settings import EcrfSettings
from keypulse.gateway.service.lost import serve_ecrf
from keypulse.sip.edge.locate import Locator
from tests import peers
from tests.gateway.directory.lost.rig import (
    ADDRESS,
    EXAMPLE,
    POINT,
    POLICE,
    civic,
    ecrf,
    mapping,
    point,
    redirect,
    shape,
)
from tests.interop.servers import dnsmasq, kamailio
from tests.interop.test_tshark import fields_of

MODULES = list(Path("/usr/lib").glob("*/kamailio/modules/lost.so"))
SOS, FIRE = "urn:service:sos", "urn:emergency:service:responder.fire"
KESTREL = {"country": "US", "A1": "NC", "A3": "Larkfield", "PRD": "S", "RD": "Kestrel", "STS": "St"}
SHERIFF, CITY = "Heron Sheriff|sip:9195550110@127.0.0.1:5060", "Larkfield PD|sip:9195550112@127.0.0.1:5060"
CASES = [
    (point(35.7, -78.7), SOS, "West Heron|sip:9195550110@127.0.0.1:5060"),
    (point(35.8, -78.7), SOS, "Larkfield|sip:911@127.0.0.1:5060"),
    (point(35.7, -78.7), POLICE, SHERIFF),
    (point(35.8, -78.7), "urn:service:sos.police", CITY),
    (shape("Circle", 35.81, -78.455, radius=300), FIRE, "Heron Hazmat|sip:9195550111@127.0.0.1:5060"),
    (civic(**KESTREL, HNO=120), POLICE, CITY),
    (civic(**KESTREL, HNO=900), POLICE, SHERIFF),
    (point(35.7, -78.7), "urn:service:sos.gas", "West Heron|sip:9195550110@127.0.0.1:5060"),
    (point(40, -74), SOS, "notFound"),
    (point(35.7, -78.7), "urn:service:counseling", "serviceNotImplemented"),
]
CONFIG = """#!KAMAILIO
listen=tcp:{host}:5060
tcp_children=1
auto_aliases=no
dns=no
rev_dns=no
loadmodule "pv.so"
loadmodule "sl.so"
loadmodule "http_client.so"
loadmodule "lost.so"
modparam("http_client", "httpcon", "ecrf=>{url}")
modparam("http_client", "connection_timeout", 60)
modparam("http_client", "query_result", 0)
request_route {{
    $var(result) = lost_query("ecrf", "$var(uri)", "$var(name)", "$var(error)");
    if ($var(result) == 200) {{
        $var(said) = $var(name) + "|" + $var(uri);
    }} else {{
        $var(said) = $var(error);
    }}
    sl_send_reply("404", "$var(said)");
}}
"""
PIDF = """<?xml version="1.0" encoding="UTF-8"?>
<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10"
 xmlns:g="http://www.opengis.net/gml" xmlns:s="http://www.opengis.net/pidflo/1.0" entity="pres:a@example.com">
<tuple id="t"><status><gp:geopriv><gp:location-info>{}</gp:location-info><gp:usage-rules/></gp:geopriv>
</status></tuple></presence>"""


@asynccontextmanager
async def tapped_server():
    """Our server's URL, by way of a relay, and each run of bytes with the way that it went."""
    config = load_config(EXAMPLE).model_copy(update={"ecrf": EcrfSettings(listen="127.0.0.1:0")})
    services, traffic = SimpleNamespace(config=config, router=config.load_router()), []

    async def carry(way, reader, writer):
        while data := await reader.read(1400):
            traffic.append((way, data))
            writer.write(data)
        writer.close()

    async def relay(reader, writer):
        far_reader, far_writer = await asyncio.open_connection(url.host, url.port)
        await asyncio.gather(carry("I", reader, far_writer), carry("O", far_reader, writer))

    async with AsyncExitStack() as stack:
        listeners = [Endpoint.parse("udp:127.0.0.1:5060", "udp")]
        url = URL(await serve_ecrf(services, lambda: listeners, stack))
        stack.callback((tap := await asyncio.start_server(relay, "127.0.0.1", 0)).close)
        yield url.with_port(tap.sockets[0].getsockname()[1]), traffic


async def verdict(host, number, place, service):
    """What Kamailio makes of an INVITE from this place."""
    part = ["Content-Type: application/pidf+xml", "Content-ID: <l@example.com>", "", PIDF.format(place)]
    body = "\r\n".join(["--b", *part, "--b--", ""])
    head = [
        f"INVITE {service} SIP/2.0",
        f"Via: SIP/2.0/TCP 127.0.0.1:9;rport;branch=z9hG4bK{number}",
        "From: <sip:9195550100@example.com>;tag=1",
        f"To: <{service}>",
        f"Call-ID: {number}",
        "CSeq: 1 INVITE",
        "Geolocation: <cid:l@example.com>",
        "Content-Type: multipart/mixed;boundary=b",
        f"Content-Length: {len(body)}",
    ]
    reader, writer = await asyncio.open_connection(host, 5060)
    writer.write("\r\n".join([*head, "", body]).encode())
    line = await reader.readline()
    writer.close()
    return line.decode().strip().removeprefix("SIP/2.0 404 ")


def dissected(traffic):
    """The fields of each packet that ends an HTTP message."""
    dump = "".join(f"{way} 0000 {data.hex(' ')}\n" for way, data in traffic)
    text2pcap = [peers.program("text2pcap", "tshark"), "-q", "-D", "-T", "40000,80", "-", "-"]
    capture = subprocess.run(text2pcap, input=dump.encode(), capture_output=True, check=True).stdout
    tshark = [peers.program("tshark", "tshark"), "-n", "-T", "pdml", "-Y", "http", "-r", "-"]
    tshark += ["--enable-heuristic", "xml_media"]
    pdml = subprocess.run(tshark, input=capture, capture_output=True, check=True).stdout
    return [fields_of(packet) for packet in ElementTree.fromstring(pdml).iter("packet")]


def complaints(messages):
    """Wireshark remarks on every first line."""
    return {mark for each in messages for mark in each["marks"] if "HTTP/1.1" not in mark}


async def test_kamailio_gets_the_right_answers_and_wireshark_reads_them(tmp_path):
    if not MODULES:
        peers.missing("Kamailio's lost module", "kamailio-utils-modules")
    host = f"{peers.own_network()}1"
    async with tapped_server() as (url, traffic):
        (tmp_path / "kamailio.cfg").write_text(CONFIG.format(host=host, url=url))
        async with kamailio(tmp_path, host) as log:
            said = [await verdict(host, n, place, service) for n, (place, service, _) in enumerate(CASES)]
            assert said == [expected for *_, expected in CASES], log()
        async with ecrf(url=str(url)) as s:
            assert (await s.find(ADDRESS, POINT)).name == "Larkfield PD"
    damaged = dissected([(way, data.replace(b"</uri>", b"<<uri>")) for way, data in traffic])
    messages = dissected(traffic)
    assert len(messages) == 2 * (len(CASES) + 2)
    assert all("application/lost+xml" in each["http.content_type"] for each in messages)
    assert all("xml" in each for each in messages)
    assert (complaints(messages), complaints(damaged)) == (set(), {"Unrecognized text"})


async def test_a_redirects_target_is_found_by_u_naptr(tmp_path):
    async with ecrf(redirect("state.test"), mapping()) as s:
        records = [
            f"naptr-record=state.test,{order},10,u,LoST:http,!.*!{url}!"
            for order, url in [(30, f"{s.url}/later"), (10, "http://127.0.0.1:9/"), (20, f"{s.url}/state")]
        ]
        async with dnsmasq(tmp_path, *records) as nameserver:
            s.client._lookup = Locator([nameserver]).ask
            assert (await s.find()).name == "Tern PD"
    assert [request.path for request, _ in s.requests] == ["/lost", "/state"]
