"""A whole gateway on free loopback ports: `live` in this process, or `service` as `keypulse run`."""

import asyncio
import re
import socket
import sys
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import aiohttp

from keypulse.gateway.app import running
from keypulse.gateway.base.events import CallChanged, EventStream
from keypulse.gateway.base.settings import Endpoint
from keypulse.gateway.lab.changes import Changes
from keypulse.gateway.lab.phone import open_phone
from keypulse.gateway.lab.position import Phase
from keypulse.sip.caller import Caller
from keypulse.sip.settings import AgentSettings
from tests.gateway.rig import CALLBACK, HOME, configure

KEYPULSE = str(Path(sys.executable).with_name("keypulse"))
FREE_PORTS = """
[sip]
listen = ["udp:127.0.0.1:0", "tcp:127.0.0.1:0"]
[http]
listen = "127.0.0.1:0"
[ali]
listen = ["tcp:127.0.0.1:0"]
"""


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        return sock.getsockname()[1]


class Live:
    def __init__(self):
        self.gateway = self.phone = None
        self.events, self.records, self.changes = [], {}, Changes()

    @property
    def sip(self):
        return self.gateway.sip.addresses[0].address

    @property
    def target(self):
        return f"sip:911@{self.sip}"

    @property
    def positions(self):
        return {name: each for psap in self.gateway.psaps.values() for name, each in psap.positions.items()}

    def call(self, caller=None, **options):
        """A real SIP call, by default from CALLBACK at HOME."""
        return self.phone.call(self.target, caller or Caller(callback=CALLBACK, location=HOME), **options)

    def record(self, call=None):
        """Of this call of the phone's, or else of the newest call."""
        records = reversed(self.records.values())
        return next(
            (each for each in records if not call or each["sip_call_id"] == call.dialog.call_id), None
        )

    async def until(self, condition):
        """The condition's first true value, tried after each event of the gateway or its PSAPs."""
        return await self.changes.until(condition)

    async def position(self, call=None, phase=Phase.TALKING):
        """The position that has the call in this phase, once its screen has come."""

        def find():
            record = self.record(call) or {"id": ""}
            trunks = self.gateway.switch.outgoing.trunks.values()
            mine = (self.positions[trunk.name] for trunk in trunks if trunk.call == record["id"])
            return next((each for each in mine if each.phase is phase and each.screen), None)

        return await self.until(find)

    def keep(self, event):
        self.events.append(event)
        if isinstance(event, CallChanged):
            self.records[event.call] = event.record
        self.changes.notify()


@asynccontextmanager
async def live(folder, *layers, lines=4):
    """`layers` are TOML, as for `configure`. The test phone has this many `lines`; with 0 there is none."""
    rig, events = Live(), EventStream()
    events.subscribe(rig.keep)
    async with running(configure(FREE_PORTS, *layers, folder=folder), events) as rig.gateway:
        for psap in rig.gateway.psaps.values():
            psap.listener = rig.changes.notify
        if not lines:
            yield rig
            return
        async with open_phone(AgentSettings(capacity=lines)) as rig.phone:
            yield rig


class Command:
    """A running `keypulse`, with both of its outputs in `output`."""

    def __init__(self, process):
        self.process, self.output = process, ""
        self._changes = Changes()
        self._reading = asyncio.create_task(self._read())

    async def expect(self, pattern):
        """The match, once the output has one."""
        await self._changes.until(lambda: re.search(pattern, self.output) or self._reading.done())
        match = re.search(pattern, self.output)
        assert match, f"no {pattern!r} in:\n{self.output}"
        return match

    async def exit(self):
        await self._reading
        return await self.process.wait()

    async def get(self, path):
        """For a `service`: the JSON of an HTTP route."""
        async with aiohttp.ClientSession() as session, session.get(self.url + path) as response:
            return await response.json()

    async def _read(self):
        async for line in self.process.stdout:
            self.output += line.decode()
            self._changes.notify()
        self._changes.notify()


@asynccontextmanager
async def command(*arguments, program=(KEYPULSE,), **options):
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        *program, *map(str, arguments), stdin=pipe, stdout=pipe, stderr=asyncio.subprocess.STDOUT, **options
    )
    running_command = Command(process)
    try:
        yield running_command
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await running_command.exit()


async def keypulse(*arguments):
    """Runs a command to its end, and returns its exit status and output."""
    async with command(*arguments) as ran:
        return await ran.exit(), ran.output


@asynccontextmanager
async def service(path, **options):
    """`keypulse run`, once it is ready, with its `sip` address, its `ali` endpoint and its `url`."""
    async with command("run", path, **options) as ran:
        ready = await ran.expect(r"ready: sip (\S+).*; ali ([^\s;]+).*; http (\S+)\n")
        ran.sip = Endpoint.parse(ready[1], "udp", "tcp", "tls").address
        ran.ali, ran.url = Endpoint.parse(ready[2], "tcp"), ready[3]
        yield ran
