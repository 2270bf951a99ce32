import json

import pytest
from typer.testing import CliRunner

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli.main import build
from keypulse.gateway.lab.sizing import erlang_b, erlangs_for
from keypulse.gateway.lab.study import plan
from keypulse.gateway.lab.study.plan import Surge
from keypulse.gateway.lab.study.trial import run
from keypulse.gateway.sides.spans.psap import PsapSettings
from tests import ROOT

EXAMPLE = ROOT / "deploy" / "county" / "keypulse.toml"


@pytest.fixture(autouse=True)
def nothing_is_logged(caplog):
    """A gateway only logs a callback that raises."""
    yield
    assert not caplog.get_records("call")


def surge(psap=None, **event):
    return Surge(psap=PsapSettings(audio="silence", **psap or {}), **event)


def study(*arguments, **options):
    return CliRunner(**options).invoke(build(["study"]), ["study", *arguments], catch_exceptions=False)


APPENDIX_C = surge({"recovery": 2}, abandon=0)
APPENDIX_D = surge({"recovery": 2, "answer": False}, patience=20, talk=20, minutes=5)


@pytest.mark.parametrize(("event", "ending"), [(APPENDIX_C, "answered"), (APPENDIX_D, "abandoned")], ids="CD")
def test_the_group_collapses_as_in_the_appendix_and_with_the_defaults_does_not(event, ending):
    legacy, defaults = run(event, plan.NO_GUARD), run(event, plan.DEFAULTS)
    assert set(legacy.outcomes) == {ending, "busy", "failed"}
    assert (legacy.trunks_lost, legacy.in_service[-1]) == (8, 0)
    assert (defaults.trunks_lost, min(defaults.in_service)) == (0, 8)


@pytest.mark.parametrize("recovery", [0.2, 1.3, 2, 3])
def test_the_defaults_lose_no_trunk_and_keep_up_with_an_ideal_tandem(recovery):
    event = surge({"recovery": recovery}, minutes=10)
    defaults, ideal = run(event, plan.DEFAULTS), run(event, plan.ideal(event.psap))
    assert (defaults.trunks_lost, defaults.wrong_digits, ideal.wink_failures) == (0, 0, 0)
    assert defaults.answered >= 0.95 * ideal.answered > 50


def test_blocking_agrees_with_erlang_b():
    # A call has its trunk for its talk, and for the 2.3 s of its wink and spill and the PSAP's release.
    event = surge({"answer_after": 0}, trunks=3, load=5, talk=15, minutes=160, abandon=0)
    result = run(event, plan.DEFAULTS)
    expected = erlang_b(5 * erlangs_for(3) * (15 + 2.3) / 15, 3)
    assert result.offered > 1400
    assert result.blocking == pytest.approx(expected, abs=0.035)
    assert result.blocking == pytest.approx(result.erlang_b, abs=0.025)


@pytest.mark.parametrize(
    ("psap", "noise", "wink_failures"),
    [
        ({"disconnect": 2.5}, None, True),
        ({"wink_delay": 3.5}, None, False),
        ({"wink_length": 0.12}, None, False),
        ({"wink_misses": 0.1}, None, True),
        ({"line_hits": 30}, None, False),
        ({}, -30, False),
    ],
    ids=str,
)
def test_a_faulty_psap_still_gets_its_calls_with_the_right_digits(psap, noise, wink_failures):
    result = run(surge(psap, noise=noise, talk=15, minutes=2), plan.DEFAULTS)
    assert result.answered > 25
    assert (result.in_service[-1], result.wrong_digits, bool(result.wink_failures)) == (8, 0, wink_failures)


def test_faults_past_the_limits_show_in_the_figures():
    def under(psap=None, **event):
        return run(surge(psap, minutes=1, **event), plan.DEFAULTS)

    assert under({"wink_length": 0.05}).answered == under({"wink_delay": 6}).answered == 0
    assert under({"call_takers": 2}, talk=600, load=100).answered == 2
    assert under(noise=-3).wrong_digits > 0
    assert under({"line_hits": 120, "hit_length": 0.2, "wink_delay": 2}).wrong_digits > 0


def test_the_seed_decides_the_result():
    first, again, other = (
        run(
            surge({"line_hits": 5, "wink_misses": 0.2}, minutes=1, trunks=30, load=2, seed=seed),
            plan.DEFAULTS,
        )
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert first.in_service[0] == 30


@pytest.mark.parametrize(("charset", "full"), [("utf-8", "█"), ("ascii", "#")])
def test_the_command_prints_a_table_a_plot_and_its_progress(charset, full):
    ran = study("--minutes", "1", "--trunks", "2", "--compare", 'hunt="most-idle"', charset=charset)
    assert 'hunt="most-idle"' in ran.stdout
    assert "OF IDEAL" in ran.stdout
    assert f"{full * 40}  2" in ran.stdout
    assert ran.stderr.splitlines()[-1] == "run 6 of 6: ideal tandem"


def test_the_command_sweeps_and_compares_a_sites_group():
    sweep = ["--recovery", "1", "--recovery", "3", "--minutes", "1", "--load", "1"]
    first, second = json.loads(study(str(EXAMPLE), *sweep, "--psap", "call_takers=0", "--json").stdout)
    assert [each["event"]["psap"]["recovery"] for each in (first, second)] == [1, 3]
    assert first["results"][-2]["policy"].startswith("group ")
    assert {result["answered"] for result in second["results"]} == {0}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--psap", "line_hit=2"], "did you mean line_hits"),
        (["--psap", "wink"], "--psap: cannot read 'wink'"),
        (["--compare", "timers.guard=99"], "timers.guard: must be less than or equal to 30"),
        (["--load", "nan"], "load: must be a finite number"),
        (["--trunks", "0"], "trunks: must be greater"),
        ([str(EXAMPLE), "--group", "nowhere"], "there is no group nowhere"),
    ],
)
def test_a_mistake_is_named_before_any_run(arguments, message):
    with pytest.raises(UserError, match=message):
        study(*arguments)
