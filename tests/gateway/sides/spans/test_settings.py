import pytest
from typer.testing import CliRunner

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli.main import build
from keypulse.gateway.sides.spans.system_conf import system_conf
from tests import ROOT
from tests.gateway.rig import COUNTY, configure

CARD = COUNTY.replace('"loop"', '"dahdi"')
SAMPLES = ROOT / "deploy" / "dahdi"


def test_the_sample_system_conf_is_the_one_that_check_prints():
    ran = CliRunner().invoke(build(["check"]), ["check", str(SAMPLES / "keypulse.toml"), "--system-conf"])
    assert (ran.exit_code, ran.stdout) == (0, (SAMPLES / "system.conf").read_text())


def test_system_conf_follows_each_setting():
    more = """
    [spans.t1]
    span = 2
    first_channel = 32
    crossover = 3
    framing = "d4"
    coding = "ami"
    timing = 1
    build_out = 2
    tx_on_hook = "0101"
    rx_off_hook = "0xxx"
    echo_canceller = "mg2"
    [tandems.north]
    m3ua = "tcp-listen:127.0.0.1:0"
    point_code = "1-1-1"
    peer_point_code = "2-2-2"
    circuits = { "t1:10,21-23" = 1 }
    """
    assert [line for line in system_conf(configure(CARD, more)).splitlines() if line[:1].isalpha()] == [
        "span=2,1,2,d4,ami",
        "cas=32-40,42-51,55:0101",
        "bchan=41,52-54",
        "echocanceller=mg2,32-55",
        "span=3,0,2,d4,ami",
        "cas=56-64,66-75,79:1000",
        "bchan=65,76-78",
    ]


def test_software_spans_need_no_system_conf():
    with pytest.raises(UserError, match='type = "dahdi"'):
        system_conf(configure(COUNTY))


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        ('spans.t1.tx_on_hook = "00"', "write four of 0 and 1"),
        ("spans.t1.tx_off_hook = 1111", "in quotes"),
        ('spans.t1.tx_off_hook = "0011"', "differ in A or B"),
        ('spans.t1.rx_off_hook = "xxxx"', "such as 1xxx"),
        ('[spans.t1]\nframing = "d4"\nrx_off_hook = "1111"', 'set rx_off_hook = "11xx"'),
        ("spans.t1.crossover = 1", "name another port"),
        ("[spans.t1]\nspan = 2\nfirst_channel = 5\ncrossover = 1", "before channel 1"),
        ('spans.t2.type = "dahdi"', "spans.t2.span: DAHDI span 1 is already spans.t1.span"),
        (
            'spans.t2 = { type = "dahdi", span = 2, first_channel = 24 }',
            "spans.t2.first_channel: its channels",
        ),
        ("spans.t1.impairments.loss = 3", "impairments"),
    ],
)
def test_a_mistake_names_its_fix(layer, message):
    with pytest.raises(UserError, match=message):
        configure(CARD, layer)
