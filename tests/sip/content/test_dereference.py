import asyncio
import ssl
import subprocess
from contextlib import AsyncExitStack
from dataclasses import replace

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from lxml import etree

from keypulse.gateway.calls.settings import LocationSettings
from keypulse.sip.caller import Caller, Location, Service
from keypulse.sip.content import Dereferencer
from keypulse.sip.content.dereference import Witness
from tests.peers import program
from tests.sip.certificates import Authority
from tests.sip.content.build import pidf, point

FIX = pidf(point(), "GPS")
HELD = b'<locationResponse xmlns="urn:ietf:params:xml:ns:geopriv:held">' + FIX + b"</locationResponse>"
SECTOR = Caller(
    service=Service.WIRELESS, class_of_service="WPH1", location=Location(lat=1, lon=1, method="Cell")
)


@pytest.fixture
async def serve():
    """Starts a server that gives these replies in turn, and keeps the requests in `seen`. None is silence."""

    async def start(*replies, **options):
        async def handle(request):
            server.seen.append((request.method, request.path, request.content_type, await request.read()))
            reply = replies[len(server.seen) - 1]
            return await asyncio.Future() if reply is None else web.Response(**reply)

        server = RawTestServer(handle)
        await server.start_server(**options)
        stack.push_async_callback(server.close)
        server.seen, server.url = [], str(server.make_url("/secret"))
        return server

    async with AsyncExitStack() as stack:
        yield start


async def fetch(*uris, hosts=("127.0.0.1",), timeout=120, dispatch=False, **options):
    dereferencer = Dereferencer(hosts, timeout, **options)
    try:
        return await dereferencer.fetch(replace(SECTOR, location_uris=uris), dispatch=dispatch)
    finally:
        await dereferencer.close()


def redirect(to):
    return {"status": 307, "headers": {"Location": to}}


@pytest.mark.parametrize(("dispatch", "time"), [(False, "emergencyRouting"), (True, "emergencyDispatch")])
async def test_held(serve, dispatch, time):
    server = await serve({"body": HELD})
    caller = await fetch(server.url, hosts=[f"127.0.0.1:{server.port}"], dispatch=dispatch)
    assert (caller.location.lat, caller.class_of_service, caller.warnings) == (35.5, "WPH2", ())
    [(method, _, kind, body)] = server.seen
    assert (method, kind, etree.fromstring(body).get("responseTime")) == (
        "POST",
        "application/held+xml",
        time,
    )


async def test_a_server_without_held_is_asked_with_get(serve):
    server = await serve({"status": 405}, redirect("/moved"), {"body": FIX})
    assert (await fetch(server.url)).location.lat == 35.5
    assert [seen[:2] for seen in server.seen] == [("POST", "/secret"), ("GET", "/secret"), ("GET", "/moved")]


@pytest.mark.parametrize(
    ("replies", "warning"),
    [
        ([{"status": 500}, {"status": 404}], "HTTP 404"),
        ([{"body": b'<error code="locationUnknown"/>'}], "locationUnknown"),
        ([{"body": b"<html/>"}], "neither a location"),
        ([{"body": FIX + b" " * 5000}], "over 4000 bytes"),
        ([redirect("/secret")] * 4, "too many"),
    ],
)
async def test_a_failure_keeps_the_old_location(serve, replies, warning):
    caller = await fetch((await serve(*replies)).url, max_bytes=4000)
    assert (caller.location, caller.class_of_service) == (SECTOR.location, "WPH1")
    assert warning in caller.warnings[0]
    assert "secret" not in caller.warnings[0]


async def test_silence_times_out(serve):
    assert "in time" in (await fetch((await serve(None)).url, timeout=0.05)).warnings[0]


async def test_the_next_uri_is_tried(serve):
    bad, good = await serve({"body": b""}), await serve({"body": FIX})
    caller = await fetch("pres:caller@example.com", "http://[", bad.url, good.url)
    assert (caller.location.lat, len(caller.warnings)) == (35.5, 2)


async def test_only_listed_servers_are_contacted(serve, monkeypatch):
    other = await serve({"body": FIX})
    listed = await serve(redirect(other.url))
    monkeypatch.setenv("http_proxy", other.url)
    monkeypatch.setenv("no_proxy", "")
    disguised = f"http://127.0.0.1:{listed.port}@127.0.0.1:{other.port}/"
    caller = await fetch(other.url, disguised, listed.url, hosts=[f"127.0.0.1:{listed.port}"])
    assert ["not an allowed host" in caller.warnings[0], "another server" in caller.warnings[1]] == [
        True,
        True,
    ]
    assert (await fetch(other.url, hosts=[])).location == SECTOR.location
    assert other.seen == []


@pytest.mark.parametrize("host", ["adr.invalid", "127.0.0.1"])
async def test_other_documents_come_by_plain_http_only_on_loopback(serve, host):
    server, dereferencer = await serve({"body": b"data"}), Dereferencer([host])
    getting = dereferencer.get("block", f"http://{host}:{server.port}/", "*/*", bytes, Witness())
    [got] = await asyncio.gather(getting, return_exceptions=True)
    await dereferencer.close()
    assert got == b"data" if host == "127.0.0.1" else "is not HTTPS" in str(got)


async def test_https_checks_the_certificate(serve, certificate):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate)
    server = await serve({"body": FIX}, ssl=context)
    assert "certificate verify failed" in (await fetch(server.url)).warnings[0]
    assert (await fetch(server.url, ssl=ssl.create_default_context(cafile=certificate))).location.lat == 35.5


@pytest.fixture
def certificate(tmp_path):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=lis -keyout - -out -"
    command = [program("openssl", "openssl"), *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    (path := tmp_path / "lis.pem").write_bytes(
        subprocess.run(command, check=True, capture_output=True).stdout
    )
    return path


@pytest.mark.parametrize(
    "entry", ["", "https://lis.example", "*.example", "lis.example:port", "10.0.0.0/8", "a b"]
)
def test_an_entry_that_is_not_one_host_is_refused(entry):
    with pytest.raises(ValueError, match="is not one host"):
        Dereferencer([entry])


async def test_a_server_that_asks_for_a_certificate_is_shown_ours(serve, tmp_path):
    authority = Authority(tmp_path)
    context = authority.trust(ssl.Purpose.CLIENT_AUTH)
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_cert_chain(*authority.issue("lis"))
    server = await serve({"body": HELD}, ssl=context)
    certificate, key = authority.issue("gateway")
    nameless = LocationSettings(authorities=authority.certificate)
    assert (await fetch(server.url, ssl=nameless.tls())).location.lat == 1
    named = LocationSettings(authorities=authority.certificate, certificate=certificate, key=key)
    assert (await fetch(server.url, ssl=named.tls())).location.lat == 35.5
    with pytest.raises(ValueError, match=r"cannot use .*gateway\.crt"):
        LocationSettings(certificate=certificate, key=authority.key)
