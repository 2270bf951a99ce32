"""`keypulse call`: places a test call."""

import asyncio
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from keypulse.dsp.events import samples
from keypulse.gateway.decode import wav
from keypulse.gateway.lab.demo import CALLER
from keypulse.gateway.lab.phone import SOS, PhoneCall, open_phone
from keypulse.gateway.ladder import HEADING, printable, rung
from keypulse.gateway.settings import UserError
from keypulse.gateway.translation import read_saved
from keypulse.sip import tls
from keypulse.sip.caller import Caller, Location
from keypulse.sip.content import nanp, read_document
from keypulse.sip.headers import Uri
from keypulse.sip.message import Message
from keypulse.sip.settings import AgentSettings

LONGEST_RECORDING = 600


def call(
    target: Annotated[
        str, typer.Argument(help="HOST:PORT of a gateway, or a whole SIP URI to dial.")
    ] = "127.0.0.1:5060",
    number: Annotated[str | None, typer.Option("--from", help="The callback number, or anonymous.")] = None,
    at: Annotated[str | None, typer.Option(metavar="LAT,LON[,METRES]", help="A position, or none.")] = None,
    pidf: Annotated[Path | None, typer.Option(help="Send the location in this PIDF-LO file.")] = None,
    invite: Annotated[Path | None, typer.Option(help="Replay this INVITE, with our own addresses.")] = None,
    urn: Annotated[str, typer.Option(help="The service to ask HOST:PORT for.")] = SOS,
    tcp: Annotated[bool, typer.Option("--tcp", help="Use TCP. A large INVITE always does.")] = False,
    authorities: Annotated[Path | None, typer.Option(help="Verify a sips: target against these.")] = None,
    tone: Annotated[int, typer.Option(min=0, max=3400, help="Hz to send as a voice; 0 is silence.")] = 620,
    talk: Annotated[float, typer.Option(min=0, help="Seconds from the answer to hanging up.")] = 2,
    patience: Annotated[float, typer.Option(min=0, help="Seconds to wait for an answer.")] = 60,
    record: Annotated[Path | None, typer.Option(help="Write what the caller heard to this WAV file.")] = None,
) -> None:
    """Place a test call, and show its ladder. The exit status is 0 if it is answered."""
    if invite and (number or at or pidf):
        raise UserError("--invite brings its own caller; leave out --from, --at and --pidf")
    uri = _uri(target, tcp)
    who = _saved_invite(invite) if invite else _caller(number, at, pidf)

    async def place() -> bool:
        async with open_phone(_phone_settings(uri, authorities)) as phone:
            if isinstance(who, Message):
                placed = phone.replay(uri, who)
            else:
                placed = phone.call(uri, who, request_uri=None if target.startswith("sip") else urn)
            placed.port.record(samples(LONGEST_RECORDING) if record else 0)
            await _hold(placed, tone, talk, patience)
            if record:
                wav.write(record, placed.port.recording()[1])
        return placed.answered

    if not asyncio.run(place()):
        raise typer.Exit(1)


async def _hold(placed: PhoneCall, tone: int, talk: float, patience: float) -> None:
    printing = asyncio.create_task(_print_ladder(placed))
    placed.speak(tone)
    with suppress(TimeoutError):
        await asyncio.wait_for(placed.outcome(), patience)
        await asyncio.wait_for(placed.end(), talk)
    ended = placed.ended
    placed.hang_up()
    await asyncio.sleep(0)
    printing.cancel()
    if placed.answered:
        print("Answered, and ended by", "the far end." if ended else "us.")
    else:
        print(
            printable(f"Failed: {ended.status} {ended.reason}") if ended else f"No answer in {patience:g} s."
        )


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


def _saved_invite(path: Path) -> Message:
    if not isinstance(saved := read_saved(path), Message):
        raise UserError(f"{path}: is a document, not an INVITE; give it with --pidf")
    return saved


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
