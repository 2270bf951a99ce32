"""`keypulse decode`: reads MF, DTMF and TTY from a recording, and judges the timing."""

import json
from pathlib import Path
from typing import Annotated

import typer

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.watch.decode import findings, wav
from keypulse.gateway.watch.decode.channel import Channel
from keypulse.gateway.watch.decode.picture import picture

_NAMES = {1: ["mono"], 2: ["left", "right"]}


def decode(
    file: Annotated[Path, typer.Argument(metavar="WAV", help="µ-law or linear, any rate, mono or stereo.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    svg: Annotated[Path | None, typer.Option(help="Draw a labelled spectrogram in this file.")] = None,
) -> None:
    """Read MF, DTMF and TTY from a recording, and judge each tone against its window."""
    rows = wav.read(file)
    if not rows.size:
        raise UserError(f"{file}: holds no audio")
    if svg and svg.exists() and svg.samefile(file):
        raise UserError(f"--svg: {svg} is the recording itself; name another file")
    names = _NAMES.get(len(rows)) or [str(number + 1) for number in range(len(rows))]
    channels = list(map(Channel.read, names, rows))
    print(
        json.dumps(findings.to_json(channels), indent=2)
        if as_json
        else "\n".join(findings.describe(channels))
    )
    if svg:
        try:
            svg.write_text(picture(channels), encoding="utf-8")
        except OSError as error:
            raise UserError(f"{svg}: cannot be written: {error.strerror}") from None
