"""The gateway's SIP side: decides which INVITEs become calls, and dials `sip:` destinations."""

import ipaddress
from collections.abc import Callable
from typing import cast

from keypulse.dsp.rings import Rings
from keypulse.gateway.base.listening import cannot_listen
from keypulse.gateway.base.settings import Address, Endpoint, UserError
from keypulse.gateway.calls.legs import Cause, Failed, Leg, Offer, Setup, new_call_id
from keypulse.gateway.calls.services import Services
from keypulse.gateway.sides.esinet.conference.conference import Conference
from keypulse.gateway.sides.esinet.conference.desk import Desk
from keypulse.gateway.sides.esinet.flood import Flood
from keypulse.gateway.sides.esinet.hops import Hops
from keypulse.gateway.sides.esinet.invitations import invitation
from keypulse.gateway.sides.esinet.leg import SipLeg, signal_of
from keypulse.gateway.sides.esinet.messages import Door, Inbox
from keypulse.gateway.sides.esinet.mishaps import Mishaps
from keypulse.gateway.sides.esinet.refusals import IN_A_FLOOD, REFUSALS, Refusals, mismatch, record_refusal
from keypulse.gateway.sides.esinet.settings import SipConfig
from keypulse.gateway.sides.esinet.states import StateWatch
from keypulse.gateway.sides.esinet.testcalls import Answerer
from keypulse.gateway.sides.spans.switchboard import Switchboard
from keypulse.sip.agent import AgentSettings, UserAgent, WorkerError
from keypulse.sip.caller import Caller
from keypulse.sip.content import called_user, is_emergency, read_caller, service_under_test
from keypulse.sip.dialog import Dialog, Peer, Refusal, Trace, Transport
from keypulse.sip.frozen import replace
from keypulse.sip.languages import Languages
from keypulse.sip.message import Message

__all__ = ["FAULT_SHOWN", "REFUSALS", "SipSide"]

FAULT_SHOWN = 300
"""Seconds for which a worker's death stays an alarm, although it is replaced at once."""

_LONGEST_CALL_ID = 256


