"""Fuzzes the project's parsers with atheris, for exceptions and for cost. Run it as `make fuzz`."""

import argparse
import hashlib
import multiprocessing
import re
import sys
from pathlib import Path

from tests import ROOT
from tests.fuzz import engine
from tests.fuzz.judge import Judge
from tests.fuzz.targets import TARGETS, ordinary

OUTPUT = ROOT / "build" / "fuzz"


class Findings:
    """Keeps one input for each fault: the costliest, or else the shortest."""

    def __init__(self, judge, folder):
        self.kept = {}
        self.highest_cost = 0.0
        self._judge, self._folder = judge, folder

    def examine(self, data):
        verdict = self._judge.examine(data)
        self.highest_cost = max(self.highest_cost, verdict.cost)
        path, rank = self._folder / str(verdict.finding), (verdict.cost, -len(data))
        if verdict.finding and (path not in self.kept or rank > self.kept[path][0]):
            self.kept[path] = rank, verdict.detail
            path.write_bytes(data)
        return verdict.cost


def fuzz(name, seconds):
    """Whether the run was clean."""
    target, folder = TARGETS[name], OUTPUT / name
    corpus, found, log = folder / "corpus", folder / "findings", folder / "log"
    for each in corpus, found:
        each.mkdir(parents=True, exist_ok=True)
    for seed in target.seeds():
        (corpus / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    # Each is tried again, and comes back if it is not yet fixed.
    for path in list(found.iterdir()):
        path.rename(corpus / hashlib.sha1(path.read_bytes()).hexdigest())
    judge = Judge(target.run, ordinary, most=target.most)
    findings = Findings(judge, found)
    options = [
        *(f"-max_total_time={seconds}", f"-max_len={target.longest}", f"-artifact_prefix={found}/"),
        # The engine's own limit on one input is by the wall clock, so it is put out of reach.
        *("-timeout=86400", "-entropic_scale_per_exec_time=1", str(corpus)),
    ]
    status = _supervise(target, judge.unit, findings, options, log)
    done = re.search(r"^#(\d+)\s+DONE\s+cov: (\d+)", log.read_text(errors="replace"), re.MULTILINE)
    if status or not done:
        print(f"{name}: the fuzzer ended early, with status {status}; see {log}")
    else:
        print(
            f"{name}: {int(done[1]):,} inputs in {seconds} s reached {done[2]} edges. The highest cost was"
            f" {findings.highest_cost:.1f} readings of an INVITE. Findings: {len(findings.kept)}"
        )
    for path, (_, detail) in findings.kept.items():
        print(f"\n{path}\n{detail}")
    return bool(done) and not status and not findings.kept


def _supervise(target, unit, findings, options, log):
    """Runs the engine, judges what it nominates, and returns its exit status."""
    ours, theirs = multiprocessing.Pipe()
    with log.open("w") as output, theirs:
        child = multiprocessing.get_context("fork").Process(
            target=engine.fuzz, args=(target, unit, theirs, options, output), daemon=True
        )
        child.start()
    try:
        while True:
            ours.send(findings.examine(ours.recv_bytes()))
    except (EOFError, ConnectionError):
        child.join()
    return child.exitcode


def replay(name, path):
    verdict = Judge(TARGETS[name].run, ordinary, most=TARGETS[name].most).examine(path.read_bytes())
    print(f"{name}: {verdict.detail or f'no finding, at {verdict.cost:.1f} readings of an INVITE'}")
    return not verdict.finding


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"{', '.join(TARGETS)}; all by default")
    parser.add_argument("--seconds", type=int, default=60, help="for each target; 60 by default")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="judge this one input, and do not fuzz")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.targets if name not in TARGETS]:
        parser.error(f"{unknown[0]} is not a target; choose from {', '.join(TARGETS)}")
    if arguments.seconds < 1:
        parser.error("--seconds must be at least 1")
    sys.stdout.reconfigure(line_buffering=True)
    clean = [
        replay(name, arguments.replay) if arguments.replay else fuzz(name, arguments.seconds)
        for name in arguments.targets or TARGETS
    ]
    return 0 if all(clean) else 1


if __name__ == "__main__":
    sys.exit(main())
