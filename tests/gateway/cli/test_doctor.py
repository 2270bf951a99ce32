"""`keypulse doctor`, and that `run` gives its advice."""

import json
import re
import resource
import socket

import pytest

from keypulse.gateway.service.host import limits
from tests.e2e.live import FREE_PORTS, command, keypulse, service
from tests.gateway.rig import configure
from tests.peers import needs_pjsua2

SITE = """
[spans.t1]
type = "loop"
[groups.county]
format = "emf10"
trunks = ["t1:1-24"]
[routing]
default = "county"
"""


def write(folder, *changes):
    text = SITE + FREE_PORTS
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (path := folder / "keypulse.toml").write_text(text)
    return path


def allow_files(count):
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (count, count))}


async def faults(path, **options):
    async with command("doctor", "--json", path, **options) as ran:
        status = await ran.exit()
    found = {each["subject"]: each["text"] for each in json.loads(ran.output) if each["state"] == "fault"}
    assert status == bool(found)
    return found


@needs_pjsua2
async def test_with_no_configuration_it_describes_the_host():
    status, output = await keypulse("doctor")
    subjects = list(dict.fromkeys(line.split()[1] for line in output.splitlines()))
    assert subjects == ["python", "pjsua2", "codecs", "calls", "files", "memory", "vectors", "ports", "dahdi"]
    assert re.search(r"(?s)PJSIP 2\.\d+.*PCMU, PCMA, G722 are on.* \d+ a worker", output)
    assert status == 0


@needs_pjsua2
@pytest.mark.parametrize(
    ("subject", "old", "new", "advice"),
    [
        ("ports", '"127.0.0.1:0"', '"127.0.0.1:{taken}"', "http.listen: .* or choose another port"),
        ("codecs", "[sip]", '[sip]\ncodecs = ["EVS"]', "choose among .*PCMU"),
        ("dahdi", '"loop"', '"dahdi"\nspan = 99', "spans.t1: .*dahdi"),
        ("data", 'default = "county"', 'default = "county"\nfiles.numbers = "gone.csv"', "gone.csv"),
    ],
)
async def test_it_says_what_run_would(subject, old, new, advice, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        path = write(tmp_path, (old, new.format(taken=holder.getsockname()[1])))
        found = await faults(path)
        status, output = await keypulse("run", path)
    assert list(found) == [subject]
    assert re.search(advice, found[subject])
    assert (status, found[subject] in output) == (2, True), output


@needs_pjsua2
async def test_too_few_files_are_named_and_the_advised_number_is_enough(tmp_path):
    path = write(tmp_path, ("[sip]", "[sip]\ncalls_per_worker = 1"))
    advice = (await faults(path, **allow_files(40)))["files"]
    async with command("run", path, **allow_files(40)) as ran:
        assert await ran.exit() == 2
    assert ran.output.rstrip().endswith(advice)
    enough = allow_files(int(re.search(r"ulimit -n (\d+)", advice)[1]))
    async with service(path, **enough) as ran:
        assert "WARNING" not in ran.output


@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/site/gateway", "site/memory.max"), ("4:memory:/site", "memory/site/memory.limit_in_bytes")],
)
def test_a_control_groups_memory_limit_counts(membership, file, tmp_path, monkeypatch):
    files = {"self/cgroup": membership, "meminfo": "MemAvailable:  8000000 kB\n", file: "max\n"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "PROC", tmp_path)
    monkeypatch.setattr(limits, "CGROUPS", tmp_path)
    assert limits.memory(configure(SITE)).text.startswith("8,192 MB can be had")
    (tmp_path / file).write_text("100000000\n")
    short = limits.memory(configure(SITE))
    assert (short.state, short.text[:6], "container" in short.text) == ("warning", "100 MB", True)
