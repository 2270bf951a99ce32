"""`keypulse scenario`, the pytest fixture, and their examples in the manual."""

import re
import socket
import subprocess
import sys

from lxml import etree, html

from keypulse.gateway.lab.scenario.equipment import Gateway, Span
from keypulse.gateway.lab.scenario.phone import Phone
from keypulse.gateway.lab.scenario.psap import CallTaker
from keypulse.gateway.lab.scenario.script import library, load
from keypulse.gateway.lab.scenario.steps import steps_of
from keypulse.gateway.lab.scenario.switches import EndOffice, FarTandem
from tests.e2e.live import free_udp_port, keypulse, service
from tests.manual import DOCS, example
from tests.peers import needs_pjsua2

PAGE = DOCS / "scenarios.md"
PATIENT = ("--patience", 120)
WRECK = """\
services: [logger]
steps:
  - t1 degrades: {return_loss: 12}
  - north calls: {callback: 919-555-0160, continuity: yes}
  - larkfield calls: {callback: 919-555-0161}
  - county receives: KP 40 9195550160 STP
  - gateway shows: t1:1
    return_loss: 12
  - logger receives: CallStartLogEvent
  - gateway alarms: none
  - gateway busies: t1:1
  - gateway busies: county
  - north fails
  - t1 fails
  - county flashes
"""
"""Its last step fails, and leaves the lab to mend the rest."""


def free_tcp_port():
    with socket.create_server(("127.0.0.1", 0)) as sock:
        return sock.getsockname()[1]


@needs_pjsua2
async def test_the_first_scenario_passes_and_fails_with_a_wrong_expectation(tmp_path):
    right, wrong = tmp_path / "poison.yaml", tmp_path / "wrong.yaml"
    right.write_text(text := example(PAGE, "poison.yaml"))
    wrong.write_text(text.replace("KP 40 9195550142", "KP 40 9195550199"))
    line = text[: text.index("KP 40")].count("\n") + 1
    outputs = ("--junit", tmp_path / "out.xml", "--report", tmp_path / "reports")
    status, output = await keypulse("scenario", right, wrong, *outputs, *PATIENT)

    assert status == 1, output
    assert "ok    poison" in output
    assert f"{wrong}:{line}: county receives: KP 40 9195550199" in output
    assert re.search(r"expected: spill KP 40 9195550199 .*\n  seen:     spill KP 40 9195550142 ", output)
    assert "|-- seize -> t1:1" in output

    suite = etree.parse(tmp_path / "out.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures"), suite.get("errors")) == ("2", "1", "0")
    assert [(case.get("name"), case.get("line"), len(case)) for case in suite] == [
        ("poison", None, 0),
        ("wrong", str(line), 1),
    ]
    passed, failed = (html.parse(tmp_path / "reports" / f"{name}.html") for name in ("poison", "wrong"))
    steps = len(load(right).steps)
    assert passed.findtext(".//h2") == f"{steps} of {steps} passed"
    assert failed.findtext(".//h2") == f"1 of {steps} passed"
    assert "Signal: set-up on t1:1" in failed.xpath("//h3/text()")
    assert {"Ladder", "Signal: set-up on t1:1", "Signal: flash on t1:1"} <= {*passed.xpath("//h3/text()")}


@needs_pjsua2
async def test_a_scenario_can_aim_at_a_running_gateway(tmp_path):
    logger = (
        '[logging_service]\nurl = "http://127.0.0.1:8001/v2/LogEvents"\nagency = "example.org"\nretry = 0.1\n'
    )
    config = example(PAGE, "lab.toml") + logger
    for port in "4000", "4001", "5060", "5080":
        config = config.replace(f":{port}", f":{free_udp_port()}")
    for port in "4100", "8911", "2905", "8001":
        config = config.replace(f":{port}", f":{free_tcp_port()}")
    (path := tmp_path / "lab.toml").write_text(config)
    (scenario := tmp_path / "poison.yaml").write_text(example(PAGE, "poison.yaml"))

    status, output = await keypulse("scenario", scenario, "--against", path)
    assert (status, output[:12]) == (1, "ERROR poison"), output
    assert "is it running?" in output

    (wreck := tmp_path / "wreck.yaml").write_text(WRECK)
    async with service(path) as gateway:
        status, output = await keypulse("scenario", wreck, scenario, "--against", path, *PATIENT)
        verdicts = re.findall(r"(?m)^(?:ok|FAIL|ERROR) +\w+|county flashes$", output)
        assert (status, verdicts) == (1, ["FAIL  wreck", "county flashes", "ok    poison"]), output
        call, *earlier = await gateway.get("/api/calls")
        assert (await gateway.get("/api/trunks"))[0]["service"] == "in_service"
    assert [(each["callback"], bool(each["ended"])) for each in earlier] == [
        ("9195550161", True),
        ("9195550160", True),
    ]
    assert (call["callback"], call["transfers"][0]["outcome"]) == ("9195550142", "answered")


@needs_pjsua2
def test_the_fixture_runs_the_python_example(tmp_path):
    (tmp_path / "test_call.py").write_text(example(DOCS / "python.md", "test_call.py"))
    arguments = ["--disable-plugin-autoload", "-p", "keypulse.gateway.lab.pytest_plugin"]
    ran = subprocess.run([sys.executable, "-m", "pytest", *arguments], cwd=tmp_path, capture_output=True)
    assert b"1 passed" in ran.stdout, ran.stdout.decode()


async def test_a_mistake_in_one_file_runs_none(tmp_path):
    (path := tmp_path / "mine.yaml").write_text("steps:\n  - county anwsers\n")
    message = f"{path}:2: county has no step 'anwsers'; did you mean 'answers'?\n"
    assert await keypulse("scenario", "call", path) == (2, message)


async def test_junit_never_overwrites_a_scenario(tmp_path):
    (path := tmp_path / "mine.yaml").write_text(text := example(PAGE, "poison.yaml"))
    status, output = await keypulse("scenario", "--junit", path, "call")
    assert (status, path.read_text()) == (2, text)
    assert "looks like a scenario" in output


def test_the_page_names_every_step_and_every_shipped_scenario():
    steps = {
        step for kind in (Phone, CallTaker, FarTandem, EndOffice, Gateway, Span) for step in steps_of(kind)
    }
    text = PAGE.read_text()
    assert [name for name in [*steps, *library()] if not re.search(rf"`{name}[`:]", text)] == []
