"""Each figure of a trunk, judged against a standard's section or the configuration."""

from collections.abc import Iterator

from keypulse.gateway.lab.grade.figures import Edge, Figures, Past, Response, Seizure
from keypulse.gateway.lab.grade.keying import MARGINS, NENA, Margin
from keypulse.gateway.lab.grade.recovery import SPARE, STEP
from keypulse.gateway.lab.grade.testcall import RANG, TONE_WAIT
from keypulse.gateway.lab.grade.verdict import OWN, Check, Verdict, check
from keypulse.gateway.service.config import Config
from keypulse.gateway.sides.spans.settings import DahdiSpan, SpanSettings
from keypulse.gateway.sides.trunks.formats import FormatName
from keypulse.gateway.sides.trunks.settings import GroupSettings
from keypulse.gateway.sides.trunks.timers import Timers
from keypulse.gateway.watch.decode.windows import WINDOWS

LOOP = 1.5
"""dB. With less return loss than this, the far end is looped."""
AUDIBLE = 45.0
"""dB. An echo that is further down needs no canceller."""
LOSS = (-3.0, 6.0)
LEAST_RETURN_LOSS = 6.0


def judge(figures: Figures, config: Config) -> list[Check]:
    group, span = config.groups[figures.group], config.spans[figures.trunk.partition(":")[0]]
    return [
        *_ending(figures, group.timers),
        *_winks(figures, group.timers),
        *_recovery(figures, group.timers),
        *_steadiness(figures, group.timers),
        *_test_call(figures),
        *_loss(figures),
        *_formats(figures, group),
        *_talk(figures, group.timers),
        *_echo(figures, span),
        *(_margin(MARGINS[name], edge) for name, edge in figures.margins.items()),
    ]


def needed_formats(format: FormatName) -> list[FormatName]:
    """An `emf20` group sends a call with one number as `emf10`."""
    return [format, "emf10"] if format == "emf20" else [format]


def missed(figures: Figures) -> list[Seizure]:
    """The seizures that got no wink, though the trunk had recovered and they waited long enough."""
    slowest = max((each.delay_ms or 0 for each in figures.rested()), default=0)
    explained = max(figures.slow_after_a_miss() or [0])
    return [
        each
        for each in figures.seizures[1:]
        if each.delay_ms is None
        and not (each.after is Past.NOTHING and each.rest_ms < explained)
        and each.waited_ms > slowest
        and (recovery := figures.recovery(each.after))
        and each.rest_ms >= recovery + SPARE
    ]


def _spread(values: list[int], usual: int) -> str:
    """A frame either way is the span's doing."""
    return f"{usual} ms" if max(values) - min(values) <= 20 else f"{min(values)} to {max(values)} ms"


def _ending(figures: Figures, timers: Timers) -> Iterator[Check]:
    if figures.fault:
        # Ringing after a rest that is shorter than the guard is this test's doing, and no fault.
        lost = any(not each.wink_ms and each.rest_ms >= timers.guard * 1000 for each in figures.seizures)
        verdict = Verdict.UNKNOWN if figures.rang and not lost else Verdict.FAIL
        yield Check("run", "stopped", "to its end", OWN, verdict, figures.fault)
    elif not figures.complete:
        yield Check("run", "interrupted", "to its end", OWN, Verdict.UNKNOWN, "the run was stopped")


def _winks(figures: Figures, timers: Timers) -> Iterator[Check]:
    if figures.wink_ms is None or figures.wink_delay_ms is None:
        return
    winks = [each for each in figures.rested() if each.wink_ms]
    delays, lengths = [each.delay_ms or 0 for each in winks], [each.wink_ms or 0 for each in winks]
    window = WINDOWS["wink delay"]
    yield check(
        "wink delay",
        _spread(delays, figures.wink_delay_ms),
        f"{min(window.high or 0, timers.wink_wait * 1000):g} ms or less",
        NENA,
        (
            max(delays) > timers.wink_wait * 1000,
            Verdict.FAIL,
            "the gateway gives up first; see timers.wink_wait",
        ),
        (max(delays) > (window.high or 0), Verdict.FAIL, "it is later than the standard allows"),
    )
    window = WINDOWS["wink"]
    outside = max(window.low - figures.wink_ms, figures.wink_ms - (window.high or 0))
    unusable = min(lengths) < timers.wink_min * 1000 or max(lengths) > timers.wink_max * 1000
    yield check(
        "wink",
        _spread(lengths, figures.wink_ms) + ", twice" * figures.second_wink,
        str(window),
        NENA,
        (figures.second_wink, Verdict.FAIL, "it winks a second time, when the gateway has begun its spill"),
        (
            unusable,
            Verdict.FAIL,
            "the gateway would not take it for a wink; see timers.wink_min and wink_max",
        ),
        (
            outside > STEP,
            Verdict.FAIL,
            "it is outside the standard's window, though the gateway would take it",
        ),
        (
            outside > 0,
            Verdict.WARN,
            "it is outside the standard's window by a frame, which may be the span's doing",
        ),
    )


