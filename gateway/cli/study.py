"""`keypulse study`: compares trunk settings in a simulated mass-calling event."""

import json
import sys
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.base.tomlfile import validate
from keypulse.gateway.cli.columns import columns
from keypulse.gateway.lab.study import plan, trial
from keypulse.gateway.lab.study.plan import Policy, Surge
from keypulse.gateway.lab.study.trial import Result
from keypulse.gateway.service.config import load_config

_USUAL = Surge()
_OF_A_SITE = {"hunt", "busy_percent", "finish_abandoned", "timing", "timers"}


def study(
    file: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="Compare a group of this configuration too.")
    ] = None,
    group: Annotated[str | None, typer.Option(help="Which group of CONFIG; by default the first.")] = None,
    trunks: Annotated[
        int | None, typer.Option(help=f"Trunks; by default the group's, or {_USUAL.trunks}.")
    ] = None,
    recovery: Annotated[
        list[float] | None,
        typer.Option(
            help="Seconds from a release until the PSAP can wink; by default 2. Repeat for a sweep."
        ),
    ] = None,
    load: Annotated[float, typer.Option(help="A multiple of the P.01 traffic.")] = _USUAL.load,
    minutes: Annotated[float, typer.Option(help="How long the event lasts.")] = _USUAL.minutes,
    talk: Annotated[float, typer.Option(help="Mean seconds of talk.")] = _USUAL.talk,
    abandon: Annotated[float, typer.Option(help="The share who hang up within 3 s.")] = _USUAL.abandon,
    patience: Annotated[float, typer.Option(help="Seconds that the rest wait.")] = _USUAL.patience,
    noise: Annotated[float | None, typer.Option(help="Noise on the span, in dBm0.")] = None,
    psap: Annotated[
        list[str] | None, typer.Option(help="Faults of the PSAP, such as 'call_takers=4, line_hits=2'.")
    ] = None,
    compare: Annotated[
        list[str] | None, typer.Option(help="A row with these settings, such as 'timers.guard=2'.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same figures.")] = _USUAL.seed,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    policies = [plan.NO_GUARD, plan.HALF_REMOVAL, plan.SHORT_GUARD, plan.DEFAULTS]
    policies += [Policy(text, _settings("--compare", text)) for text in compare or []]
    size = _USUAL.trunks
    if file:
        site, size = _site(file, group)
        policies.append(site)
    elif group:
        raise UserError("--group needs a CONFIG")
    faults: Json = {"audio": "silence", "recovery": 2.0} | _settings("--psap", ", ".join(psap or []))
    event = {"load": load, "minutes": minutes, "talk": talk, "abandon": abandon, "patience": patience}
    event |= {"trunks": size if trunks is None else trunks, "seed": seed}
    surges = [
        validate(Surge, {**event, "noise": noise, "psap": faults | {"recovery": seconds}}, "study", Path())
        for seconds in recovery or [faults["recovery"]]
    ]
    for policy in policies:
        plan.configure(surges[0], policy)
    studies = list(_run(surges, policies))
    if as_json:
        print(json.dumps([_to_json(*each) for each in studies], indent=2))
    else:
        print("\n\n\n".join(_describe(*each) for each in studies))


def _settings(option: str, text: str) -> Json:
    try:
        settings: Json = tomllib.loads(f"all = {{{text}}}")["all"]
    except tomllib.TOMLDecodeError:
        fix = (
            "write KEY=VALUE as in the configuration, each key once, with commas between and words in quotes"
        )
        raise UserError(f"{option}: cannot read {text!r}; {fix}") from None
    return settings


def _site(file: Path, name: str | None) -> tuple[Policy, int]:
    groups = load_config(file).groups
    name = name or next(iter(groups), None)
    if name not in groups or not name:
        raise UserError(
            f"{file}: there is no group {name or 'to study'}; it has {', '.join(groups) or 'none'}"
        )
    return Policy(f"group {name}", groups[name].model_dump(include=_OF_A_SITE)), len(groups[name].channels)


def _run(surges: Sequence[Surge], policies: Sequence[Policy]) -> Iterator[tuple[Surge, list[Result]]]:
    """Shows a bar on a terminal, and a line for each run elsewhere."""
    console, runs = Console(stderr=True), len(surges) * (len(policies) + 1)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Calling", total=runs * trial.READINGS)
        numbers = iter(range(1, runs + 1))
        for surge in surges:
            results = []
            for policy in (*policies, plan.ideal(surge.psap)):
                if not console.is_terminal:
                    print(f"run {next(numbers)} of {runs}: {policy.name}", file=sys.stderr)
                results.append(trial.run(surge, policy, lambda: bar.advance(task)))
            yield surge, results


def _to_json(surge: Surge, results: list[Result]) -> Json:
    return {
        "event": surge.model_dump(),
        "results": [vars(result) | {"blocking": result.blocking} for result in results],
    }


def _describe(surge: Surge, results: list[Result]) -> str:
    title = (
        f"{results[0].offered} calls in {surge.minutes:g} minutes to {surge.trunks} trunks, "
        f"{surge.load:g} times the engineered load. The PSAP recovers in {surge.psap.recovery:g} s."
    )
    return "\n\n".join([title, _table(results), _plot(surge, results)])


def _table(results: list[Result]) -> str:
    ideal = results[-1].answered
    return columns(
        ["SETTINGS", "ANSWERED", "OF IDEAL", "BLOCKED", "NO WINK", "TRUNKS LOST", "WRONG DIGITS", "GUARD"],
        (
            [
                result.policy,
                result.answered,
                f"{result.answered / ideal:.0%}" if ideal else None,
                f"{result.blocking:.1%}",
                result.wink_failures,
                result.trunks_lost,
                result.wrong_digits,
                f"{result.guard:g} s",
            ]
            for result in results
        ),
    )


def _plot(surge: Surge, results: list[Result]) -> str:
    levels = "·▁▂▃▄▅▆▇█" if "utf" in sys.stdout.encoding.lower() else "._-:=+*%#"

    def level(trunks: int) -> str:
        return levels[max(trunks * (len(levels) - 1) // surge.trunks, 1) if trunks else 0]

    axis = "0" + f"{surge.minutes:g} min".rjust(trial.READINGS - 1)
    rows = ([each.policy, "".join(map(level, each.in_service)), each.in_service[-1]] for each in results)
    return columns(["TRUNKS IN SERVICE", axis, "AT THE END"], rows)
