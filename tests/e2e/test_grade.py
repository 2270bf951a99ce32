"""`keypulse grade` as a command, on a `udp` span whose far end is in this process."""

import json
import signal
import socket
from contextlib import asynccontextmanager

import pytest

from keypulse.gateway.directory.ali.client import AliClient
from keypulse.gateway.directory.ali.settings import Dialect
from keypulse.gateway.lab.far import open_far_end
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.service.config import load_config
from keypulse.gateway.sides.spans.switchboard import Switchboard
from tests.e2e.live import command, free_udp_port, keypulse

SITE = """
ali.listen = ["tcp:127.0.0.1:{ali}"]
routing.default = "county"
[spans.t1]
type = "udp"
listen = "127.0.0.1:{near}"
peer = "127.0.0.1:{far}"
psap = {{wink_delay = 0.03, wink_length = 0.21, disconnect = 0, recovery = 0, bid_at = "answer"}}
[groups.county]
format = "emf10"
trunks = ["t1:1-3"]
timers.guard = 0.2
"""


@pytest.fixture
def path(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        ali = spare.getsockname()[1]
    (tmp_path / "site.toml").write_text(SITE.format(ali=ali, near=free_udp_port(), far=free_udp_port()))
    return tmp_path / "site.toml"


@asynccontextmanager
async def equipment(config):
    board = Switchboard()
    psap = Psap(open_far_end(board, config, "t1")[:3], config.spans["t1"].psap)
    client = AliClient(config.ali.listen[0], Dialect(check_digit="absent", position_digits=3))
    psap.bidder = client.bid
    board.start()
    try:
        yield psap
    finally:
        psap.close()
        await client.close()
        board.close()


async def test_a_failed_trunk_gives_status_1_a_table_and_a_report(path):
    async with equipment(load_config(path)) as psap:
        short = psap.settings.model_copy(update={"wink_length": 0.08})
        psap.positions["t1:2"].configure(short)
        arguments = "--trunk", "t1:1-2", "--no-test-call", "--report", path.parent / "out"
        status, output = await keypulse("grade", path, *arguments)
    assert status == 1
    assert "fail: wink on t1:2: the gateway would not take it for a wink" in output
    assert "1 of 2 trunks failed." in output
    assert output.endswith("wink_max = 1\n")
    trunks = json.loads((path.parent / "out/grade.json").read_text())["trunks"]
    assert [(each["trunk"], each["verdict"]) for each in trunks] == [("t1:1", "pass"), ("t1:2", "fail")]
    assert "<svg" in (path.parent / "out/grade.html").read_text()


async def test_a_signal_in_the_middle_of_a_call_leaves_it_on_hook_and_keeps_the_figures(path):
    async with (
        equipment(load_config(path)) as psap,
        command("grade", path, "--ring-call-takers", "--no-test-call", "--trunk", "t1:1", "--json") as grade,
    ):
        position, hooks = psap.positions["t1:1"], []
        position.line.on_hook = lambda event: (hooks.append(event.off_hook), psap.changes.notify())
        await psap.changes.until(lambda: position.screen)
        assert "TEST CALL, NOT AN EMERGENCY" in position.screen
        hooks.clear()
        await psap.changes.until(lambda: hooks[-1:] == [True])
        grade.process.send_signal(signal.SIGINT)
        assert await grade.exit() == 130
        await psap.changes.until(lambda: hooks[-1] is False)
    card = json.loads(grade.output[grade.output.index("{") :])
    assert (card["complete"], card["trunks"][0]["formats"]["emf10"]) == (False, True)
    assert card["links"][0]["dialect"]["position_digits"] == 3


async def test_what_stands_in_its_way_is_named_before_any_seizure(path):
    async def refusal(*arguments):
        status, output = await keypulse("grade", path, *arguments)
        assert status == 2
        return output

    assert "--trunk: t1:4 is not a trunk of any group" in await refusal("--trunk", "t1:3-4")
    assert "cannot be written" in await refusal("--report", path / "out")
    with socket.socket(type=socket.SOCK_DGRAM) as gateway:
        gateway.bind(("127.0.0.1", load_config(path).spans["t1"].listen.port))
        assert "spans.t1.listen: cannot listen" in await refusal()
