"""The ways to fetch a location that a call only points to."""

from collections.abc import Callable
from dataclasses import replace

from keypulse.gateway.calls.references import Locator
from keypulse.gateway.directory.ali.hosts import is_about_another
from keypulse.gateway.directory.ali.screens import quote_screen
from keypulse.gateway.directory.ali.server import AliServer
from keypulse.gateway.directory.ali.settings import AliSettings
from keypulse.sip.caller import Caller
from keypulse.sip.content import Dereferencer
from keypulse.sip.content.dereference import Witness
from keypulse.sip.content.ranking import Standing, is_placed, standing
from keypulse.sip.content.reader import relocated, warned
from keypulse.sip.content.references import is_presence


def by_reference(dereferencer: Dereferencer, witness: Callable[[], Witness] = Witness) -> Locator:
    async def fetch(caller: Caller) -> Caller:
        # The first fix is wanted quickly, for routing. Any later one is wanted exact, for dispatch.
        return await dereferencer.fetch(caller, dispatch=is_placed(caller), witness=witness())

    return Locator(lambda caller: not all(map(is_presence, caller.location_uris)), fetch)


def by_steered_bid(server: AliServer, settings: AliSettings) -> Locator:
    """For a call that came with a number and no place of its own, such as one from a tandem."""

    def number(caller: Caller) -> str:
        return caller.key or caller.callback or ""

    def applies(caller: Caller) -> bool:
        ranges = (numbers for rule in settings.steering if rule.locate for numbers in rule.numbers)
        own = standing(caller.location) is Standing.CALLER
        return not own and bool(number(caller)) and any(number(caller) in each for each in ranges)

    async def fetch(caller: Caller) -> Caller:
        answer = await server.steered(number(caller))
        if not (answer and answer.found):
            return warned(caller, f"no ALI server knew {number(caller)}")
        if is_about_another(answer.text, caller.callback, number(caller)):
            return warned(caller, f"the ALI host's record for {number(caller)} may be another caller's")
        callback, location = quote_screen(answer.text)
        return relocated(replace(caller, callback=caller.callback or callback), Caller(location=location))

    return Locator(applies, fetch)
