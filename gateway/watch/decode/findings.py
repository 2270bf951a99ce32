"""What a recording holds, as JSON and as lines for a terminal."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from keypulse.dsp.analysis import Tone
from keypulse.dsp.events import SAMPLE_RATE, Detect, samples
from keypulse.gateway.base.events import Json
from keypulse.gateway.watch.decode.channel import Channel, spell
from keypulse.gateway.watch.decode.windows import WINDOWS, Measurement, measure, summarise

_TURN = samples(2)
"""A pause in typing after which the other side's text may come between."""


def to_json(channels: Sequence[Channel]) -> Json:
    """`mf`, `dtmf` and `text` cover all channels, with one that only repeats another left out."""
    measurements, distinct = measure(channels), _distinct(channels)
    return {
        "mf": "\n".join(channel.mf for channel in distinct if channel.mf),
        "dtmf": "\n".join(channel.dtmf for channel in distinct if channel.dtmf),
        "text": "\n".join(text for _, _, text in _turns(distinct)),
        "ok": all(each.ok for each in measurements),
        "seconds": max(len(channel.pcm) for channel in channels) / SAMPLE_RATE if channels else 0,
        "channels": [
            {
                "name": c.name,
                "mf": c.mf,
                "dtmf": c.dtmf,
                "text": c.text,
                "tones": list(map(_tone_json, c.tones)),
            }
            for c in channels
        ],
        "summary": summarise(measurements),
        "measurements": [each.to_json() for each in measurements],
    }


def describe(channels: Sequence[Channel]) -> list[str]:
    distinct = _distinct(channels)
    heard = sorted(_heard(distinct), key=lambda row: row[0])
    if not heard:
        return ["No MF, DTMF, call-progress tone or TTY text was found."]
    lines = _table([["TIME", "CHANNEL", "SIGNAL", "HEARD"], *([_seconds(at), *rest] for at, *rest in heard)])
    if measurements := measure(distinct):
        lines += ["", *_table(list(_tone_rows(distinct, measurements)))]
        lines += ["", *_table(list(_summary_rows(measurements)))]
    return lines


def _distinct(channels: Sequence[Channel]) -> list[Channel]:
    """Many recorders write one signal to both channels."""
    first: dict[tuple[str, ...], Channel] = {}
    for channel in channels:
        first.setdefault((channel.text, channel.dtmf, *(tone.symbol for tone in channel.tones)), channel)
    return list(first.values())


def _turns(channels: Sequence[Channel]) -> Iterator[tuple[int, str, str]]:
    """Each stretch of one side's text: when it starts, its channel, and the text."""
    typed = []
    for channel in channels:
        began = previous = -_TURN
        for at, character in channel.characters:
            began, previous = at if at - previous >= _TURN else began, at
            typed.append((began, channel.name, character))
    for name, turn in groupby(sorted(typed, key=lambda each: each[:2]), key=lambda each: each[1]):
        starts, _, characters = zip(*turn, strict=True)
        yield starts[0], name, "".join(characters)


def _heard(channels: Sequence[Channel]) -> Iterator[tuple[int, str, str, str]]:
    for channel in channels:
        for detector in (Detect.MF, Detect.DTMF):
            for tones in channel.sequences(detector):
                yield tones[0].start, channel.name, str(detector.name), spell(tones)
        yield from ((at, channel.name, "event", number) for at, number in channel.events())
        for symbol, run in groupby(channel.tones, key=lambda tone: tone.symbol):
            first, *more = run
            if first.detector is Detect.PROGRESS:
                yield first.start, channel.name, "tone", f"{symbol}, {len(more) + 1} × {_ms(first.length)} ms"
    for at, name, text in _turns(channels):
        yield from ((at, name, "TTY", line) for line in text.splitlines())


def _tone_rows(channels: Sequence[Channel], measurements: Sequence[Measurement]) -> Iterator[list[str]]:
    yield ["TIME", "CHANNEL", "TONE", "GAP ms", "LENGTH ms", "LEVELS dBm0", "FREQUENCIES Hz", "OUTSIDE"]
    tones = {(channel.name, tone.start): tone for channel in channels for tone in channel.tones}
    for place, group in groupby(measurements, key=lambda each: (each.channel, each.at)):
        tone, own = tones[place], list(group)
        yield [
            _seconds(tone.start),
            place[0],
            tone.symbol,
            "".join(str(each.measured) for each in own if each.what.endswith("gap")),
            str(_ms(tone.length)),
            " ".join(f"{level:5.1f}" for level in tone.levels),
            " ".join(f"{frequency:6.1f}" for frequency in tone.frequencies),
            ", ".join(dict.fromkeys(_fault(each) for each in own if not each.ok)),
        ]


def _fault(measurement: Measurement) -> str:
    quantity = measurement.what.rpartition(" ")[2]
    return quantity if quantity in ("gap", "level", "frequency") else "length"


def _summary_rows(measurements: Sequence[Measurement]) -> Iterator[list[str]]:
    yield ["WHAT", "MEASURED", "WINDOW", "SOURCE", "VERDICT"]
    for row in summarise(measurements):
        measured = " to ".join(dict.fromkeys(f"{row[end]:g}" for end in ("least", "most")))
        verdict = "ok" if row["ok"] else f"{row['outside']} of {row['count']} outside"
        yield [row["what"], f"{measured} {row['unit']}", str(WINDOWS[row["what"]]), row["source"], verdict]


def _tone_json(tone: Tone) -> Json:
    return {
        "kind": str(tone.detector.name).lower(),
        "symbol": tone.symbol,
        "at": tone.start / SAMPLE_RATE,
        "length_ms": tone.length * 1000 / SAMPLE_RATE,
        "levels_dbm0": [round(level, 1) for level in tone.levels],
        "frequencies_hz": [round(frequency, 1) for frequency in tone.frequencies],
    }


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _seconds(at: int) -> str:
    return f"{at / SAMPLE_RATE:.3f}"


def _ms(length: int) -> int:
    return round(length * 1000 / SAMPLE_RATE)
