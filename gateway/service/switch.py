"""The gateway without its network: trunks, ALI data and calls. It runs live, or in virtual time."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from keypulse.gateway.base.destination import Destination, ToGroup, ToSip, ToTandem
from keypulse.gateway.base.events import EventStream
from keypulse.gateway.base.line import Line
from keypulse.gateway.calls.exchange import Exchange
from keypulse.gateway.calls.legs import Cause, Failed, Leg, Setup
from keypulse.gateway.calls.services import Services
from keypulse.gateway.directory.ali.chooser import KeyChooser
from keypulse.gateway.directory.ali.database import AliDatabase
from keypulse.gateway.directory.ali.delivery import Delivery
from keypulse.gateway.directory.ali.fixed import FixedRecords
from keypulse.gateway.directory.records.store import Store
from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.service.config import Config
from keypulse.gateway.sides.endoffice.trunk import IncomingTrunk
from keypulse.gateway.sides.text.conversation import Conversation
from keypulse.gateway.sides.trunks.outgoing import OutgoingTrunks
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
            fixed=FixedRecords(lambda: self.services.router, config.sources),
        )
        self.services: Services[Config] = Services(
            config=config,
            events=events,
            ali=self.ali,
            router=router,
            dial=self._dial,
            carry_text=lambda call, caller: Conversation(call, caller, self.services),
        )
        self.services.lines |= {line.port: line for line in lines.values()}
        self.outgoing = OutgoingTrunks(config.groups, lines, self.ali, events, store)
        if store:
            store.when_read(self.outgoing.restore_states)
        self.exchange = Exchange(self.services)
        self.incoming = {
            channel: IncomingTrunk(lines[channel], name, office, events, self.exchange.offer, self.is_key)
            for name, office in config.offices.items()
            for channel in office.channels
        }
        self.dial_sip: Dialler = _no_route
        """Takes a URI."""
        self.dial_tandem: dict[str, Dialler] = {}
        """Each takes the called digits."""

    @property
    def office(self) -> OutgoingTrunks:
        """The name that 0.1.0 gave to `outgoing`."""
        return self.outgoing

    def is_key(self, number: str, wireless: bool) -> bool:
        """By the routing data as it is now."""
        return self.services.router.is_key(number, wireless)

    def is_full(self) -> bool:
        """Whether a call to 911 would be refused at once, wherever it was from. Only trunks can show that."""
        config, treated = self.services.config, len(self.services.treated)
        if config.calls.treatment != "none" and treated < config.calls.treatment_calls:
            return False
        defaults = filter(None, (source.default for source in config.sources.values()))
        firsts = self.services.router.answering_points.union(defaults)
        places = {each for first in firsts for each in config.with_overflow(first)}
        return all(isinstance(to, ToGroup) and self.outgoing.groups[to.name].is_full for to in places)

    def close(self) -> None:
        self.exchange.clear()
        self.outgoing.close()
        self.ali.close()

    def _dial(self, destination: Destination, setup: Setup) -> Leg:
        match destination:
            case ToGroup(name):
                return self.outgoing.dial(name, setup)
            case ToSip(uri):
                return self.dial_sip(uri, setup)
            case ToTandem(name, digits):
                return self.dial_tandem.get(name, _no_route)(
                    digits, self._listed_for(f"tandem:{name}", setup)
                )

    def _listed_for(self, tandem: str, setup: Setup) -> Setup:
        """Lists the call under the numbers that the far PSAP will bid with. A wireless one gets a key."""
        caller = setup.caller
        chooser = KeyChooser(self.ali, setup.listing, tandem, lambda number: Delivery(tandem, None, [number]))
        key = next(filter(chooser.is_clear, filter(None, (caller.key, setup.pani))), None)
        if not key and (caller.key or caller.service == Service.WIRELESS):
            key = chooser.choose()
        numbers = [number for number in (key, caller.callback) if number]
        self.ali.deliver(setup.listing, delivery := Delivery(tandem, None, numbers), numbers)
        self.ali.advance(setup.call, delivery, "sent")
        return replace(setup, caller=replace(caller, key=key))


def _no_route(target: str, setup: Setup) -> Leg:
    return Failed(target, Cause.NO_ROUTE)
