"""The gateway without its network: trunks, ALI data and calls. It runs live, or in virtual time."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from keypulse.gateway.ali.database import AliDatabase
from keypulse.gateway.calls.exchange import Exchange
from keypulse.gateway.calls.legs import Cause, Failed, Leg, Setup
from keypulse.gateway.calls.services import Services
from keypulse.gateway.config import Config
from keypulse.gateway.destination import Destination, ToGroup, ToSip, ToTandem
from keypulse.gateway.endoffice.trunk import IncomingTrunk
from keypulse.gateway.events import EventStream
from keypulse.gateway.records.store import Store
from keypulse.gateway.routing.router import Router
from keypulse.gateway.spans.line import Line
from keypulse.gateway.trunks.office import TrunkOffice
from keypulse.sip.caller import Service

Dialler = Callable[[str, Setup], Leg]


class Switch:
    def __init__(
        self,
        config: Config,
        router: Router,
        lines: Mapping[str, Line],
        events: EventStream,
        store: Store | None = None,
    ) -> None:
        self.ali = AliDatabase(
            config.ali,
            config.pools(),
            events,
            sector=lambda key: self.services.router.sector(key),
            journal=store,
        )
        self.services: Services = Services(
            config=config, events=events, ali=self.ali, router=router, dial=self._dial
        )
        self.services.lines |= {line.port: line for line in lines.values()}
        self.office = TrunkOffice(config.groups, lines, self.ali, events, store)
        self.exchange = Exchange(self.services)
        self.incoming = {
            channel: IncomingTrunk(lines[channel], name, office, events, self.exchange.offer)
            for name, office in config.offices.items()
            for channel in office.channels
        }
        self.dial_sip: Dialler = _no_route
        """Takes a URI."""
        self.dial_tandem: dict[str, Dialler] = {}
        """Each takes the called digits."""

    def close(self) -> None:
        self.exchange.clear()
        self.office.close()
        self.ali.close()

    def _dial(self, destination: Destination, setup: Setup) -> Leg:
        match destination:
            case ToGroup(name):
                return self.office.dial(name, setup)
            case ToSip(uri):
                return self.dial_sip(uri, setup)
            case ToTandem(name, digits):
                return self.dial_tandem.get(name, _no_route)(
                    digits, self._listed_for(f"tandem:{name}", setup)
                )

    def _listed_for(self, tandem: str, setup: Setup) -> Setup:
        """Lists the call under the numbers that the far PSAP will bid with. A wireless one gets a key."""
        caller, listing = setup.caller, setup.listing
        key = caller.key if caller.key and self.ali.publish(caller.key, listing) else setup.pani
        if not key and caller.service == Service.WIRELESS:
            key = self.ali.issue_key(tandem, listing)
        if caller.callback:
            self.ali.publish(caller.callback, listing)
        return replace(setup, caller=replace(caller, key=key))


def _no_route(target: str, setup: Setup) -> Leg:
    return Failed(target, Cause.NO_ROUTE)
