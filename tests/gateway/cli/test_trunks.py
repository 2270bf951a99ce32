"""`keypulse trunks`, against a running gateway."""

import asyncio
import json
import re
import socket

import pytest
from typer.testing import CliRunner

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli.main import build
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.watch.console.metrics import Metrics
from tests.e2e.live import live
from tests.gateway.rig import COUNTY
from tests.peers import needs_pjsua2

QUICK = "groups.county.timers = {test_hold = 0, wink_wait = 2}"


async def trunks(*arguments):
    app, words = build(["trunks"]), ["trunks", *map(str, arguments)]
    return await asyncio.to_thread(CliRunner().invoke, app, words, catch_exceptions=False)


@needs_pjsua2
async def test_a_trunks_echo_shows_in_the_table_and_the_metrics(tmp_path):
    line = "spans.t1 = { psap.answer = false, impairments = { return_loss = 12, delay = 0.008 } }"
    async with live(tmp_path, COUNTY, line) as r:
        r.call()
        await r.position(phase=Phase.RINGING)
        table = (await trunks("show", "t1:1", "--url", r.gateway.http)).stdout
        assert re.search(r"1[23] dB down, 8 ms late", table)
        shown = {each.name: each.samples for each in Metrics(r.gateway).collect()}
        [loss], [delay] = shown["keypulse_echo_return_loss_db"], shown["keypulse_echo_delay_seconds"]
        assert (loss.labels["trunk"], loss.value) == ("t1:1", pytest.approx(12, abs=1))
        assert delay.value == pytest.approx(0.008, abs=0.0005)


@needs_pjsua2
async def test_working_trunks_and_a_groups_key(tmp_path):
    async with live(tmp_path, COUNTY, QUICK, lines=0) as r:
        at, outgoing = ["--url", r.gateway.http], r.gateway.switch.outgoing

        busied = json.loads((await trunks("busy", "t1:2-3", "--json", *at)).stdout)
        assert [(each["name"], each["service"]) for each in busied] == [
            ("t1:2", "busied"),
            ("t1:3", "busied"),
        ]
        await trunks("restore", "t1:3", *at)
        await trunks("make-busy", "county", *at)
        rows = [" ".join(line.split()) for line in (await trunks(*at)).stdout.splitlines()]
        assert "county emf20 3 of 4 1.2 s on" in rows
        assert {"t1:2 county barred busied - - - -", "t1:3 county barred made_busy - - - -"} < set(rows)
        assert "idle" not in " ".join(rows)

        await trunks("restore", "county", *at)
        assert (outgoing.groups["county"].made_busy, outgoing.trunks["t1:2"].in_service) == (False, True)

        passed = await trunks("test", "t1:1", *at)
        assert (passed.exit_code, passed.stdout.split()[-1]) == (0, "passed")
        r.gateway.plant.spans["t1"].cut(True)
        await r.until(lambda: not outgoing.trunks["t1:4"].in_service)
        failed = await trunks("test", "county", *at)
        assert (failed.exit_code, failed.stdout.count("failed: red alarm")) == (1, 4)
        assert "in_service" not in failed.stdout

        for words, message in [
            ("busy t1:1 t1:9", "there is no trunk t1:9"),
            ("busy city", "'city' is not a group"),
            ("make-busy t1:1", "make-busy takes a group"),
            ("busy", "busy needs a name"),
        ]:
            with pytest.raises(UserError, match=message):
                await trunks(*words.split(), *at)
        assert outgoing.trunks["t1:1"].service == "in_service"


@needs_pjsua2
async def test_the_token_comes_from_an_option_a_file_or_the_configuration(tmp_path):
    (tmp_path / "token").write_text("open-sesame\n")
    async with live(tmp_path, COUNTY, 'http.token = "file:token"', lines=0) as r:
        url, config = f"http://{r.gateway.http}/", tmp_path / "site.toml"
        config.write_text(f'{COUNTY}[http]\nlisten = "{r.gateway.http}"\ntoken = "file:token"')
        assert "t1:4" in (await trunks("--config", config)).stdout
        for token in ("open-sesame", f"file:{tmp_path}/token"):
            assert "t1:4" in (await trunks("--url", url, "--token", token)).stdout
        for token in ([], ["--token", "wrong"]):
            with pytest.raises(UserError, match="the token is missing or wrong"):
                await trunks("--url", url, *token)


async def test_a_gateway_that_is_not_running():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(UserError, match="no gateway answers"):
            await trunks("--url", f"127.0.0.1:{unheard.getsockname()[1]}")
