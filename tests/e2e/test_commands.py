"""The installed command, as a user runs it."""

import json
import os
import re
import shutil
import signal
import socket
from contextlib import suppress

import pytest

from keypulse.gateway.directory.ali.client import AliClient
from keypulse.gateway.lab.phone import open_phone
from keypulse.gateway.watch.decode import wav
from keypulse.sip.caller import Caller, Location
from tests import ROOT
from tests.e2e.live import FREE_PORTS, command, free_udp_port, keypulse, service
from tests.gateway.rig import CALLBACK, COUNTY, HOME
from tests.interop import spandsp
from tests.peers import needs_pjsua2

EXAMPLE = ROOT / "deploy/county"
FAST = COUNTY.replace('format = "emf20"', 'format = "emf20"\ntiming = "fast"')


def write(folder, text):
    (folder / "keypulse.toml").write_text(text)
    return folder / "keypulse.toml"


@needs_pjsua2
async def test_demo_once_shows_the_ladder_and_the_screen():
    status, output = await keypulse("demo", "--once")
    assert status == 0, output
    assert re.search(
        r"(?s)INVITE.*seize.*wink 250 ms.*KP 40 9195550100 ST KP 919511\d{4} ST.*200 OK.*BYE", output
    )
    assert "| 12 ALDER LN" in output


@needs_pjsua2
async def test_the_demo_moves_off_a_taken_port_and_stays_up_for_the_next_call():
    with socket.socket(type=socket.SOCK_DGRAM) as squatter:
        with suppress(OSError):
            squatter.bind(("127.0.0.1", 5060))
        async with command("demo") as demo:
            await demo.expect("Port 5060 is taken")
            address = (await demo.expect(r"Dial sip:911@(\S+)"))[1]
            status, output = await keypulse("call", address, "--from", "(202) 555-0142", "--talk", 0)
            assert (status, "Answered" in output) == (0, True)
            await demo.expect(r"\| 202-555-0142")
            demo.process.send_signal(signal.SIGINT)
            assert await demo.exit() == 0
            assert "Traceback" not in demo.output


async def test_translate_prints_json_and_writes_a_spill_that_spandsp_reads(tmp_path):
    status, output = await keypulse(
        "translate", EXAMPLE / "calls/wireless.sip", "--json", "--wav", tmp_path / "a.wav"
    )
    result = json.loads(output)
    assert (status, result["callback"], result["pani"], result["group"]) == (
        0,
        "9195550185",
        "9195110000",
        "county",
    )
    assert result["spill"] == "KP 40 9195550185 ST KP 9195110000 ST"
    assert {"lat": 35.8012, "lon": -78.6931, "uncertainty_m": 18, "civic": {}}.items() <= result[
        "location"
    ].items()
    assert ("919-555-0185" in result["ali"], result["warnings"]) == (True, [])
    assert "".join(spandsp.mf_rx(wav.read(tmp_path / "a.wav")[0])) == result["spill"].replace(" ", "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["translate", "absent.sip"], "absent.sip: cannot be read"),
        (["translate", EXAMPLE / "numbers.csv"], "is neither a SIP INVITE nor an XML document"),
        (["check", EXAMPLE / "numbers.csv"], "is not valid TOML"),
        (["call", "--at", "north"], "is not a position"),
        (["psap", EXAMPLE / "keypulse.toml"], "a loop span has its own PSAP"),
    ],
)
async def test_a_mistake_gets_a_message_and_no_traceback(arguments, message):
    status, output = await keypulse(*arguments)
    assert (status, message in output, "Traceback" in output) == (2, True, False), output


async def test_check_warns_of_timers_below_the_standards(tmp_path):
    assert "warning" not in (await keypulse("check", write(tmp_path, COUNTY)))[1]
    status, output = await keypulse("check", write(tmp_path, COUNTY + "[groups.county.timers]\nguard = 0.5"))
    assert (status, "warning: groups.county.timers.guard: is under" in output) == (0, True)


