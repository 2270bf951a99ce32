"""Who is given an EIDO's URL, and for how long it is good."""

import asyncio
from contextlib import asynccontextmanager

import aiohttp
import pytest

from keypulse.gateway.base.destination import ToGroup, ToSip
from keypulse.gateway.base.events import EventStream
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.calls.legs import Setup
from keypulse.gateway.cli.check import check
from keypulse.gateway.directory.routing.route import Route
from keypulse.gateway.sides.esinet import sharing
from keypulse.sip.caller import Caller
from keypulse.sip.content import with_identifiers
from keypulse.sip.content.eido_reader import read_eido
from tests.gateway.rig import COUNTY, configure
from tests.sip.certificates import Authority

NEAR, FAR = ToSip("sip:fire@localhost:5070"), ToSip("sip:fire@psap.example")


def setup(callback):
    caller = with_identifiers(Caller(callback=callback), "a.test")
    route = Route(destination=ToGroup("county"), rule="default")
    return Setup(call=callback, caller=caller, route=route, hops_left=9)


@asynccontextmanager
async def shelf(seen=None, **settings):
    events = EventStream()
    events.subscribe(([] if seen is None else seen).append)
    async with (shared := sharing.Sharing(sharing.EidoSettings(**settings), "a.test", events)).serving():
        yield shared


async def callback_at(url):
    async with aiohttp.request("GET", url) as reply:
        return read_eido(await reply.read()).callback if reply.ok else reply.status


async def test_each_url_gives_its_own_caller_and_the_oldest_makes_room(monkeypatch):
    monkeypatch.setattr(sharing, "MAX_SHARED", 2)
    async with shelf() as shared:
        urls = [shared.share(setup(f"919555010{n}"), NEAR) for n in range(3)]
        assert [await callback_at(url) for url in urls] == [404, "9195550101", "9195550102"]


async def test_a_url_expires(monkeypatch):
    loop = asyncio.get_running_loop()
    async with shelf(lifetime=600) as shared:
        url, clock = shared.share(setup("9195550100"), NEAR), loop.time
        for later, found in (500, "9195550100"), (601, 404):
            monkeypatch.setattr(loop, "time", lambda later=later: clock() + later)
            await asyncio.sleep(0)
            assert await callback_at(url) == found


async def test_with_no_listener_a_far_destination_gets_none_and_the_call_a_warning():
    async with shelf(seen := []) as shared:
        assert shared.share(setup("9195550100"), FAR) is None
    assert [(each.warning, "has no EIDO; add [eido] listen" in each.label) for each in seen] == [(True, True)]


TLS = 'certificate = "gateway.crt"\nkey = "gateway.key"\n'
PUBLIC = f'[eido]\nlisten = "192.0.2.5:8444"\n{TLS}authorities = "authority.crt"\n'


@pytest.mark.parametrize(
    ("section", "fix"),
    [
        ('[eido]\nlisten = "192.0.2.5:8444"', "add certificate"),
        (f"[eido]\n{TLS}", "add authorities"),
        (PUBLIC.replace("192.0.2.5", "0.0.0.0"), "add host"),
    ],
)
def test_a_listener_that_would_be_open_or_nameless_is_refused(tmp_path, section, fix):
    Authority(tmp_path).issue("gateway")
    with pytest.raises(UserError, match=fix):
        configure(COUNTY, section, folder=tmp_path)


@pytest.mark.parametrize(
    ("target", "section", "warns"), [(FAR, "", True), (NEAR, "", False), (FAR, PUBLIC, False)]
)
def test_check_says_when_a_transfer_would_have_none(tmp_path, capsys, target, section, warns):
    Authority(tmp_path).issue("gateway")
    (path := tmp_path / "keypulse.toml").write_text(
        f'{COUNTY}[transfer.codes]\n"*21" = "{target}"\n{section}'
    )
    check(path)
    assert ("would have no EIDO" in capsys.readouterr().out) is warns
