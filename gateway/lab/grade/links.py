"""What the bids on an ALI link showed, judged against its configured dialect."""

from collections.abc import Iterator
from dataclasses import asdict

from keypulse.gateway.base.events import Json
from keypulse.gateway.lab.grade.desk import LinkFigures
from keypulse.gateway.lab.grade.verdict import Check, Verdict, check

_UNHEARD = "check its cable, and that the PSAP connects to it"
_NOISE = "check its speed and framing, and that a bid ends in CR"


def dialect(link: LinkFigures) -> Json:
    """The settings that the bids showed. Trunks that are numbered out of order show no `first_trunk`."""
    if not (layout := link.layout):
        return {}
    found = asdict(layout)
    if layout.trunk_digits and not layout.numbers_trunks(link.samples):
        found["first_trunk"] = "none"
    elif layout.trunk_digits and len(firsts := layout.first_trunks(link.samples)) == 1:
        found["first_trunk"] = firsts.pop()
    return found


def judge_link(link: LinkFigures) -> Iterator[Check]:
    if not link.samples:
        yield check(
            "bids",
            "none of ours",
            "one for each call",
            "NENA 03-002 2.1.1",
            (link.fault, Verdict.FAIL, link.fault or ""),
            (not link.received, Verdict.WARN, f"nothing came on it; {_UNHEARD}"),
            (
                not link.other_bids and not link.heartbeats,
                Verdict.FAIL,
                f"nothing on it was readable; {_NOISE}",
            ),
            (True, Verdict.WARN, "it is alive, and no bid on it was for a number that was sent"),
        )
        return
    found = dialect(link)
    if not found:
        note = f"no layout fits every bid, such as {link.example}"
        yield Check(
            "bids", "unknown layout", "number, position, trunk, check", "NENA 03-002 2.3", Verdict.FAIL, note
        )
    for name, value in found.items():
        configured = getattr(link.settings, name)
        fault = not _suits(name, value, configured), Verdict.FAIL, f"it bids as in {link.example}"
        yield check(name, str(value), "unset" if configured is None else str(configured), name, fault)


def _suits(name: str, found: object, configured: object) -> bool:
    """The gateway learns a numbering that is not set, and can do without one, or without the check."""
    if name == "first_trunk":
        return configured in (found, None, "none")
    return found == configured or (found, configured) == ("verify", "ignore")
