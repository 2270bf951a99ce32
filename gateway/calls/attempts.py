"""The ways to reach a destination, in the order in which they are tried."""

from collections.abc import Callable, Sequence
from functools import partial

from keypulse.gateway.base.destination import Destination, ToSip
from keypulse.gateway.calls.legs import Cause, Leg, Offer, Setup
from keypulse.gateway.calls.party import Attempt
from keypulse.gateway.calls.services import Services


class Attempts:
    """`setup` takes a destination, and the party that asks for a transfer if it is one."""

    def __init__(
        self, offer: Offer, services: Services, setup: Callable[[Destination, str | None], Setup]
    ) -> None:
        self._caller = offer.leg
        self._source = services.config.source(offer.source)
        self._services = services
        self._setup = setup

    def to(
        self, destination: Destination, fallbacks: Sequence[Destination] = (), referred_by: str | None = None
    ) -> list[Attempt]:
        config = self._services.config
        places = [each for place in (destination, *fallbacks) for each in config.with_overflow(place)]
        attempts = [
            Attempt(each, partial(self._dial, each, referred_by), config.no_answer(each)) for each in places
        ]
        refers = self._source.transfer == "refer" and not self._caller.released
        if referred_by and refers and isinstance(destination, ToSip):
            refer = partial(self._refer, destination, referred_by)
            attempts.insert(0, Attempt(destination, refer, only_if=Cause.FACILITY_REJECTED))
        return attempts

    def _dial(self, destination: Destination, referred_by: str | None) -> Leg:
        return self._services.dial(destination, self._setup(destination, referred_by))

    def _refer(self, destination: ToSip, referred_by: str) -> Leg:
        return self._caller.refer(destination.uri, self._setup(destination, referred_by))
