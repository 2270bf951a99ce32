"""The ways to fetch a location that a call only points to."""

from dataclasses import replace

from keypulse.gateway.calls.services import Locator
from keypulse.gateway.directory.ali.server import AliServer, read_screen
from keypulse.gateway.directory.ali.settings import AliSettings
from keypulse.sip.caller import Caller
from keypulse.sip.content import Dereferencer


def by_reference(dereferencer: Dereferencer) -> Locator:
    async def fetch(caller: Caller) -> Caller:
        # The first fix is wanted quickly, for routing. Any later one is wanted exact, for dispatch.
        return await dereferencer.fetch(caller, dispatch=caller.location is not None)

    return Locator(lambda caller: bool(caller.location_uris), fetch)


def by_steered_bid(server: AliServer, settings: AliSettings) -> Locator:
    """For a call that came with a number and no location, such as one from a tandem."""

    def number(caller: Caller) -> str:
        return caller.key or caller.callback or ""

    def applies(caller: Caller) -> bool:
        ranges = (numbers for rule in settings.steering if rule.locate for numbers in rule.numbers)
        return not caller.location and bool(number(caller)) and any(number(caller) in each for each in ranges)

    async def fetch(caller: Caller) -> Caller:
        answer = await server.steered(number(caller))
        if not (answer and answer.found):
            return replace(caller, warnings=(*caller.warnings, f"no ALI server knew {number(caller)}"))
        callback, location = read_screen(answer.text)
        return replace(caller, callback=caller.callback or callback, location=location or caller.location)

    return Locator(applies, fetch)
