"""`keypulse demo`: a gateway, a simulated PSAP and a first call, with no configuration."""

import asyncio
import signal
import tempfile
from collections import defaultdict
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from keypulse.dsp.pump import Port
from keypulse.gateway.app import Gateway, running
from keypulse.gateway.base.events import CallChanged, Event, Json
from keypulse.gateway.base.ladder import framed, ladder
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.demo import (
    CALLER,
    ESRD,
    SIP_PSAP,
    USUAL_PORTS,
    demo_config,
    is_free,
    mapped_settings,
    tandem_settings,
)
from keypulse.gateway.lab.phone import Phone, PhoneCall, open_phone
from keypulse.gateway.lab.position import Phase, Position
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.lab.tandem import SimulatedTandem, live_tandem
from keypulse.gateway.service.host.checks import advised
from keypulse.sip.caller import Service

CALLER_TONE, TAKER_TONE = 620, 1004
PATIENCE = 60


class DemoError(Exception):
    """The first call did not do what it should."""


def demo(
    once: Annotated[
        bool, typer.Option("--once", help="Exit after the first call, non-zero if it failed.")
    ] = False,
    tandem: Annotated[
        bool,
        typer.Option("--tandem", help="Make the first call a tandem's transfer, in ISUP, to a SIP PSAP."),
    ] = False,
) -> None:
    ports = {name: port if not once and is_free(port) else 0 for name, port in USUAL_PORTS.items()}
    for name in [name for name, port in ports.items() if not port and not once]:
        print(f"Port {USUAL_PORTS[name]} is taken, so {name} uses another.")
    with tempfile.TemporaryDirectory(prefix="keypulse-demo-") as folder, suppress(asyncio.CancelledError):
        try:
            asyncio.run(_demonstrate(Path(folder), ports, once, tandem))
        except DemoError as error:
            typer.echo(f"The demo failed: {error}", err=True)
            raise typer.Exit(1) from None


async def _demonstrate(folder: Path, ports: dict[str, int], once: bool, tandem: bool) -> None:
    task = asyncio.current_task()
    assert task
    for number in signal.SIGINT, signal.SIGTERM:
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    async with AsyncExitStack() as stack:
        stack.enter_context(advised(demo_config(folder, ports)))
        sip_psap = await stack.enter_async_context(open_phone()) if tandem else None
        settings = tandem_settings(sip_psap.uri("psap")) if sip_psap else mapped_settings()
        gateway = await stack.enter_async_context(running(demo_config(folder, ports, settings)))
        gateway.events.subscribe(_Narrator())
        try:
            async with asyncio.timeout(PATIENCE):
                if sip_psap:
                    far = await stack.enter_async_context(
                        live_tandem(gateway.tandems["north"], gateway.plant)
                    )
                    # Our end goes first, or the simulator's leaving would raise an alarm.
                    stack.push_async_callback(far.near.stop)
                    await _tandem_transfer(gateway, far, sip_psap)
                else:
                    await _first_call(gateway)
        except TimeoutError:
            raise DemoError(f"the call did not complete in {PATIENCE} s") from None
        if once:
            return
        sip = gateway.sip.addresses[0].address
        print(f"\nDial sip:911@{sip} from a softphone on this machine. The call taker echoes what you say.")
        print(f"Or run:  keypulse call {sip}")
        print(f"The console is at {gateway.url}/. Ctrl-C stops.", flush=True)
        await asyncio.Future()


async def _first_call(gateway: Gateway) -> None:
    print(f"Calling urn:service:sos from {CALLER.callback}, to a simulated PSAP on a T1 ...", flush=True)
    async with open_phone() as phone:
        call = phone.call(f"sip:911@{gateway.sip.addresses[0].address}", CALLER)
        position = await _answered(gateway, call)
        await _talk(call.port, position.line.port)
        call.hang_up()
        await gateway.switch.exchange.empty.wait()
    assert position.ani
    print(f"The PSAP read {position.ani.spill} from the audio on {position.line.name}.")
    print(f"It heard the caller's {CALLER_TONE} Hz tone, and the caller heard its {TAKER_TONE} Hz.")


async def _answered(gateway: Gateway, call: PhoneCall) -> Position:
    if (status := await call.outcome()) != 200:
        raise DemoError(f"the call got {status}")
    psap = gateway.psaps["t1"]
    assert isinstance(psap, Psap)
    position = await psap.changes.until(
        lambda: next((p for p in psap.positions.values() if p.phase is Phase.TALKING and p.screen), None)
    )
    if not position.ani or position.ani.number != CALLER.callback:
        raise DemoError(f"the PSAP heard the wrong number: {position.ani}")
    if CALLER.location and CALLER.location.civic["RD"].upper() not in (position.screen or ""):
        raise DemoError(f"the PSAP got the wrong screen: {position.screen!r}")
    return position


async def _tandem_transfer(gateway: Gateway, far: SimulatedTandem, psap: Phone) -> None:
    print(f"Another tandem transfers a wireless call from {CALLER.callback} to a SIP PSAP ...", flush=True)
    sent = far.call(CALLER.callback, SIP_PSAP, key=ESRD, wireless=True, position=CALLER.location)
    call = await psap.next_call()
    seen, place = call.caller, call.caller.location
    if (seen.callback, seen.key, seen.service) != (CALLER.callback, ESRD, Service.WIRELESS) or not place:
        raise DemoError(f"the INVITE describes the wrong caller: {seen}")
    call.ring()
    await far.until(lambda: sent.ringing)
    call.answer()
    await far.until(lambda: sent.answered)
    await _talk(await far.until(lambda: sent.port), call.port)
    sent.release()
    await call.end()
    await gateway.switch.exchange.empty.wait()
    print(f"The INVITE gave wireless caller {seen.callback}, pANI {seen.key}, at {place.lat}, {place.lon}.")
    print(f"The PSAP heard the caller's {CALLER_TONE} Hz tone, and the caller heard its {TAKER_TONE} Hz.")


async def _talk(caller: Port, taker: Port) -> None:
    ear.speak(caller, CALLER_TONE)
    ear.speak(taker, TAKER_TONE)
    for port, tone in ((taker, CALLER_TONE), (caller, TAKER_TONE)):
        while not await ear.voices(port, [tone]):
            pass


class _Narrator:
    """Prints each call's ladder and screen when it ends."""

    def __init__(self) -> None:
        self._events: defaultdict[str, list[Json]] = defaultdict(list)

    def __call__(self, event: Event) -> None:
        if isinstance(event, CallChanged) and event.stage == "ended":
            record = event.record
            print("", *ladder(self._events.pop(record["id"], [])), "", sep="\n")
            print(*(framed(record["ali"]) if record["ali"] else record["warnings"]), "", sep="\n", flush=True)
        elif event.call and not isinstance(event, CallChanged):
            self._events[event.call].append(event.to_json())
