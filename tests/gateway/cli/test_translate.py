"""`keypulse translate` and `call --invite` on captures, and the scenario that is made of one."""

import json
import os
import pty
import subprocess
from contextlib import suppress

import pytest
from typer.testing import CliRunner

from keypulse import load_config, translate, translate_all
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli.main import build
from keypulse.gateway.lab.scenario.runner import run_all
from keypulse.gateway.lab.scenario.script import load
from keypulse.gateway.service.translation import read_saved
from tests import ROOT
from tests.e2e.live import KEYPULSE
from tests.gateway.directory.captures.wire import invite, pcap, request, response, udp
from tests.gateway.watch.decode import test_capture as media
from tests.peers import needs_pjsua2
from tests.sip.content.build import pidf, point

APP = build(["translate", "call"])
COUNTY = ROOT / "deploy" / "county" / "keypulse.toml"
ONE, TWO = invite(), invite("9195550177", "Oakhaven", "two@example.com")
BOTH = pcap(map(udp, [ONE, TWO, ONE, response(TWO, 488, "Not Acceptable Here")]))


def run(*arguments, **options):
    return CliRunner().invoke(APP, list(map(str, arguments)), catch_exceptions=False, **options).stdout


@pytest.fixture
def path(tmp_path):
    (tmp_path / "calls").write_bytes(BOTH)
    return tmp_path / "calls"


def test_each_call_is_a_line_of_json_with_the_keys_of_a_saved_invite(path, tmp_path):
    first, second = map(json.loads, run("translate", path, "--json").splitlines())
    assert second.pop("capture") == {
        "time": "2027-01-15T08:00:00.010Z",
        "source": "192.0.2.1:5062",
        "destination": "192.0.2.2:5080",
        "transport": "udp",
        "cut": None,
        "hops": 1,
        "status": 488,
        "outcome": "got 488 Not Acceptable Here",
    }
    assert (first["callback"], second["callback"], "1204 OAKHAVEN AVE" in second["ali"]) == (
        "9195550142",
        "9195550177",
        True,
    )
    assert second.keys() == json.loads(run("translate", "-", "--json", input=TWO)).keys()
    assert json.loads(run("translate", path, "--json", "--call-id", "tw"))["spill"] == second["spill"]


def test_a_call_is_shown_under_what_became_of_it(path):
    assert run("translate", path, "--call-id", "two").splitlines()[:5] == [
        "call-id      two@example.com",
        "time         2027-01-15T08:00:00.010Z",
        "path         192.0.2.1:5062 -> 192.0.2.2:5080 over UDP",
        "in the file  got 488 Not Acceptable Here",
        "callback     9195550177",
    ]
    assert run("translate", "-", "--list", input=BOTH).splitlines() == [
        "one@example.com  2027-01-15T08:00:00.000Z  from +19195550142  got no response",
        "two@example.com  2027-01-15T08:00:00.010Z  from +19195550177  got 488 Not Acceptable Here",
    ]


@pytest.mark.parametrize(
    "command", ["translate {} --wav {}.out", "translate {} --scenario {}.out", "call 127.0.0.1:9 --invite {}"]
)
def test_what_takes_one_call_asks_which(path, command):
    with pytest.raises(UserError, match=r"pick one .* with --call-id:\n  one@.*\n  two@"):
        run(*(word.format(path) for word in command.split()))
    assert list(path.parent.iterdir()) == [path]


def test_no_output_replaces_the_file(path):
    saved = path.rename(path.with_name("a.invite.sip"))
    for option, output in ("--wav", saved), ("--scenario", saved), ("--scenario", path.with_name("a.yaml")):
        with pytest.raises(UserError, match="would be written over"):
            run("translate", saved, "--call-id", "one", option, output)
    assert saved.read_bytes() == BOTH


