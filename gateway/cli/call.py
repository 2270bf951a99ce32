"""`keypulse call`: places a test call."""

import asyncio
import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from keypulse.dsp.events import samples
from keypulse.gateway.base.events import Event, EventStream, Signal
from keypulse.gateway.base.ladder import HEADING, printable, rung
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli.keyboard import typed_lines
from keypulse.gateway.cli.reading import CallId, progress_bar
from keypulse.gateway.directory.captures.reader import choose, only
from keypulse.gateway.directory.captures.source import name_of
from keypulse.gateway.lab.demo import CALLER
from keypulse.gateway.lab.phone import SOS, PhoneCall, open_phone
from keypulse.gateway.service.translation import read_saved
from keypulse.gateway.sides.text.transcript import Transcript
from keypulse.gateway.watch.decode import wav
from keypulse.sip import tls
from keypulse.sip.body import read_parts
from keypulse.sip.caller import Caller, Location
from keypulse.sip.content import nanp, read_document
from keypulse.sip.dialog import Media
from keypulse.sip.headers import Uri
from keypulse.sip.message import Message, parse
from keypulse.sip.settings import AgentSettings

LONGEST_RECORDING = 600
TALK, TALK_AFTER_TEXT = 2.0, 5.0
SECONDS_A_CHARACTER = 0.25
"""On a TTY's line, with its shifts."""


def call(
    target: Annotated[
        str, typer.Argument(help="HOST:PORT of a gateway, or a whole SIP URI to dial.")
    ] = "127.0.0.1:5060",
    number: Annotated[str | None, typer.Option("--from", help="The callback number, or anonymous.")] = None,
    at: Annotated[str | None, typer.Option(metavar="LAT,LON[,METRES]", help="A position, or none.")] = None,
    pidf: Annotated[Path | None, typer.Option(help="Send the location in this PIDF-LO file.")] = None,
    invite: Annotated[
        Path | None, typer.Option(help="Replay the INVITE in this file, capture or log.")
    ] = None,
    urn: Annotated[str, typer.Option(help="The service to ask HOST:PORT for.")] = SOS,
    tcp: Annotated[bool, typer.Option("--tcp", help="Use TCP. A large INVITE always does.")] = False,
    authorities: Annotated[Path | None, typer.Option(help="Verify a sips: target against these.")] = None,
    tone: Annotated[int, typer.Option(min=0, max=3400, help="Hz to send as a voice; 0 is silence.")] = 620,
    text: Annotated[
        str | None, typer.Option(help="Type this as real-time text; - reads the keyboard.")
    ] = None,
    text_only: Annotated[bool, typer.Option("--text-only", help="Offer text, and no voice.")] = False,
    talk: Annotated[
        float | None,
        typer.Option(
            min=0, help="Seconds from the answer, or the last text, to hanging up.", show_default="2, or 5"
        ),
    ] = None,
    patience: Annotated[float, typer.Option(min=0, help="Seconds to wait for an answer.")] = 60,
    record: Annotated[Path | None, typer.Option(help="Write what the caller heard to this WAV file.")] = None,
    call_id: CallId = None,
) -> None:
    if invite and (number or at or pidf):
        raise UserError("--invite brings its own caller; leave out --from, --at and --pidf")
    if invite and text_only:
        raise UserError("--invite brings its own media; leave out --text-only")
    if call_id and not invite:
        raise UserError("--call-id picks a call from the file of --invite; give that too")
    uri = _uri(target, tcp)
    media: Media = "text" if text_only else "voice" if text is None else "both"
    who = _saved_invite(invite, call_id) if invite else _caller(number, at, pidf)

    async def place() -> bool:
        async with open_phone(_phone_settings(uri, authorities)) as phone:
            if isinstance(who, Message):
                placed = phone.replay(uri, who)
            else:
                placed = phone.call(
                    uri, who, request_uri=None if target.startswith("sip") else urn, media=media
                )
            placed.port.record(samples(LONGEST_RECORDING) if record else 0)
            await _hold(placed, tone, text, talk, patience)
            if record:
                wav.write(record, placed.port.recording()[1])
        return placed.answered

    if not asyncio.run(place()):
        raise typer.Exit(1)


async def _hold(placed: PhoneCall, tone: int, text: str | None, talk: float | None, patience: float) -> None:
    printing = asyncio.create_task(_print_ladder(placed))
    typist = _Typist(placed)
    typing = asyncio.create_task(typist.type(text))
    placed.speak(tone)
    with suppress(TimeoutError):
        await asyncio.wait_for(placed.outcome(), patience)
        quiet = (TALK_AFTER_TEXT if placed.has_text else TALK) if talk is None else talk
        waits = [asyncio.create_task(each) for each in (placed.end(), typist.finished(typing, quiet))]
        await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
    ended, unsent = placed.ended, placed.dialog.text.unsent
    typist.transcript.close()
    placed.hang_up()
    await asyncio.sleep(0)
    printing.cancel()
    for line in _notice(placed).splitlines():
        print(printable(line))
    for warning in placed.dialog.text.warnings:
        print(f"Warning: {warning}.")
    if placed.answered and unsent:
        print(f"{len(unsent)} characters were not sent: the far end did not take real-time text.")
    if placed.answered:
        print("Answered, and ended by", "the far end." if ended else "us.")
    else:
        print(
            printable(f"Failed: {ended.status} {ended.reason}") if ended else f"No answer in {patience:g} s."
        )


