"""The languages that a caller has asked for."""

from keypulse.sip import sdp
from keypulse.sip.body import SDP, read_parts
from keypulse.sip.headers import NameAddr
from keypulse.sip.message import Message


def read_languages(invite: Message) -> tuple[str, ...]:
    """Best first. A conference's offer is its own, and need not be the caller's."""
    offer = next((part.content for part in read_parts(invite)[0] if part.content_type == SDP), b"")
    if b"a=hlang-" not in offer or "isfocus" in NameAddr.parse(invite.get("Contact")).params:
        return ()
    return sdp.asked_languages(offer)
