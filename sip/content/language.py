"""How a caller has asked to converse: in which languages, and whether by messages alone."""

from typing import Literal

from keypulse.sip import sdp
from keypulse.sip.body import sdp_of
from keypulse.sip.content.identity import is_from_focus
from keypulse.sip.message import Message


def read_languages(invite: Message) -> tuple[str, ...]:
    """Best first. A conference's offer is its own, and need not be the caller's."""
    offer = sdp_of(invite)
    if b"a=hlang-" not in offer or is_from_focus(invite):
        return ()
    return sdp.asked_languages(offer)


def read_medium(invite: Message) -> Literal["voice", "text"]:
    offer = sdp_of(invite)
    described = sdp.read(offer, "0.0.0.0") if b"m=message" in offer else None
    return "text" if described and described.chats and not described.has("audio") else "voice"
