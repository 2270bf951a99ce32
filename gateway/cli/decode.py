"""`keypulse decode`: reads MF, DTMF and TTY from a recording or a capture, and judges the timing."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from keypulse.gateway.base.ladder import printable
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli.reading import CallId, progress_bar
from keypulse.gateway.directory.captures.frames import is_capture
from keypulse.gateway.directory.captures.reader import listed
from keypulse.gateway.directory.captures.rtp import rereadable
from keypulse.gateway.directory.captures.source import name_of, open_source
from keypulse.gateway.watch.decode import findings, wav
from keypulse.gateway.watch.decode.capture import Conversation, Decoded, conversations
from keypulse.gateway.watch.decode.channel import Channel
from keypulse.gateway.watch.decode.picture import picture
from keypulse.gateway.watch.decode.raw import Encoding

_NAMES = {1: ["mono"], 2: ["left", "right"]}


def decode(
    file: Annotated[
        Path, typer.Argument(help="A WAV file, audio with no header, or a capture with RTP; - is the input.")
    ],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON: for a capture, a line a call.")
    ] = False,
    svg: Annotated[Path | None, typer.Option(help="Draw a labelled spectrogram in this file.")] = None,
    encoding: Annotated[
        Encoding | None, typer.Option(help="Of audio with no header.", show_default="by its name")
    ] = None,
    rate: Annotated[
        int | None,
        typer.Option(min=4000, max=192_000, help="Hz, of audio with no header.", show_default="8000"),
    ] = None,
    call_id: CallId = None,
    ssrc: Annotated[
        str | None, typer.Option(help="Of a capture's streams, this one, such as 0x1a2b.")
    ] = None,
) -> None:
    if svg and svg.exists() and file.exists() and svg.samefile(file):
        raise UserError(f"--svg: {svg} is the recording itself; name another file")
    name = name_of(file)
    with rereadable(file) as path:
        with open_source(path, name=name) as source:
            captured = is_capture(source.head)
        if captured and (encoding or rate):
            raise UserError(f"{name}: is a capture; --encoding and --rate are for audio with no header")
        if captured:
            with progress_bar() as progress:
                found = conversations(path, name, call_id, _ssrc(ssrc), progress)
            if svg and len(found) > 1:
                raise UserError(f"--svg: draws one call; pick it with --call-id or --ssrc:{listed(found)}")
            channels = _show_capture(name, found, as_json)
        elif call_id or ssrc:
            raise UserError(f"{name}: is not a capture, so it has no call or stream to pick")
        else:
            channels = _show_recording(name, path, encoding, rate, as_json)
    if svg:
        try:
            svg.write_text(picture(channels), encoding="utf-8")
        except OSError as error:
            raise UserError(f"{svg}: cannot be written: {error.strerror}") from None


def _show_recording(
    name: str, path: Path, encoding: Encoding | None, rate: int | None, as_json: bool
) -> list[Channel]:
    rows = wav.read(path, encoding, rate, name)
    if not rows.size:
        raise UserError(f"{name}: holds no audio")
    names = _NAMES.get(len(rows)) or [str(number + 1) for number in range(len(rows))]
    channels = list(map(Channel.read, names, rows))
    print(
        json.dumps(findings.to_json(channels), indent=2)
        if as_json
        else "\n".join(findings.describe(channels))
    )
    return channels


def _show_capture(name: str, found: Sequence[Conversation], as_json: bool) -> list[Channel]:
    """Returns the channels of the last call that had any."""
    channels: list[Channel] = []
    for number, decoded in enumerate(map(Decoded.of, found)):
        channels = decoded.channels or channels
        if number and not as_json:
            print()
        print(*map(printable, [json.dumps(decoded.to_json())] if as_json else decoded.describe()), sep="\n")
    if not channels:
        raise UserError(f"{name}: none of its RTP can be read: {'; '.join(decoded.heard[0].warnings)}")
    return channels


def _ssrc(text: str | None) -> int | None:
    try:
        return None if text is None else int(text, 0)
    except ValueError:
        raise UserError(f"--ssrc: {text!r} is not a number, such as 0x1a2b3c4d") from None
