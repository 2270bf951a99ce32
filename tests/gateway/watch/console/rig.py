"""A live gateway with a client for its HTTP routes."""

from contextlib import asynccontextmanager

import aiohttp
from jsonschema import Draft202012Validator

from keypulse.gateway.lab.position import Phase
from keypulse.gateway.watch.console.openapi import description
from tests.e2e.live import live
from tests.gateway.rig import COUNTY

BY_HAND = """
[spans.t1.psap]
answer = false
audio = "silence"
[groups.county]
timers = {test_hold = 0}
[groups.fire]
format = "emf10"
trunks = ["t1:5-6"]
pani = ["919-511-0100..0109"]
[transfer]
first_digit = 60
no_answer = 600
[transfer.codes]
"*21" = "fire"
"""
NAME = '<img src=x onerror="alert(1)"> & Co'
STREET = "</text><script>alert(2)</script>"
MARKED_UP = {"number": "919-555-0100", "name": NAME, "civic": {"HNO": "12", "RD": STREET}}


class Client:
    """Every answer that it takes is held to the OpenAPI description."""

    def __init__(self, session, r):
        self.session, self.r = session, r

    async def ask(self, operation, *names, json=None, **query):
        """`operation` is as the description has it, such as "get /api/calls/{id}", and `names` fill it in."""
        method, template = operation.split()
        path = template
        for name in names:
            path = path[: path.index("{")] + str(name) + path[path.index("}") + 1 :]
        async with self.session.request(method, path, json=json, params=query) as response:
            described = description()["paths"][template][method]["responses"]
            assert str(response.status) in described, await response.text()
            schema = described[str(response.status)]["content"][response.content_type].get("schema")
            if not schema:
                return await response.read()
            Draft202012Validator(description() | schema).validate(body := await response.json())
            return body

    async def refusal(self, method, path, **options):
        async with self.session.request(method, path, **options) as response:
            return response.status, await response.text()

    async def place(self, **caller):
        """A call from the bench, and the name of the position at which it rings."""
        placed = await self.ask("post /api/bench/calls", json=caller)
        await self.r.until(lambda: (self.r.record() or {}).get("sip_call_id") == placed["sip_call_id"])
        position = await self.r.position(phase=Phase.RINGING)
        return self.r.record()["id"], position.line.name

    async def work(self, position, action, **body):
        return await self.ask(f"post /api/bench/positions/{{name}}/{action}", position, json=body)


@asynccontextmanager
async def client(folder, *layers):
    async with (
        live(folder, COUNTY, BY_HAND, *layers, lines=0) as r,
        aiohttp.ClientSession(r.gateway.url) as session,
    ):
        yield Client(session, r)


def labels(r, protocol):
    return [event.label for event in r.events if getattr(event, "protocol", None) == protocol]
