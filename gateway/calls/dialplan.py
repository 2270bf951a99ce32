"""What a call taker's digits, or a REFER's target, stand for."""

import re
from collections.abc import Mapping

from keypulse.gateway.base.destination import Destination, ToSip
from keypulse.gateway.calls.settings import TransferSettings
from keypulse.gateway.directory.routing.route import Route
from keypulse.gateway.directory.routing.router import Router
from keypulse.sip.headers import Uri

# A speed code, a # code, ten digits, or any digits closed by #. Seven digits end by time-out or with #.
COMPLETE = re.compile(r"\*..|#.{4}|1[0-9]{10}|[02-9][0-9]{9}|[0-9]+#")
LONGEST = 11


class DialPlan:
    """`services` are what the selective codes stand for, by kind, if not for the route's agencies."""

    def __init__(
        self,
        settings: TransferSettings,
        router: Router,
        route: Route,
        ringback: str | None = None,
        services: Mapping[str, Destination] | None = None,
    ) -> None:
        self.ringback = ringback
        self._router = router
        self._codes = dict(settings.codes)
        for code, kind in settings.selective.items():
            if (agency := route.agencies.get(kind)) and agency.destination:
                self._codes[code] = agency.destination
        self._known = [*self._codes.values(), *(to for _, to in router.settings.destinations())]
        if services:
            self._codes |= {
                code: services[kind] for code, kind in settings.selective.items() if kind in services
            }

    def is_complete(self, digits: str) -> bool:
        codes = [*self._codes, *filter(None, [self.ringback])]
        if any(code.startswith(digits) and code != digits for code in codes):
            return False
        return digits in codes or len(digits) >= LONGEST or bool(COMPLETE.fullmatch(digits))

    def dialled(self, digits: str) -> Destination | None:
        number = digits.removesuffix("#")
        return self._codes.get(digits) or (self._router.number(number) if number.isdigit() else None)

    def referred(self, target: str) -> Destination | None:
        """Only a destination that the configuration names: never an address that the far end chose."""
        uri = Uri.parse(target)
        for known in self._known:
            if isinstance(known, ToSip) and _same(Uri.parse(known.uri), uri):
                return known
        listed = self._router.listed(uri.user)
        return self._codes.get(uri.user) or (self._router.number(listed) if listed else None)


def _same(one: Uri, other: Uri) -> bool:
    return (one.user, one.host.lower(), one.port) == (other.user, other.host.lower(), other.port)
