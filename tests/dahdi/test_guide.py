"""docs/channel-bank.md, followed word for word."""

import asyncio
import re
import signal
from contextlib import suppress
from pathlib import Path

from keypulse.gateway.directory.ali.client import AliClient, AliError
from keypulse.gateway.directory.ali.settings import Dialect, SerialPort
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.service.config import load_config
from tests.dahdi import guide
from tests.dahdi.card import far_end
from tests.peers import needs_pjsua2

pytestmark = needs_pjsua2


async def read_until(process, text):
    output = ""
    while text not in output:
        line = await process.stdout.readline()
        assert line, output
        output += line.decode()
    return output


async def prove_the_card():
    configure, psap, call = guide.blocks(6)
    await guide.run(configure)
    simulator = await guide.begin(psap)
    try:
        await read_until(simulator, "A PSAP is on 8 trunks")
        assert "Answered" in await guide.run(call)
        assert "KP 0 5550100 ST" in await read_until(simulator, "12 ALDER LN")
    finally:
        simulator.send_signal(signal.SIGINT)
        await simulator.wait()


async def make_the_first_call():
    """The PSAP is on the second port, as if that were the bank, and bids on the serial cable."""
    config, client = load_config(guide.CONFIG), AliClient(SerialPort(str(guide.PSAPS_PORT)), Dialect())

    async def bid(*question):
        # The cable runs through the host, whose time is not the guest's.
        while True:
            with suppress(AliError):
                return await client.bid(*question)
            await asyncio.sleep(0.1)

    with far_end(config) as lines:
        psap = Psap([lines[name] for name in config.groups["county"].channels], config.spans["t1"].psap)
        psap.bidder = bid
        try:
            output = await guide.run(*guide.blocks(7))
            screen = await psap.changes.until(
                lambda: "".join(p.screen or "" for p in psap.positions.values())
            )
        finally:
            psap.close()
            await client.close()
    assert re.search(r"(?s)passed.*Answered.*8 of 8", output)
    assert "12 ALDER LN" in screen


async def test_from_a_bare_server_to_the_first_call():
    with guide.bare_server():
        assert "Span  1" in await guide.run(*guide.blocks(2))
        assert Path("/sys/module/wct4xxp/parameters/default_linemode").read_text() == "t1\n"  # noqa: ASYNC240
        named = " ".join(set(re.findall(r"\bwct\w+", guide.PAGE)))
        await guide.run(f"modinfo {named}")
        await guide.run(*guide.blocks(4), *guide.blocks(5))
        await prove_the_card()
        await make_the_first_call()
