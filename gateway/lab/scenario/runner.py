"""Runs scripts, side by side, and puts each outcome as text, as JUnit XML and as a report."""

import textwrap
import time
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass, field

from lxml import etree
from lxml.builder import E

from keypulse.gateway.base.ladder import printable
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.scenario.script import Script, Step
from keypulse.gateway.lab.scenario.steps import StepError
from keypulse.gateway.watch.evidence.bundle import Evidence
from keypulse.gateway.watch.evidence.report import Check, report


@dataclass
class Result:
    script: Script
    seconds: float = 0
    began: bool = False
    """Its gateway and its parties started."""
    done: int = 0
    """How many steps held."""
    error: Exception | None = None
    evidence: list[Evidence] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.script.path.stem

    @property
    def step(self) -> Step:
        """The one that did not hold."""
        return (
            self.script.steps[self.done] if self.began else Step(1, "the lab starts", self.script.lab.start)
        )

    @property
    def verdict(self) -> str:
        """ERROR is a run that could not be judged, such as one whose gateway did not start."""
        return "ok" if not self.error else "FAIL" if isinstance(self.error, StepError) else "ERROR"

    @property
    def reason(self) -> str:
        expected = isinstance(self.error, StepError | UserError)
        return _clean(str(self.error) if expected else "".join(traceback.format_exception(self.error)))

    def explain(self) -> str:
        """The line, expected against seen, and each call's ladder."""
        place = printable(f"{self.script.path}:{self.step.line}: {self.step.text}")
        return "\n".join([place, textwrap.indent(self.reason, "  "), *getattr(self.error, "__notes__", ())])

    def html(self) -> str:
        checks = [
            Check(
                printable(f"line {step.line}: {step.text}"),
                index < self.done if index <= self.done else None,
                self.reason if index == self.done else "",
            )
            for index, step in enumerate(self.script.steps)
        ]
        title = ": ".join(filter(None, [self.name, self.script.about]))
        return report(self.evidence, title=printable(title), checks=checks)


def run_all(scripts: Sequence[Script], jobs: int, *, evidence: bool = False) -> Iterator[Result]:
    """In the order in which they finish."""
    with ThreadPoolExecutor(jobs) as pool:
        runs = [pool.submit(run, script, evidence=evidence) for script in scripts]
        try:
            yield from (each.result() for each in as_completed(runs))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for script in scripts:
                script.lab.close()


def run(script: Script, *, evidence: bool = False) -> Result:
    result, began = Result(script), time.monotonic()
    with script.lab as lab:
        try:
            lab.start()
            result.began = True
            for step in script.steps:
                step.perform()
                result.done += 1
        except Exception as error:
            result.error = error
        result.seconds = time.monotonic() - began
        with suppress(UserError):
            result.evidence = lab._evidence() if evidence else []
    return result


def junit(results: Sequence[Result]) -> bytes:
    verdicts = [result.verdict for result in results]
    suite = E.testsuite(
        *map(_test_case, results),
        name="keypulse",
        tests=str(len(results)),
        failures=str(verdicts.count("FAIL")),
        errors=str(verdicts.count("ERROR")),
        skipped="0",
        time=f"{sum(result.seconds for result in results):.3f}",
    )
    return etree.tostring(E.testsuites(suite), encoding="UTF-8", xml_declaration=True, pretty_print=True)


def _test_case(result: Result) -> etree._Element:
    name, file = printable(result.name), printable(str(result.script.path))
    case = E.testcase(classname="scenario", name=name, file=file, time=f"{result.seconds:.3f}")
    if result.error:
        message = printable(f"line {result.step.line}: {result.step.text}")
        case.set("line", str(result.step.line))
        case.append(E("failure" if result.verdict == "FAIL" else "error", result.explain(), message=message))
    return case


def _clean(text: str) -> str:
    return "\n".join(map(printable, text.splitlines()))