def _recovery(figures: Figures, timers: Timers) -> Iterator[Check]:
    guard = round(timers.guard * 1000)
    for what, past, recovery in (
        ("recovery", Past.WINK, figures.recovery_ms),
        ("after a call", Past.CALL, figures.recovery_after_call_ms),
    ):
        if recovery is None or (past is Past.CALL and recovery <= (figures.recovery_ms or 0)):
            continue
        slow, late = recovery > max(guard, STEP), past in figures.winks_late
        yield check(
            what,
            f"{recovery} ms",
            f"{guard} ms or less",
            "timers.guard",
            (slow and late, Verdict.WARN, "a call that comes as the guard ends waits longer for its wink"),
            (slow, Verdict.FAIL, "a call that comes as the guard ends gets no wink (ATIS-0100034)"),
            (recovery + SPARE > guard, Verdict.WARN, f"the guard has less than {SPARE} ms to spare"),
        )


def _steadiness(figures: Figures, timers: Timers) -> Iterator[Check]:
    if slow := figures.slow_after_a_miss():
        guard = round(timers.longest_guard * 1000)
        yield check(
            "after a miss",
            f"{slow[0]} to {slow[1]} ms",
            f"{guard} ms or less",
            "timers.guard_max",
            (
                slow[0] >= guard,
                Verdict.FAIL,
                "one missed seizure would lead to another, and take the trunk out",
            ),
            (
                slow[1] > guard,
                Verdict.WARN,
                "one missed seizure might lead to another, and take the trunk out",
            ),
        )
    if figures.recovery_ms is not None:
        count = len(missed(figures))
        note = "a trunk that had recovered gave no wink"
        yield check(
            "missed", f"{count} of {len(figures.seizures)}", "none", NENA, (count, Verdict.FAIL, note)
        )
    if hits := figures.line_hits_ms:
        note = (
            "the far end's hook changed for less than timers.hit; look for a loose pair, or errors on the T1"
        )
        yield Check("line hits", f"{len(hits)}, to {max(hits)} ms", "none", OWN, Verdict.WARN, note)


def _test_call(figures: Figures) -> Iterator[Check]:
    limit, source = f"{Response.TONE} in {TONE_WAIT:g} s, and no answer", "NENA 03-002 2.2"
    if figures.test_call_skipped:
        yield Check("test call", "not sent", limit, source, Verdict.UNKNOWN, figures.test_call_skipped)
    if not (response := figures.test_call):
        return
    seconds = (figures.test_call_ms or 0) / 1000
    stays_out = "so the gateway cannot test a trunk back into service"
    yield check(
        "test call",
        f"{response} in {seconds:.1f} s" if response in (Response.TONE, Response.SILENCE) else response,
        limit,
        source,
        (response in RANG, Verdict.FAIL, f"it rings a call taker, {stays_out}"),
        (response is Response.OTHER_TONE, Verdict.FAIL, f"the tone is too faint or not 60 ipm, {stays_out}"),
        (
            response is Response.SILENCE and seconds < TONE_WAIT,
            Verdict.UNKNOWN,
            "a longer wait could ring a call taker; --ring waits the whole time",
        ),
        (response is Response.SILENCE, Verdict.FAIL, f"no tone comes, {stays_out}"),
    )


def _loss(figures: Figures) -> Iterator[Check]:
    if (loss := figures.loss_db) is not None:
        low, high = LOSS
        note = "the PSAP's tones are far from the tone plan's level; check the channel unit's gain"
        limit = f"{low:g} to {high:g} dB"
        yield check("loss", f"{loss:g} dB", limit, OWN, (not low <= loss <= high, Verdict.WARN, note))


