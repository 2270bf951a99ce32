"""`keypulse demo`: a gateway, a simulated PSAP and a first call, with no configuration."""

import asyncio
import signal
import tempfile
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from keypulse.gateway.app import Gateway, running
from keypulse.gateway.events import CallChanged, Event, Json
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.demo import CALLER, USUAL_PORTS, demo_config, is_free
from keypulse.gateway.lab.phone import PhoneCall, open_phone
from keypulse.gateway.lab.position import Phase, Position
from keypulse.gateway.ladder import framed, ladder

CALLER_TONE, TAKER_TONE = 620, 1004
PATIENCE = 60


class DemoError(Exception):
    """The first call did not do what it should."""


def demo(
    once: Annotated[
        bool, typer.Option("--once", help="Exit after the first call, non-zero if it failed.")
    ] = False,
) -> None:
    """Place one real SIP call to a simulated PSAP, show it, and stay up for a softphone."""
    ports = {name: port if not once and is_free(port) else 0 for name, port in USUAL_PORTS.items()}
    for name in [name for name, port in ports.items() if not port and not once]:
        print(f"Port {USUAL_PORTS[name]} is taken, so {name} uses another.")
    with tempfile.TemporaryDirectory(prefix="keypulse-demo-") as folder, suppress(asyncio.CancelledError):
        try:
            asyncio.run(_demonstrate(Path(folder), ports, once))
        except DemoError as error:
            typer.echo(f"The demo failed: {error}", err=True)
            raise typer.Exit(1) from None


async def _demonstrate(folder: Path, ports: dict[str, int], once: bool) -> None:
    task = asyncio.current_task()
    assert task
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    async with running(demo_config(folder, ports)) as gateway:
        gateway.events.subscribe(_Narrator())
        await _first_call(gateway)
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
        try:
            async with asyncio.timeout(PATIENCE):
                position = await _answered(gateway, call)
                await _talk(call, position)
                call.hang_up()
                await gateway.switch.exchange.empty.wait()
        except TimeoutError:
            raise DemoError(f"the call did not complete in {PATIENCE} s") from None
    assert position.ani
    print(f"The PSAP read {position.ani.spill} from the audio on {position.line.name}.")
    print(f"It heard the caller's {CALLER_TONE} Hz tone, and the caller heard its {TAKER_TONE} Hz.")


async def _answered(gateway: Gateway, call: PhoneCall) -> Position:
    if (status := await call.outcome()) != 200:
        raise DemoError(f"the call got {status}")
    psap = gateway.psaps["t1"]
    position = await psap.changes.until(
        lambda: next((p for p in psap.positions.values() if p.phase is Phase.TALKING and p.screen), None)
    )
    if not position.ani or position.ani.number != CALLER.callback:
        raise DemoError(f"the PSAP heard the wrong number: {position.ani}")
    if CALLER.location and CALLER.location.civic["RD"].upper() not in (position.screen or ""):
        raise DemoError(f"the PSAP got the wrong screen: {position.screen!r}")
    return position


async def _talk(call: PhoneCall, position: Position) -> None:
    call.speak(CALLER_TONE)
    position.speak(TAKER_TONE)
    for port, tone in ((position.line.port, CALLER_TONE), (call.port, TAKER_TONE)):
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
