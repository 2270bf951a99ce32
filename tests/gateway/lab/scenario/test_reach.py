"""What cannot be done against a running gateway is refused from its configuration alone."""

import pytest

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.scenario import Lab, ScenarioError
from keypulse.gateway.lab.scenario.script import load

CONFIG = """
routing.default = "county"
sip.listen = ["udp:127.0.0.1:5060"]
sip.conference.application = "sip:rooms@192.0.2.9"
ali.links = [{ listen = "tcp:127.0.0.1:4100", groups = ["county"] }]
routing.lost.url = "https://127.0.0.1:8443/lost"
recorders.recorder.uri = "sip:recorder@127.0.0.1:5070"
location.hosts = ["lis.example.net"]
spans.t1 = { type = "udp", listen = "127.0.0.1:4000", peer = "127.0.0.1:4001", impairments.loss = 3 }
spans.inner = { type = "loop" }
spans.card = { type = "dahdi" }
spans.crossed = { type = "dahdi", span = 2, crossover = 3 }
groups.county = { format = "emf20", trunks = ["t1:1-4"], make_busy_key = "card:24" }
groups.city = { format = "emf20", trunks = ["card:1-4"] }
groups.bench = { format = "emf20", trunks = ["crossed:1-4"] }
offices.town = { format = "cama", npa = "919", trunks = ["crossed:5"] }
offices.inside = { format = "fgd", trunks = ["inner:1"] }
"""
TANDEMS = {
    "north": 'circuits = { "t1:13-16" = 1 }, m3ua = "tcp-listen:127.0.0.1:2905"',
    "south": 'circuits = { "t1:17" = 1 }, m3ua = "tcp-listen:127.0.0.1:0"',
    "east": 'circuits = { "t1:18" = 1 }, m3ua = "tcp-listen:0.0.0.0:2906", allow = ["192.0.2.7"]',
}


@pytest.fixture
def config(tmp_path):
    codes = 'point_code = "1-1-1", peer_point_code = "2-2-2"'
    tandems = "".join(f"tandems.{name} = {{ {codes}, {rest} }}\n" for name, rest in TANDEMS.items())
    (path := tmp_path / "lab.toml").write_text(CONFIG + tandems)
    return path


def loaded(config, head, step):
    (path := config.with_name("mine.yaml")).write_text(f"{head}\nsteps:\n  - {step}\n")
    return load(path, config)


@pytest.mark.parametrize(
    ("head", "step", "line", "cause", "remedy"),
    [
        ("tandems: [west]", "west calls", 1, "has no tandem 'west'", "add [tandems.west]"),
        ("offices: [towne]", "towne calls", 1, "has no office 'towne'", "or use 'town'"),
        ("offices: {town: {format: fgd}}", "town calls", 1, "offices.town.format is cama", "change it there"),
        ("tandems: {north: {timers: {t7: 5}}}", "north calls", 1, "north.timers.t7 is 20", "change it"),
        ("tandems: {north: {layuot: esqk}}", "north calls", 1, "tandems.north.layuot", "mean layout?"),
        ("", "inside calls", 3, "spans.inner is a loop", 'type = "udp"'),
        ("", "city answers", 3, "spans.card leads to real equipment", "crossover"),
        ("", "county closes key", 3, "far end of county's key", "crossover"),
        ("", "bench closes key", 3, "has no make-busy key", "set groups.bench.make_busy_key"),
        ("", "bench sees: Alder", 3, "screens over TCP", "ali.listen"),
        ("", "south calls", 3, "tandems.south.m3ua has port 0", "write a port"),
        ("", "east calls", 3, "would turn the lab away", "add 127.0.0.1"),
        ("", "north blocks: 3-5", 3, "north has no CIC 5", "from 1 to 4"),
        ("", "crossed fails", 3, "spans.crossed has a real cable", "by hand"),
        ("", "crossed degrades: {loss: 6}", 3, "spans.crossed has a real cable", "by hand"),
        ("", "inner drops out: 1", 3, "spans.inner is a loop", 'type = "udp"'),
        ("", "t1 degrades: {loss: 6}", 3, "applies spans.t1.impairments.loss", "remove it there"),
        ("", "t1 degrades: {profile: bad-pair}", 3, "applies spans.t1.impairments.loss", "remove it there"),
        ("", "gateway tests: card:1", 3, "real equipment", "crossover"),
        ("", "gateway busies: t1:13", 3, "cannot be about 't1:13'", "did you mean"),
        ("", "gateway restarts", 3, "that it did not start", "leave out --against"),
        ("", "gateway reloads", 3, "that it did not start", "by hand"),
        ("phones: {a: {transport: tcp}}", "a calls", 3, "no tcp: address in sip.listen", "add one"),
        ("services: [ecrf]", "ecrf fails", 1, "routing.lost.url is HTTPS", "write http:"),
        ("services: [logger]", "logger fails", 1, "would not use logger", "set logging_service.url"),
        ("services: [recorder]", "recorder fails", 1, "only TCP", ";transport=tcp"),
        ("services: [bridge]", "bridge fails", 1, "is at 192.0.2.9", "point it at 127.0.0.1"),
        ("services: [lis]", "lis fails", 1, "would not use lis", "set location.hosts"),
    ],
)
def test_a_refusal_has_the_line_the_cause_and_the_remedy(config, head, step, line, cause, remedy):
    with pytest.raises(UserError) as caught:
        loaded(config, head, step)
    place, _, said = str(caught.value).partition(": ")
    assert place.endswith(f"mine.yaml:{line}")
    assert cause in said
    assert remedy in said


@pytest.mark.parametrize(
    ("head", "step"),
    [
        ("offices: {town: {format: cama, trunks: [elsewhere:1]}}", "town calls"),
        ("tandems: {north: {timers: {t7: 20}, point_code: 9-9-9}}", "north resets: 1-4"),
        ("", "bench answers"),
        ("", "crossed waits: 1"),
        ("", "t1 degrades: {noise: -45}"),
    ],
)
def test_what_the_lab_can_reach_is_taken(config, head, step):
    assert [each.text for each in loaded(config, head, step).steps] == [step]


def test_a_program_is_refused_before_anything_starts(config):
    with Lab(config) as lab:
        with pytest.raises(ScenarioError, match="has a real cable"):
            lab.span("crossed").fails()
        with pytest.raises(ScenarioError, match="has a real cable"):
            lab.use_line("channel-bank")