def test_from_python(path, caplog):
    config = load_config(COUNTY)
    assert [(each.record.callback, each.capture.status) for each in translate_all(str(path), config)] == [
        ("9195550142", None),
        ("9195550177", 488),
    ]
    assert [each.record.sip_call_id for each in translate_all(BOTH, config, call_id="t")] == [
        "two@example.com"
    ]
    assert not caplog.text
    assert translate(BOTH, config).record.callback == "9195550142"
    assert "has several calls, and the first was taken" in caplog.text
    assert read_saved(path, "two").get("Call-ID") == "two@example.com"
    assert "neither a location" in translate(b"nonsense", config).record.warnings[-1]
    with pytest.raises(UserError, match="no call"):
        translate(pcap([]), config)


def test_a_long_read_has_a_bar_on_a_terminal(path):
    path.write_bytes(BOTH + pcap([udp(b"\x80" + bytes(1400))])[24:] * 6000)
    ours, theirs = pty.openpty()
    command, environment = [KEYPULSE, "translate", path, "--list"], os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
            while more := terminal.read(4096):
                shown += more
        assert len(process.stdout.readlines()) == 2
    assert b"Reading" in shown
    assert b"8.7 MB" in shown


def scenario(folder, name, packets):
    (file := folder / f"{name}.pcap").write_bytes(pcap(packets))
    run("translate", file, "--scenario", folder / f"{name}.yaml")
    return load(folder / f"{name}.yaml")


@needs_pjsua2
def test_a_captured_call_becomes_a_scenario_that_passes(tmp_path):
    first = invite(street='Elm #2: "O\'Hara"', call_id="a #b: {c}", Authorization="Digest secret")
    moving = {"Geolocation": "<cid:m@example.com>", "Content_ID": "<m@example.com>"}
    update = request(
        first,
        "UPDATE",
        2,
        body=pidf(point("35.8 -78.7"), "GPS"),
        Content_Type="application/pidf+xml",
        **moving,
    )
    info = request(first, "INFO", 3, body=b"Signal=7\r\n", Content_Type="application/dtmf-relay")
    talk = [
        (0, udp(first)),
        (0.5, udp(response(first, 200))),
        *media.events("#1"),
        (2, udp(update)),
        (3, udp(info)),
        (4, udp(request(first, "BYE", 1, back=True))),
    ]
    wrong_number = invite(To="<sip:5550199@example.com>").replace(
        b"urn:service:sos", b"sip:5550199@example.com"
    )
    scripts = [
        scenario(tmp_path, "talk", talk),
        scenario(tmp_path, "cancel", map(udp, [ONE, request(ONE, "CANCEL", 1)])),
        scenario(tmp_path, "wrong", [udp(wrong_number)]),
    ]
    talked, cancelled, refused = ([step.text for step in script.steps] for script in scripts)
    assert talked[1] == "county receives: KP 40 9195550142 ST KP xxxxxxxxxx ST"
    assert talked[3] == 'county sees: [919-555-0142, 1204 ELM #2: "O\'HARA"]'
    assert [step.partition(": {")[0] for step in talked[6:]] == [
        "caller dials: #1",
        "caller moves",
        "county bids",
        "county sees: [919-555-0142, 35.800000, 78.700000]",
        "caller dials: 7",
        "county hangs up",
        "caller is released",
        "gateway is idle",
    ]
    assert "a #b: {c}" in scripts[0].about
    assert b"secret" not in (tmp_path / "talk.invite.sip").read_bytes()
    assert ("gateway records: {outcome: abandoned}" in cancelled, refused[1]) == (True, "caller gets: 404")
    for script in scripts:
        script.lab.patience = 120
    assert [result.explain() for result in run_all(scripts, jobs=3) if result.error] == []


def test_keys_that_were_sounded_are_dialled_and_the_next_call_s_are_not(tmp_path):
    later = [*media.call("two", 10), *media.events("99", 11)]
    (file := tmp_path / "a.pcap").write_bytes(pcap([*media.call(), *media.packets(media.KEYS), *later]))
    run("translate", file, "--call-id", "one", "--scenario", tmp_path / "a.yaml")
    assert [step.text for step in load(tmp_path / "a.yaml").steps if "dials" in step.text] == [
        "caller dials: *11"
    ]
