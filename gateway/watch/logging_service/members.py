"""The words that every kind of log event shares."""

from urllib.parse import quote

from keypulse.gateway.base.events import Json

LogEvent = tuple[str, Json]
"""A type, without its suffix, and the members that are its own."""


def direction(inbound: bool) -> str:
    return "incoming" if inbound else "outgoing"


def query_id(name: str) -> str:
    return name if name.startswith("urn:") else f"urn:emergency:uid:queryid:{name}"


def as_uri(text: str) -> str:
    """A service refuses the whole event for a character that no URI may have."""
    return quote(text, safe="%:/?#[]@!$&'()*+,;=", errors="replace")
