"""A survey's report card: its checks, its tables and its JSON."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime

from keypulse.gateway.base.events import Json
from keypulse.gateway.lab.grade.advice import advise
from keypulse.gateway.lab.grade.checks import judge
from keypulse.gateway.lab.grade.desk import LinkFigures
from keypulse.gateway.lab.grade.figures import Figures
from keypulse.gateway.lab.grade.keying import MARGINS
from keypulse.gateway.lab.grade.links import dialect, judge_link
from keypulse.gateway.lab.grade.survey import Survey
from keypulse.gateway.lab.grade.verdict import Check, Verdict, worst

_TABLES = {
    "Supervision": (
        "run",
        "wink delay",
        "wink",
        "recovery",
        "after a miss",
        "missed",
        "line hits",
        "test call",
        "loss",
    ),
    "Calls": ("formats", "bid", "ringing", "after a call", "flash", "echo"),
    "The receiver's margins": tuple(margin.title for margin in MARGINS.values()),
}


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: dict[str, list[Check | None]]
    """By trunk or link."""

    @property
    def footnote(self) -> str | None:
        is_open = any(each and each.measured.endswith("+") for row in self.rows.values() for each in row)
        return "+ is as far as a spill could be taken, and it was still read." if is_open else None


@dataclass(frozen=True)
class Finding:
    """One check, for all the trunks of a group on which it came out alike."""

    where: str
    check: Check


class Card:
    def __init__(self, survey: Survey) -> None:
        self.config, self.rang = survey.config, survey.options.ring
        self.time = datetime.now(UTC)
        self.trunks, self.links = survey.trunks, survey.desk.links
        self.complete = all(each.complete for each in self.trunks)
        self.checks = {each.trunk: judge(each, self.config) for each in self.trunks}
        called = {each.group for each in self.trunks if each.formats}
        self.link_checks = {
            str(link.bound): list(judge_link(link))
            for link in self.links
            if any(map(link.settings.serves, called))
        }
        self.advice = advise(self.config, self.trunks, self.links)

    @property
    def verdict(self) -> Verdict:
        return worst(
            each for checks in (*self.checks.values(), *self.link_checks.values()) for each in checks
        )

    @property
    def summary(self) -> str:
        failed = sum(worst(checks) is Verdict.FAIL for checks in self.checks.values())
        finished = sum(each.complete for each in self.trunks)
        words = f"{failed} of {len(self.trunks)} trunks failed"
        if links := sum(worst(checks) is Verdict.FAIL for checks in self.link_checks.values()):
            words += f", and {links} of {len(self.link_checks)} ALI links"
        return f"{words}." if self.complete else f"Stopped with {finished} trunks finished. So far, {words}."

    @property
    def settings(self) -> str:
        return "\n\n".join("\n".join(each.toml()) for each in self.advice)

    def tables(self) -> Iterator[Table]:
        for title, names in _TABLES.items():
            yield from _table(title, names, self.checks)
        names = tuple(dict.fromkeys(each.what for checks in self.link_checks.values() for each in checks))
        yield from _table("ALI links", names, self.link_checks)

    def findings(self) -> Iterator[Finding]:
        for group in dict.fromkeys(each.group for each in self.trunks):
            own = [each.trunk for each in self.trunks if each.group == group]
            alike: dict[tuple[object, ...], list[tuple[str, Check]]] = defaultdict(list)
            for trunk in own:
                for each in self.checks[trunk]:
                    alike[each.what, each.limit, each.verdict, each.note].append((trunk, each))
            for cases in sorted(alike.values(), key=lambda cases: _order(cases[0][1])):
                whole = len(cases) == len(self.config.groups[group].channels)
                yield Finding(group if whole else _ranges(trunk for trunk, _ in cases), cases[0][1])
        yield from (Finding(link, each) for link, checks in self.link_checks.items() for each in checks)

    def to_json(self) -> Json:
        return {
            "time": self.time.isoformat(timespec="seconds"),
            "ok": self.complete and self.verdict is not Verdict.FAIL,
            "complete": self.complete,
            "rang": self.rang,
            "trunks": [self._trunk_json(each) for each in self.trunks],
            "links": [self._link_json(each) for each in self.links],
            "settings": self.settings,
        }

    def _trunk_json(self, figures: Figures) -> Json:
        return asdict(figures) | _judged(self.checks[figures.trunk])

    def _link_json(self, link: LinkFigures) -> Json:
        counts = {name: getattr(link, name) for name in ("other_bids", "heartbeats", "unreadable")}
        lengths = sorted({len(each.number) for each in link.samples})
        return {
            "link": str(link.bound),
            "dialect": dialect(link),
            "number_digits": lengths,
            "example": link.example,
            **counts,
            **_judged(self.link_checks.get(str(link.bound), [])),
        }


def _judged(checks: list[Check]) -> Json:
    return {"verdict": worst(checks) if checks else Verdict.UNKNOWN, "checks": list(map(asdict, checks))}


def _order(check: Check) -> tuple[int, int]:
    return [name for names in _TABLES.values() for name in names].index(check.what), -check.verdict.rank


def _table(title: str, names: Sequence[str], checks: dict[str, list[Check]]) -> Iterator[Table]:
    named = {row: {each.what: each for each in own} for row, own in checks.items()}
    if columns := [name for name in names if any(name in own for own in named.values())]:
        yield Table(title, columns, {row: [own.get(name) for name in columns] for row, own in named.items()})


def _ranges(trunks: Iterable[str]) -> str:
    """As `--trunk` takes them, such as `t1:1-3,7`."""
    runs: dict[str, list[list[int]]] = defaultdict(list)
    for span, _, digits in (trunk.partition(":") for trunk in trunks):
        if runs[span] and runs[span][-1][-1] == int(digits) - 1:
            runs[span][-1][1:] = [int(digits)]
        else:
            runs[span].append([int(digits)])
    return " ".join(
        f"{span}:" + ",".join("-".join(map(str, run)) for run in own) for span, own in runs.items()
    )
