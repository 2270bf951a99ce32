"""The report: one HTML file that needs no network and runs no script."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from keypulse.gateway.base.events import Json
from keypulse.gateway.watch.evidence import summary
from keypulse.gateway.watch.evidence.bundle import Evidence
from keypulse.gateway.watch.evidence.diagnosis import findings, rungs
from keypulse.gateway.watch.evidence.diagram import ladder
from keypulse.gateway.watch.evidence.markup import Child, Element, tag
from keypulse.gateway.watch.evidence.page import POLICY as POLICY
from keypulse.gateway.watch.evidence.page import page, table
from keypulse.gateway.watch.evidence.pcap import pcap
from keypulse.gateway.watch.evidence.reading import reading, signal_svg
from keypulse.gateway.watch.evidence.tape import Tape, to_wav

_VERDICTS = {True: ("pass", "✓ pass"), False: ("fail", "✗ FAIL"), None: ("faint", "– not run")}


@dataclass(frozen=True)
class Check:
    label: str
    passed: bool | None
    """None if it was not run."""
    detail: str = ""


def report(calls: Sequence[Evidence], *, title: str | None = None, checks: Sequence[Check] = ()) -> str:
    """Blocks while it measures the audio. It never holds a conversation."""
    return page(title or "Keypulse call report", _checks(checks) if checks else None, map(_call, calls))


def _checks(checks: Sequence[Check]) -> Element:
    passed = sum(check.passed is True for check in checks)
    rows = ((_verdict(check.passed), check.label, tag("pre", check.detail)) for check in checks)
    return tag(
        "section", tag("h2", f"{passed} of {len(checks)} passed"), table(["", "Check", "Detail"], rows)
    )


def _call(evidence: Evidence) -> Element:
    call = evidence.call
    facts = ([tag("dt", name), tag("dd", value)] for name, value in summary.facts(call).items())
    capture = _data("application/vnd.tcpdump.pcap", pcap(call))
    return tag(
        "section",
        tag("h2", f"Call from {summary.caller(call)}"),
        tag("ol.findings", map(_finding, found)) if (found := findings(call)) else None,
        tag("div.beside", tag("dl", facts), tag("pre.screen", call["ali"]) if call.get("ali") else None),
        tag("h3", "Ladder"),
        tag("div.wide.roomy", ladder(call)),
        tag("div.cramped", table(["ms", "From, to", "What"], map(_rung, rungs(call)))),
        map(_tape, (tape for tape in evidence.tapes if tape.kind != "conversation")),
        tag("h3", "Messages"),
        tag("p", tag("a", "SIP and M3UA as a pcap file", href=capture, download=f"call-{call['id']}.pcap")),
        (_message(rung) for rung in rungs(call) if rung.get("raw")),
    )


def _finding(finding: Json) -> Element:
    return (
        tag("li.fail", finding["text"])
        if finding["grave"]
        else tag("li.warning", f"Warning: {finding['text']}")
    )


def _rung(rung: Json) -> Sequence[Child]:
    """The ladder as a table, for a screen too narrow for its lanes."""
    ends = [rung["party"], "Keypulse"][:: 1 if rung["inbound"] else -1] if rung["kind"] == "signal" else []
    mark = tag("span.warning", f"{summary.mark(rung)} ") if rung["findings"] else None
    return str(rung["ms"]), " → ".join(ends), [mark, f"{rung.get('protocol', '').upper()} {rung['label']}"]


def _tape(tape: Tape) -> Iterator[Child]:
    yield tag("h3", f"Signal: {tape.kind} on {tape.trunk}")
    wide, narrow = (_data("image/svg+xml", signal_svg(tape, narrow=each)) for each in (False, True))
    picture = tag("img", src=wide, alt="Hook states and spectrogram")
    yield tag("picture", tag("source", media="(max-width: 760px)", srcset=narrow), picture)
    yield tag("audio", controls="", src=_data("audio/wav", to_wav([tape])))
    if rows := reading(tape)["summary"]:
        yield tag("div.measured", table(["What", "Measured", "Window", "Source", ""], map(_measured, rows)))


def _measured(row: Json) -> Sequence[Child]:
    extremes = " to ".join(dict.fromkeys(f"{row[end]:g}" for end in ("least", "most")))
    return row["what"], f"{extremes} {row['unit']}", row["window"], row["source"], _verdict(row["ok"])


def _message(rung: Json) -> Element:
    way = "from" if rung["inbound"] else "to"
    heading = f"{rung['ms']:>6} ms  {rung['protocol'].upper():4} {rung['label']}  ({way} {rung['party']})"
    return tag("details", tag("summary", heading), tag("pre", rung["raw"]))


def _verdict(passed: bool | None) -> Element:
    style, words = _VERDICTS[passed]
    return tag(f"span.{style}", words)


def _data(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
