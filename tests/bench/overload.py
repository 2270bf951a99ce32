"""The defaults against an ideal tandem, and blocking against Erlang B: `python -m tests.bench.overload`."""

from keypulse.gateway.cli.columns import columns
from keypulse.gateway.lab.sizing import erlang_b, erlangs_for
from keypulse.gateway.lab.study import plan
from keypulse.gateway.lab.study.trial import run
from keypulse.gateway.sides.spans.psap import PsapSettings

SEEDS = range(1, 6)
SETUP = 2.3
"""Seconds of each call that are its wink, its spill and the PSAP's release."""


def against_the_ideal(recovery):
    psap = PsapSettings(audio="silence", recovery=recovery)
    policies = plan.NO_GUARD, plan.DEFAULTS, plan.ideal(psap)
    runs = [[run(plan.Surge(psap=psap, seed=seed), policy) for policy in policies] for seed in SEEDS]
    legacy, defaults, ideal = zip(*runs, strict=True)

    def share(results):
        ratios = [each.answered / best.answered for each, best in zip(results, ideal, strict=True)]
        return f"{min(ratios):.1%} to {max(ratios):.1%}"

    def lost(results):
        return max(each.trunks_lost for each in results)

    return [recovery, lost(legacy), share(legacy), lost(defaults), share(defaults)]


def against_erlang_b(load):
    psap = PsapSettings(audio="silence", answer_after=0)
    surge = plan.Surge(psap=psap, load=load, talk=30, abandon=0, minutes=1440 / load)
    result, erlangs = run(surge, plan.DEFAULTS), load * erlangs_for(8) * (surge.talk + SETUP) / surge.talk
    return [f"{erlangs:.2f}", result.offered, f"{result.blocking:.2%}", f"{erlang_b(erlangs, 8):.2%}"]


if __name__ == "__main__":
    headings = ["RECOVERY", "NO GUARD: MOST LOST", "OF IDEAL", "DEFAULTS: MOST LOST", "OF IDEAL"]
    print(columns(headings, map(against_the_ideal, (0.2, 0.7, 1.5, 2, 3))), end="\n\n", flush=True)
    print(columns(["ERLANGS", "CALLS", "BLOCKED", "ERLANG B"], map(against_erlang_b, (1, 2, 10))))
