"""The ways to reach a destination, in the order in which they are tried."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from keypulse.gateway.base.destination import Destination, ToSip
from keypulse.gateway.calls.legs import Cause, Leg, Offer, Setup
from keypulse.gateway.calls.party import Attempt
from keypulse.gateway.calls.services import Services

Ask = Callable[[str, Setup], Leg]


class Attempts:
    """Those of one delivery or one transfer. `setup` takes a destination, and whoever asks for a transfer."""

    def __init__(
        self, offer: Offer, services: Services, setup: Callable[[Destination, str | None], Setup]
    ) -> None:
        self._caller, self._conference = offer.leg, offer.conference
        self._source = services.config.source(offer.source)
        self._services = services
        self._setup = setup
        self._unhelped = False
        """The gateway has had to place a call that it asked another to, and does not wait for that again."""

    def to(
        self, destination: Destination, fallbacks: Sequence[Destination] = (), referred_by: str | None = None
    ) -> list[Attempt]:
        config = self._services.config
        places = [each for place in (destination, *fallbacks) for each in config.with_overflow(place)]
        attempts = [
            Attempt(each, partial(self._dial, each, referred_by), config.no_answer(each)) for each in places
        ]
        if referred_by and isinstance(destination, ToSip) and (ask := self._helper()):
            refer = partial(self._refer, ask, destination, referred_by)
            attempts[0] = replace(attempts[0], dial=partial(self._dial_unhelped, destination, referred_by))
            attempts.insert(0, Attempt(destination, refer, only_if=Cause.FACILITY_REJECTED))
        return attempts

    def _helper(self) -> Ask | None:
        """Whoever is to place a transfer's call in the gateway's stead."""
        if self._caller.released or self._unhelped:
            return None
        if self._source.transfer == "refer":
            return self._caller.refer
        return self._conference.add if self._conference and self._conference.available else None

    def _dial(self, destination: Destination, referred_by: str | None) -> Leg:
        return self._services.dial(destination, self._setup(destination, referred_by))

    def _dial_unhelped(self, destination: Destination, referred_by: str) -> Leg:
        self._unhelped = True
        return self._dial(destination, referred_by)

    def _refer(self, ask: Ask, destination: ToSip, referred_by: str) -> Leg:
        return ask(destination.uri, self._setup(destination, referred_by))