async def test_a_taken_port_names_the_file_the_key_and_the_fix(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        path = write(
            tmp_path,
            COUNTY + FREE_PORTS.replace('["tcp:127.0.0.1:0', f'["tcp:127.0.0.1:{taken.getsockname()[1]}'),
        )
        status, output = await keypulse("run", path)
    assert status == 2
    assert re.fullmatch(rf"{path}: ali\.listen: .*\n", output)


@needs_pjsua2
async def test_run_psap_and_call_make_a_call_across_a_udp_span(tmp_path):
    span = f'type = "udp"\nlisten = "127.0.0.1:{free_udp_port()}"\npeer = "127.0.0.1:{free_udp_port()}"'
    path = write(tmp_path, FAST.replace('type = "loop"', span) + FREE_PORTS)
    async with service(path) as gateway, command("psap", path, "--ali", gateway.ali, "--manual") as psap:
        while {trunk["state"] for trunk in await gateway.get("/api/trunks")} != {"idle"}:
            pass
        async with command(
            "call", gateway.sip, "--invite", EXAMPLE / "calls/wireless.sip", "--talk", 200
        ) as call:
            await psap.expect(r"t1:1 ringing: KP 40 9195550185 ST KP 9195110000 ST\n(?s:.*)LAT \+35.801200")
            psap.process.stdin.write(b"answer\n")
            await call.expect("200 OK")
            psap.process.stdin.write(b"t1:1 hangup\n")
            assert await call.exit() == 0
            assert "ended by the far end" in call.output
        [record] = await gateway.get("/api/calls")
        assert (record["callback"], record["trunk"], record["outcome"]) == ("9195550185", "t1:1", "answered")
        assert {"sip", "line", "mf", "ali"} <= {event.get("protocol") for event in record["events"]}
        assert "9195550185" not in gateway.output


@needs_pjsua2
async def test_a_key_survives_kill_9_and_is_not_issued_again(tmp_path):
    path = write(tmp_path, FAST + FREE_PORTS)
    async with open_phone() as phone:
        async with service(path) as gateway:
            assert (
                await phone.call(f"sip:{gateway.sip}", Caller(callback=CALLBACK, location=HOME)).outcome()
                == 200
            )
            gateway.process.kill()
        async with service(path) as gateway:
            call = phone.call(
                f"sip:{gateway.sip}", Caller(callback="9195550142", location=Location(lat=1, lon=2))
            )
            await call.changes.until(lambda: call.statuses)
            client = AliClient(gateway.ali)
            screens = [(await client.bid(key)).text for key in ("9195110000", "9195110001")]
            await client.close()
    assert "919-555-0100" in screens[0]
    assert "12 ALDER LN" in screens[0]
    assert "919-555-0142" in screens[1]


@needs_pjsua2
async def test_the_example_county_runs_reloads_with_a_call_up_and_drains(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "county")
    path, numbers = folder / "keypulse.toml", folder / "numbers.csv"
    subscribers = 'subscribers = "subscribers.csv"\n'
    rest = re.sub(r"\[sip\]\nlisten = .*", "", path.read_text()).replace(f"[ali]\n{subscribers}", "")
    path.write_text(FREE_PORTS + subscribers + rest)
    caller, rows = Caller(callback="2025550142"), numbers.read_text()
    async with service(path) as gateway, open_phone() as phone:

        async def place():
            call = phone.call(f"sip:{gateway.sip}", caller)
            await call.changes.until(lambda: call.statuses or call.ended)
            return call, (await gateway.get("/api/calls"))[0]["esn"]

        first, esn = await place()
        assert esn == "101"
        numbers.write_text(rows + "2025550142,,999\n")
        gateway.process.send_signal(signal.SIGHUP)
        await gateway.expect(r"not reloaded(?s:.*)numbers.csv")
        numbers.write_text(rows + "2025550142,,102\n")
        gateway.process.send_signal(signal.SIGHUP)
        await gateway.expect(r"INFO reloaded")
        second, esn = await place()
        assert esn == "102"
        second.hang_up()
        with (folder / "subscribers.csv").open("a") as file:
            file.write("2025550142,Heron Boatyard,20,Kestrel St,,Tern Lake,NC,BUSN,301\n")
        gateway.process.send_signal(signal.SIGHUP)
        await gateway.expect(r"INFO reloaded: .*5 subscribers")
        third, esn = await place()
        assert esn == "301"
        third.hang_up()
        client = AliClient(gateway.ali)
        assert "KESTREL BAKERY\nSUBSCRIBER RECORD:\n214 N KESTREL ST" in (await client.bid("9195550165")).text
        await client.close()
        await gateway.expect("INFO manual query for 9195550165")

        gateway.process.terminate()
        await gateway.expect("draining")
        assert (await gateway.get("/healthz"))["ready"] is False
        assert await phone.call(f"sip:{gateway.sip}", caller).outcome() == 503
        assert (await first.outcome(), first.ended) == (200, None)
        first.hang_up()
        assert await gateway.exit() == 0


@needs_pjsua2
async def test_systemd_hears_of_readiness_life_and_stopping(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0keypulse-{os.getpid()}")
        environment = os.environ | {"NOTIFY_SOCKET": f"@keypulse-{os.getpid()}", "WATCHDOG_USEC": "60000000"}
        async with service(write(tmp_path, COUNTY + FREE_PORTS), env=environment) as gateway:
            assert {manager.recv(64), manager.recv(64)} == {b"READY=1", b"WATCHDOG=1"}
            gateway.process.terminate()
            assert (manager.recv(64), await gateway.exit()) == (b"STOPPING=1", 0)