def _notice(placed: PhoneCall) -> str:
    """The plain text in the answer, in which the test call service says what it read."""
    raw = next(
        (each.raw for each in placed.signals if each.inbound and each.raw.startswith("SIP/2.0 200")), ""
    )
    parts = read_parts(parse(raw.encode()))[0] if raw else []
    return "".join(
        part.content.decode(errors="replace") for part in parts if part.content_type == "text/plain"
    )


class _Typist:
    """Types on a call, and puts each side's lines on its ladder."""

    def __init__(self, placed: PhoneCall) -> None:
        self._placed = placed
        self._owed = 0.0
        """Seconds that a TTY needs for what was typed before the answer."""
        self._busy_until = 0.0
        events = EventStream()
        events.subscribe(self._add_rung)
        self.transcript = Transcript(None, events, keep_words=True, most_lines=math.inf)
        placed.on_text = self._read

    async def type(self, text: str | None) -> None:
        if text is not None:
            self._placed.add_text()
        await self._placed.changes.until(lambda: self._placed.signals or self._placed.ended)
        if text == "-":
            async for line in typed_lines():
                self._send(line)
        elif text:
            self._send(text)

    async def finished(self, typing: asyncio.Task[None], quiet: float) -> None:
        """Returns when there is no more to type, and `quiet` seconds have passed with no text on the line."""
        self._occupy(self._owed)
        await typing
        loop = asyncio.get_running_loop()
        while (left := self._busy_until + quiet - loop.time()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(left)

    def _send(self, text: str) -> None:
        self._placed.type(text)
        self.transcript.add("caller", text.removesuffix("\n") + "\n")
        if self._placed.answered:
            self._occupy(len(text) * SECONDS_A_CHARACTER)
        else:
            self._owed += len(text) * SECONDS_A_CHARACTER

    def _read(self, text: str) -> None:
        self.transcript.add("gateway", text)
        self._occupy(0)

    def _occupy(self, seconds: float) -> None:
        self._busy_until = max(self._busy_until, asyncio.get_running_loop().time()) + seconds

    def _add_rung(self, event: Event) -> None:
        if isinstance(event, Signal):
            self._placed.signals.append(replace(event, inbound=event.party == "gateway"))
            self._placed.changes.notify()


async def _print_ladder(placed: PhoneCall) -> None:
    print(HEADING)
    shown = 0
    while await placed.changes.until(lambda: placed.signals[shown:]):  # noqa: B023
        for signal in placed.signals[shown:]:
            as_gateway_sees_it = replace(signal, party="caller", inbound=not signal.inbound)
            print(rung(as_gateway_sees_it.to_json(), placed.signals[0].time), flush=True)
            shown += 1


def _uri(target: str, tcp: bool) -> str:
    uri = Uri.parse(target if target.startswith(("sip:", "sips:")) else f"sip:911@{target}")
    if not re.fullmatch(r"[A-Za-z0-9.:-]+", uri.host):
        raise UserError(f"{target!r} is not a target; write 127.0.0.1:5060 or sip:911@127.0.0.1:5060")
    return f"{uri};transport=tcp" if tcp else str(uri)


def _phone_settings(uri: str, authorities: Path | None) -> AgentSettings:
    host = Uri.parse(uri).host
    if ":" in host:
        local = "::1" if host == "::1" else "::"
    else:
        local = "127.0.0.1" if host == "localhost" or host.startswith("127.") else "0.0.0.0"
    try:
        context = tls.client_context(authorities=authorities) if authorities else None
    except OSError as error:
        raise UserError(f"{authorities}: is not a readable PEM file: {error.strerror}") from None
    return AgentSettings(listen=[("udp", local, 0), ("tcp", local, 0)], capacity=1, tls_client=context)


def _saved_invite(path: Path, call_id: str | None) -> Message:
    with progress_bar() as progress:
        saved = only(choose(path, call_id, progress), name_of(path), "to replay")
    if isinstance(saved, bytes):
        raise UserError(f"{path}: is a document, not an INVITE; give it with --pidf")
    for warning in saved.invite.warnings:
        print(printable(f"Warning: {warning}."))
    return saved.invite


def _caller(number: str | None, at: str | None, pidf: Path | None) -> Caller:
    if at and pidf:
        raise UserError("--at and --pidf each give a location; choose one")
    changes: dict[str, Any] = {"location": _position(at)} if at else {}
    if pidf:
        if isinstance(saved := read_saved(pidf), Message):
            raise UserError(f"{pidf}: is an INVITE; give it with --invite")
        if not (located := read_document(saved)).location:
            raise UserError(f"{pidf}: has no location: {'; '.join(located.warnings) or 'it is empty'}")
        changes = {"location": located.location, "attachments": located.attachments}
    if number == "anonymous":
        changes |= {"callback": None, "name": None, "anonymous": True}
    elif number:
        if not re.fullmatch(r"\+?[0-9]{1,15}", digits := re.sub(r"[-.() ]", "", number)):
            raise UserError(f"--from: {number!r} is not a number, such as 919-555-0100 or +44 20 7946 0000")
        changes |= {"callback": nanp(digits), "other_number": None if nanp(digits) else digits}
    return replace(CALLER, **changes)


def _position(text: str) -> Location | None:
    if text == "none":
        return None
    with suppress(ValueError):
        lat, lon, *radius = map(float, text.split(","))
        if abs(lat) <= 90 and abs(lon) <= 180 and len(radius) < 2 and all(0 <= each < 1e7 for each in radius):
            return Location(lat=lat, lon=lon, uncertainty_m=radius[0] if radius else None)
    raise UserError(f"--at: {text!r} is not a position, such as 35.78,-78.64 or 35.78,-78.64,25")
