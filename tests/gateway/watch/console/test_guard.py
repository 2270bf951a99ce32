"""Tokens, other origins and HTTPS."""

import asyncio
import logging
import re

import aiohttp
import pytest
import pytest_asyncio

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli.remote import connect
from keypulse.gateway.watch.console import guard
from keypulse.gateway.watch.console.openapi import OPERATIONS
from tests.gateway.rig import COUNTY, configure
from tests.gateway.watch.console.rig import client
from tests.peers import needs_pjsua2
from tests.sip.certificates import Authority

pytestmark = pytest.mark.asyncio(loop_scope="module")

TOKEN = "correct-horse-battery"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
API = [re.sub(r"{\w+}", "0", route).split() for route in OPERATIONS if "/api/" in route]
TLS = '[http]\ntoken = "file:token"\ntls = {certificate = "gateway.crt", key = "gateway.key"}'


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def unguarded(tmp_path_factory):
    async with client(tmp_path_factory.mktemp("unguarded")) as http:
        yield http


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def guarded(tmp_path_factory):
    """Over HTTPS, with a token whose file was saved on Windows."""
    authority = Authority(folder := tmp_path_factory.mktemp("guarded"))
    authority.issue("gateway")
    (folder / "token").write_text(f"{TOKEN}\r\n", encoding="utf-16")
    connector = aiohttp.TCPConnector(ssl=authority.trust())
    async with (
        client(folder, TLS) as http,
        aiohttp.ClientSession(
            http.r.gateway.url, connector=connector, cookie_jar=aiohttp.DummyCookieJar()
        ) as http.session,
    ):
        http.folder, http.authority = folder, authority
        yield http


async def statuses(http, routes, headers=None):
    return {(await http.refusal(*route, headers=headers))[0] for route in routes}


async def sign_in(http):
    async with http.session.post("/api/session", headers=BEARER) as response:
        [cookie] = response.cookies.values()
    return cookie, {"Cookie": f"{cookie.key}={cookie.value}"}


@needs_pjsua2
@pytest.mark.parametrize("sent", [None, "Bearer", f"Bearer {TOKEN[:-1]}", f"Basic {TOKEN}", "Bearer é"])
async def test_every_api_route_refuses_a_missing_or_wrong_token(guarded, sent):
    assert await statuses(guarded, API, sent and {"Authorization": sent}) == {401}


@needs_pjsua2
async def test_the_token_opens_the_api_and_the_rest_needs_none(guarded):
    assert await statuses(guarded, [("get", "/api/calls"), ("get", "/api/trunks")], BEARER) == {200}
    others = [("get", path) for path in ("/", "/static/main.js", "/healthz", "/metrics", "/openapi.json")]
    assert await statuses(guarded, others) == {200}


@needs_pjsua2
async def test_a_cookie_stands_for_the_token_until_it_expires(guarded, monkeypatch):
    cookie, sent = await sign_in(guarded)
    assert (cookie["httponly"], cookie["secure"], cookie["samesite"]) == (True, True, "Strict")
    assert TOKEN not in cookie.value
    async with guarded.session.ws_connect("/api/events", headers=sent) as socket:
        assert (await socket.receive_json())["kind"] == "status"
    assert await statuses(guarded, [("post", "/api/session")], sent) == {401}, "it cannot renew itself"
    assert await statuses(guarded, API, {"Cookie": f"{cookie.key}=9{cookie.value}"}) == {401}
    monkeypatch.setattr(guard, "SESSION_TIME", -1)
    assert await statuses(guarded, API, (await sign_in(guarded))[1]) == {401}


@needs_pjsua2
@pytest.mark.parametrize(
    "page",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
async def test_a_page_from_another_origin_is_refused_even_with_the_token(guarded, unguarded, page):
    assert await statuses(unguarded, API, page) == {403}
    assert await statuses(guarded, API, page | BEARER | (await sign_in(guarded))[1]) == {403}


@needs_pjsua2
async def test_without_a_token_only_a_local_name_is_served(unguarded):
    for host, expected in {"rebound.example": 403, "127.0.0.1.example": 403, "localhost:8911": 200}.items():
        page = {"Host": host, "Origin": f"http://{host}"}
        assert await statuses(unguarded, [("post", "/api/trunks/t1:1/restore")], page) == {expected}


@needs_pjsua2
async def test_no_answer_can_be_framed_or_shared_with_another_origin(unguarded):
    for method, path in ("get", "/"), ("get", "/api/calls"), ("options", "/api/calls"):
        async with unguarded.session.request(method, path) as response:
            assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
            assert "Access-Control-Allow-Origin" not in response.headers


@needs_pjsua2
async def test_a_malformed_request_leaves_no_token_in_the_log(unguarded, caplog):
    caplog.set_level(logging.DEBUG)
    reader, writer = await asyncio.open_connection(
        unguarded.r.gateway.http.host, unguarded.r.gateway.http.port
    )
    writer.write(f"GET /api/calls HTTP/1.1\r\nAuthorization: Bearer {TOKEN}\x00\r\n\r\n".encode())
    assert b" 400 " in await reader.read()
    writer.close()
    assert TOKEN not in caplog.text


@needs_pjsua2
async def test_a_command_trusts_only_the_certificate_in_its_configuration(guarded):
    gateway, path = guarded.r.gateway, guarded.folder / "site.toml"
    path.write_text(f'{COUNTY}{TLS}\nlisten = "{gateway.http}"')
    async with connect(path, None, None) as remote:
        assert len(await remote.get("/api/trunks")) == 6
    guarded.authority.issue("other")
    path.write_text(path.read_text().replace("gateway.", "other."))
    for way in (path, None, None), (None, gateway.url, TOKEN):
        with pytest.raises(UserError, match="certificate is not trusted"):
            async with connect(*way) as remote:
                await remote.get("/api/trunks")


@pytest.mark.parametrize(
    ("settings", "token", "fix"),
    [
        ('listen = "0.0.0.0:8911"', TOKEN, 'add token = "file:PATH"'),
        ('listen = "0.0.0.0:8911"\ntoken = "env:SECRET"', TOKEN, "travel in the clear"),
        ('listen = "[::]:8911"\ntoken = "env:SECRET"\nallow_plain = true', "hunter2", "needs 16 characters"),
        ('token = "env:SECRET"', f"{TOKEN}\nand more", "one line of ASCII"),
        ('token = "env:UNSET_SECRET"', TOKEN, "empty or not set"),
        (f'token = "{TOKEN}"', TOKEN, "does not belong in this file"),
        ('tls.key = "key.pem"', TOKEN, "no certificate"),
    ],
)
async def test_an_unsafe_configuration_is_refused_without_showing_the_token(
    monkeypatch, settings, token, fix
):
    monkeypatch.setenv("SECRET", token)
    with pytest.raises(UserError, match=fix) as refusal:
        configure(COUNTY, f"[http]\n{settings}")
    assert token.split()[0] not in str(refusal.value)


async def test_a_configuration_never_prints_its_token(monkeypatch):
    monkeypatch.setenv("SECRET", TOKEN)
    config = configure(COUNTY, 'http = {listen = "0.0.0.0:8911", token = "env:SECRET", allow_plain = true}')
    assert config.http.token.value == TOKEN
    assert TOKEN not in repr(config)
