"""What an outgoing INVITE says: for the caller to a PSAP or an agency, or for a PSAP to the caller."""

from typing import NamedTuple

from keypulse.gateway.calls.legs import Psap, Setup
from keypulse.gateway.sides.esinet.leg import referrer
from keypulse.sip.body import Part
from keypulse.sip.caller import Caller
from keypulse.sip.content import describe
from keypulse.sip.content.senders import NOBODY
from keypulse.sip.headers import NameAddr, Uri


class Invitation(NamedTuple):
    sender: str
    headers: list[tuple[str, str]]
    parts: list[Part]


def invitation(setup: Setup, domain: str) -> Invitation:
    if setup.called_back_by:
        return _callback(setup.called_back_by, domain)
    headers, parts = describe(setup.caller, domain, setup.eido)
    headers.append(("Resource-Priority", "esnet.1"))
    if setup.referred_by:
        headers.append(("Referred-By", referrer(setup, domain)))
    return Invitation(sender_for(setup.caller, domain), headers, parts)


def sender_for(caller: Caller, domain: str) -> str:
    return f"sip:+1{caller.callback}@{domain}" if caller.callback else NOBODY


def _callback(psap: Psap, domain: str) -> Invitation:
    """RFC 7090. It leaves by an outside line, and so has nothing of the caller's place or data."""
    sender = f"sip:+1{psap.number}@{domain}" if psap.number else f"sip:psap@{domain}"
    identity = NameAddr(Uri.parse(sender), psap.name)
    return Invitation(sender, [("Priority", "psap-callback"), ("P-Asserted-Identity", str(identity))], [])
