"""The listener and the client that i3's web services share."""

import pytest
from aiohttp import web as aioweb
from pydantic import ValidationError

from keypulse.gateway.base import web
from keypulse.gateway.base.settings import Address, UserError
from keypulse.gateway.base.tls import ServerTls
from keypulse.sip.content import fetching

ANYWHERE = Address("127.0.0.1", 0)


async def echo(request):
    return aioweb.Response(body=await request.read())


async def test_a_service_tells_its_version_and_bounds_what_goes_each_way():
    async with (
        web.serving(web.service([aioweb.post("/", echo)]), ANYWHERE, None, "x.listen") as address,
        fetching.client() as client,
    ):
        async with client.get(f"http://{address}/Versions") as reply:
            told = await reply.json()
        assert (told["fingerprint"].split()[0], told["versions"]) == ("Keypulse", [{"major": 1, "minor": 0}])
        async with client.post(f"http://{address}/", data=b"x" * 100) as reply:
            assert await fetching.read_within(reply, 100) == b"x" * 100
        async with client.post(f"http://{address}/", data=b"x" * 101) as reply:
            with pytest.raises(fetching.TooLongError):
                await fetching.read_within(reply, 100)
        async with client.post(f"http://{address}/", data=b"x" * (web.LARGEST_REQUEST + 1)) as reply:
            assert reply.status == 413
        with pytest.raises(UserError, match=r"x\.listen: cannot listen"):
            async with web.serving(web.service([]), address, None, "x.listen"):
                pass


@pytest.mark.parametrize("name", ["key", "authorities"])
def test_a_listener_needs_a_certificate_for_any_other_file(name):
    with pytest.raises(ValidationError, match="add certificate"):
        ServerTls(**{name: "some.pem"})