def _formats(figures: Figures, group: GroupSettings) -> Iterator[Check]:
    needed = needed_formats(group.format)
    if not all(name in figures.formats for name in needed):
        return
    read = [name for name, works in figures.formats.items() if works]
    unread = [name for name in needed if name not in read]
    yield check(
        "formats",
        " ".join(read) or "none",
        " and ".join(needed),
        "format",
        (not read, Verdict.FAIL, "no bid came for any spill: the receiver or the ALI link is at fault"),
        (figures.keying, Verdict.FAIL, f"it reads only a spill that is {figures.keying} than the gateway's"),
        (unread, Verdict.FAIL, f"it does not read {' or '.join(unread)}"),
    )
    if figures.bids_at:
        key = f"{figures.bids_for}, " if figures.bids_for else ""
        ignores_keys = group.format == "emf20" and figures.bids_for == "callback"
        note = "it bids for the callback, so a key cannot tell apart callers who share one"
        measured = f"{key}{'after' if figures.bids_at == 'answer' else 'before'} the answer"
        yield check("bid", measured, "for the key, of two numbers", NENA, (ignores_keys, Verdict.WARN, note))


def _talk(figures: Figures, timers: Timers) -> Iterator[Check]:
    if figures.rings is not None:
        silent = not figures.rings, Verdict.FAIL, "a caller hears nothing until the answer"
        yield check("ringing", "heard" if figures.rings else "none", "heard", NENA, silent)
    if figures.answered is None:
        return
    limit = f"{timers.flash_min * 1000:g} to {timers.flash_max * 1000:g} ms"
    source = "timers.flash_min, flash_max"
    if (flash := figures.flash_ms) is None:
        note = "nobody flashed" if figures.answered else "nobody answered"
        yield Check("flash", "not seen", limit, source, Verdict.UNKNOWN, note)
        return
    window = WINDOWS["flash"]
    yield check(
        "flash",
        f"{flash} ms",
        limit,
        source,
        (
            not timers.flash_min <= flash / 1000 <= timers.flash_max,
            Verdict.FAIL,
            "it would start no transfer",
        ),
        (not window.low <= flash <= (window.high or 0), Verdict.WARN, f"{window.source} has {window}"),
    )


def _echo(figures: Figures, span: SpanSettings) -> Iterator[Check]:
    if figures.echo_floor_db is None:
        return
    tail, source = round(span.echo_tail * 1000), "echo_tail"
    if isinstance(span, DahdiSpan) and span.echo_canceller:
        tail, source = span.echo_taps // 8, "echo_taps"
    limit = f"{LEAST_RETURN_LOSS:g} dB down or more, and under {tail} ms"
    loss, delay = figures.echo_return_loss_db, figures.echo_delay_ms or 0
    unanswered = not figures.answered, Verdict.UNKNOWN, "nobody answered, and an answer can change the echo"
    if loss is None:
        masked = figures.echo_floor_db < AUDIBLE / 2, Verdict.UNKNOWN, "the line was too loud to measure"
        yield check("echo", f"none to {figures.echo_floor_db:g} dB", limit, source, masked, unanswered)
        return
    yield check(
        "echo",
        f"{loss:g} dB, {delay} ms",
        limit,
        source,
        (
            loss < LOOP,
            Verdict.WARN,
            "all that is sent comes back: the far end is looped, or the gains are high",
        ),
        (
            loss < AUDIBLE and delay >= tail,
            Verdict.FAIL,
            "it is too late to be cancelled, so callers will hear it",
        ),
        (loss < LEAST_RETURN_LOSS, Verdict.WARN, "the pair is badly matched, or the gains are high"),
        unanswered,
    )


def _margin(margin: Margin, edge: Edge) -> Check:
    def shown(value: float) -> str:
        return f"{abs(value) if margin.field in ('twist', 'offset') else value:g} {margin.unit}"

    def falls_short(needed: float | None) -> bool:
        return needed is not None and not margin.covers(edge.value, needed)

    should = "" if margin.should is None else f", and better {shown(margin.should)}"
    return check(
        margin.title,
        shown(edge.value) + "+" * edge.open,
        f"reaches {shown(margin.must)}{should}",
        margin.source,
        (
            edge.open and falls_short(margin.must),
            Verdict.UNKNOWN,
            "its range of levels is too narrow to tell",
        ),
        (falls_short(margin.must), Verdict.FAIL, "it would misread a spill that is within the standard"),
        (
            not edge.open and falls_short(margin.should),
            Verdict.WARN,
            "it has less in hand than a Bell R1 receiver",
        ),
    )