class SipSide:
    def __init__(
        self, services: Services[SipConfig], board: Switchboard, on_offer: Callable[[Offer], None]
    ) -> None:
        self._services = services
        self._config = config = services.config
        self.on_offer = on_offer
        self._rings = Rings.create(config.sip_capacity)
        lines = {line.port: line for line in board.add_rings(self._rings)}
        services.lines |= lines
        self._lines = list(lines.values())
        self.is_full: Callable[[], bool] = lambda: False
        """Whether a new call to 911 would be refused, wherever it was from."""
        self._flood = Flood(config.sip.flood_rate)
        self._hops = Hops(config)
        self._worker_faults = Mishaps(services.events, FAULT_SHOWN, "worker_failed")
        self.refusals = Refusals(services.events, lambda invite: self._called(invite) is not None)
        self.agent = UserAgent(
            _agent_settings(config),
            self._rings,
            screen=self._screen,
            allowed=self._allowed,
            trusted=lambda peer: self._allowed(peer) and self._trusts(self._source(peer)),
            on_call=self._accept,
            on_refused=self._record_refusal,
            on_any_refusal=self._note_refusal,
            on_fault=self._worker_faults.show,
            state_shape=config.sip.state_shape,
        )
        self.states = StateWatch(self.agent, services.events)
        self._test_calls = Answerer(services, self.agent)
        door = Door(
            is_open=lambda: not self.agent.draining,
            source=self._source,
            trusts=self._trusts,
            called=self._called,
            read_caller=self._read_caller,
            offer=lambda *facts: self.on_offer(self._offer(*facts)),
            on_refused=self._record_refusal,
        )
        self.inbox = Inbox(services, door)
        self.agent.on_message = self.inbox.take

    @property
    def addresses(self) -> list[Endpoint]:
        return [Endpoint(transport, Address(host, port)) for transport, host, port in self.agent.addresses]

    async def start(self) -> None:
        try:
            await self.agent.start()
        except WorkerError as error:
            raise UserError(f"SIP cannot start: {error}") from None
        except OSError as error:
            where = " and ".join(map(str, self._config.sip.listen))
            raise cannot_listen("sip.listen", where, error) from None

    async def stop(self) -> None:
        self._worker_faults.close()
        await self._test_calls.close()
        await self.inbox.close()
        await self.agent.stop()
        self.states.close()
        self.refusals.close()

    def dial(self, target: str, setup: Setup) -> Leg:
        if setup.hops_left <= 0:
            return Failed(target, Cause.ROUTING_LOOP)
        sender, headers, parts = invitation(setup, self._config.sip.domain)
        hop = self._hops.to(target)
        dialog = self.agent.dial(
            target,
            request_uri=None if setup.called_back_by else hop.request_uri,
            from_=sender,
            headers=headers,
            parts=parts,
            dress=lambda invite: invite.set("Max-Forwards", str(setup.hops_left)),
            credentials=hop.credentials,
            keys=hop.keys,
            redirect=self._hops.redirected,
        )
        if dialog.slot is None:
            dialog.release()
            return Failed(target, Cause.NO_CIRCUIT)
        if setup.caller.languages and not setup.called_back_by:
            dialog.languages = Languages(setup.caller.languages)
        leg = self._leg(target, dialog)
        leg.trace(setup.call, self._services.events)
        return leg

    def _leg(self, name: str, dialog: Dialog, caller: Caller | None = None) -> SipLeg:
        assert dialog.slot is not None
        return SipLeg(name, dialog, self._lines[dialog.slot].port, self._config.sip, caller, self._lines)

    def _source(self, peer: Peer) -> str | None:
        """A certificate's name decides before an address, and a narrow network before a wide one."""
        sources, address = self._config.sources.items(), ipaddress.ip_address(peer.host)
        named = (name for name, source in sources if set(source.certificates) & set(peer.names))
        networks = [
            (net.prefixlen, name) for name, source in sources for net in source.addresses if address in net
        ]
        return next(named, None) or (max(networks)[1] if networks else None)

    def _allowed(self, peer: Peer) -> bool:
        config = self._config
        return config.sip.allow_any_source or not config.lists_senders or self._source(peer) is not None

    def _trusts(self, source: str | None) -> bool:
        """A sender that no source names is a stranger, unless the gateway is only a bench on loopback."""
        config = self._config
        stranger = source is None and (config.sip.faces_network or config.lists_senders)
        return config.source(source).trusted and not stranger

    def _called(self, invite: Message) -> str | None:
        return self._services.router.first_listed(called_user(invite))

    def _screen(self, invite: Message, peer: Peer) -> int | None:
        if service_under_test(invite):
            return self._test_calls.refusal()
        if self._called(invite):
            return None
        if not is_emergency(invite):
            return 404
        return self._shed(invite, peer) if self._flood.on and self.is_full() else None

    def _shed(self, invite: Message, peer: Peer) -> int:
        """It costs a third as much, and so leaves time for the calls that a freed trunk can take."""
        call = new_call_id()
        self._services.events.publish(signal_of(Trace.of(True, invite, peer, ("", 0)), call, "caller"))
        self._record_refusal(invite, peer, 486, call, IN_A_FLOOD)
        return 486

    def _note_refusal(self, refusal: Refusal) -> None:
        self.refusals.note(refusal)
        if refusal.status == 486:
            self._flood.note_busy()

    def _read_caller(self, invite: Message, source: str | None) -> Caller:
        settings = self._config.sip
        return read_caller(
            invite,
            callback_headers=settings.callback_headers,
            key_headers=settings.key_headers,
            trusted=self._trusts(source),
        )

    def _accept(self, dialog: Dialog) -> None:
        call, source, invite = new_call_id(), self._source(dialog.peer), dialog.invite
        caller = self._read_caller(invite, source)
        leg = self._leg("caller", dialog, caller)
        leg.trace(call, self._services.events)
        offer = self._offer(call, leg, caller, invite, source)
        if urn := service_under_test(invite):
            dialog.on_replaced = None
            self._test_calls.take(offer, dialog, urn)
        else:
            desk = Desk(call, self.agent, self._hops, self._config.sip, self._services.events)
            confers = self._config.source(source).transfer == "bridge"
            self.on_offer(replace(offer, conference=Conference(desk, leg) if confers else None))

    def _offer(self, call: str, leg: Leg, caller: Caller, request: Message, source: str | None) -> Offer:
        return Offer(
            call=call,
            leg=leg,
            caller=caller,
            called=self._called(request),
            source=source,
            sip_call_id=request.get("Call-ID")[:_LONGEST_CALL_ID],
            hops_left=_hops_left(request),
        )

    def _record_refusal(
        self, invite: Message, peer: Peer, status: int, call: str = "", why: str = ""
    ) -> None:
        """Reads little but the headers, so that a flood costs little."""
        if status in REFUSALS and not service_under_test(invite):
            source, call_id = self._source(peer), invite.get("Call-ID")[:_LONGEST_CALL_ID]
            callback = self._read_caller(replace(invite, body=b""), source).callback
            detail = mismatch(invite, self._config.sip.codecs) if status == 488 else ""
            record_refusal(
                self._services.events, status, call_id, source, callback, detail, call=call, why=why
            )


def _agent_settings(config: SipConfig) -> AgentSettings:
    sip = config.sip
    tls_server, tls_client = sip.tls.contexts("sip.tls")
    return AgentSettings(
        listen=[(cast(Transport, each.scheme), each.address.host, each.address.port) for each in sip.listen],
        tls_server=tls_server,
        tls_client=tls_client,
        advertised_address=str(sip.advertised_address) if sip.advertised_address else None,
        rtp_address=str(sip.rtp_address) if sip.rtp_address else None,
        rtp_ipv6_address=str(sip.rtp_ipv6_address) if sip.rtp_ipv6_address else None,
        nameservers=[(each.host, each.port) for each in sip.nameservers],
        rtp_ports=sip.rtp_ports,
        capacity=config.sip_capacity,
        domain=sip.domain,
        accept_register=sip.accept_register,
        rtp_timeout=sip.rtp_timeout,
        codecs=sip.codecs,
        languages=sip.languages,
        keep_words=config.text.transcript,
        calls_per_worker=sip.calls_per_worker,
    )


def _hops_left(invite: Message) -> int:
    forwards = invite.get("Max-Forwards")
    stated = forwards.isascii() and forwards.isdecimal() and len(forwards) < 4
    return min(int(forwards), Offer.hops_left) if stated else Offer.hops_left
