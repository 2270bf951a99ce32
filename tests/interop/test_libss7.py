"""Whole calls between our circuits and libss7, the ISUP that Asterisk uses."""

import subprocess
from pathlib import Path

import pytest

from keypulse.gateway.calls.legs import Answered, Progress, Released
from keypulse.gateway.sides.tandem import isup
from keypulse.gateway.sides.tandem.circuit import State
from keypulse.gateway.sides.tandem.iam import Iam
from keypulse.gateway.sides.tandem.isup import Type
from keypulse.sip.caller import Caller, Service
from tests import peers
from tests.gateway.sides.tandem.rig import CALLBACK, ESRD, WIRELESS, Rig, plain, ranged

JURISDICTION = 0xC4


class Libss7:
    def __init__(self, process):
        self.rig = Rig(reset=False)
        self.heard = []
        self._process = process
        self._passed = 0

    def exchange(self, *commands):
        """Passes messages both ways until none is left, and returns what libss7 made of ours."""
        commands, said = list(commands), []
        while commands := commands + self._ours():
            print(commands.pop(0), file=self._process.stdin, flush=True)
            while line := self._process.stdout.readline().strip():
                if line.startswith("tx "):
                    self.heard.append(bytes.fromhex(line[3:]))
                    self.rig.receive(self.heard[-1])
                else:
                    said.append(line.removeprefix("event "))
        return said

    def _ours(self):
        waiting, self._passed = self.rig.sent[self._passed :], len(self.rig.sent)
        return [f"rx {isup.encode(message).hex()}" for message in waiting]


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    peers.library("ss7", "libss7-dev")
    built = tmp_path_factory.mktemp("libss7") / "peer"
    source = Path(__file__).with_name("libss7_peer.c")
    subprocess.run([peers.program("cc", "gcc"), source, "-o", built, "-lss7"], check=True)
    return built


@pytest.fixture
def far(program):
    with subprocess.Popen([program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        far = Libss7(process)
        far.rig.link(True)
        assert far.exchange() == ["GRS 1-4"] * 2
        yield far


def test_libss7_reads_our_wireless_call(far):
    seizure = far.rig.dial(WIRELESS, "9195550111")
    assert far.exchange() == [
        f"IAM called=9195550111 calling={CALLBACK} category=224 oli=61 digits={ESRD} type=13 scheme=0"
    ]
    assert far.rig.events[-2:] == [Progress(ringing=True, audio=True), Answered()]
    far.rig.do("release", seizure, 16)
    assert far.exchange() == ["REL cause=16"]
    assert far.rig.state(1) is State.IDLE


def test_we_read_its_wireless_call(far):
    rig = far.rig
    far.exchange("iam 2")
    seizure = rig.arrived[0].seizure
    iam = Iam.read(seizure.iam, rig.settings)
    assert (iam.called, iam.category, iam.charge.digits) == ("911", 0xE0, "9195550143")
    assert iam.caller(rig.settings) == Caller(
        callback="9195550142", key="9192110144", service=Service.WIRELESS
    )
    assert seizure.iam[JURISDICTION] == bytes.fromhex("195955")
    rig.do("progress", seizure, Progress(ringing=False, audio=True))
    rig.do("progress", seizure, Progress(ringing=True, audio=True))
    rig.do("answer", seizure)
    assert far.exchange() == ["ACM", "CPG", "ANM"]
    assert far.exchange("rel 2") == ["RLC"]
    assert rig.events == [Released(17)]


def test_it_resets_and_blocks_our_circuits(far):
    assert set(far.exchange("grs 1")) == {"GRA 1-4"}
    assert set(far.exchange("cgb 1")) == {"CGBA 1-4"}
    assert [cic for cic, circuit in far.rig.group.circuits.items() if circuit.free] == [3, 4]


def test_it_takes_our_doubled_blocking_and_unblocking(far):
    for alarm, name in (True, "CGB"), (False, "CGU"):
        for cic in range(1, 5):
            far.rig.group.alarm(cic, alarm, 0)
        far.rig.settle()
        assert far.exchange() == [f"{name} 1-4"] * 2
        assert far.rig.group.deadline is None


def test_it_answers_a_query_with_the_bytes_that_we_do_and_knows_a_validation_test(far):
    """It can send neither, its CVR has no parameters, and it has no CRM."""
    query = ranged(Type.CQM, range(1, 5))
    ours = Rig()
    ours.receive(query)
    assert far.exchange(f"rx {isup.encode(query).hex()}") == ["CQM 1-4"]
    assert far.heard[-1] == isup.encode(ours.sent[-1])
    assert far.exchange(f"rx {isup.encode(plain(Type.CVT, 2)).hex()}") == ["CVT"]
