"""Who is in a conference, from its `application/conference-info+xml` documents (RFC 4575). No I/O."""

import re
from collections.abc import Collection, Iterator
from enum import Enum, IntEnum, auto

from keypulse.sip.content.markup import Element, read_xml
from keypulse.sip.content.numbers import nanp, user_of
from keypulse.sip.content.text import clean
from keypulse.sip.headers import Uri

CONFERENCE_INFO = "application/conference-info+xml"
MOST_USERS = 64
MOST_ENDPOINTS = 8


class Presence(IntEnum):
    """A user is as present as the most present of its endpoints."""

    GONE = 0
    CALLED = 1
    RINGING = 2
    LISTED = 3
    """With no status."""
    CONNECTED = 4


class Reading(Enum):
    TAKEN = auto()
    STALE = auto()
    GAP = auto()
    """It builds on a document that never came, so the whole state must be asked for."""
    UNREADABLE = auto()


_STATUSES = {
    "disconnected": Presence.GONE,
    **dict.fromkeys(("pending", "dialing-in", "dialing-out"), Presence.CALLED),
    "alerting": Presence.RINGING,
    **dict.fromkeys(("connected", "on-hold", "muted-via-focus", "disconnecting"), Presence.CONNECTED),
}
_Endpoints = dict[str, Presence]


def identity(uri: str) -> str:
    """What the URIs of one party have in common: its number, or else its user and host."""
    parsed = Uri.parse(uri)
    return nanp(f"<{uri}>") or f"{user_of(parsed)}@{parsed.host.lower()}"


class Roster:
    """One subscription's. A document is taken whole or not at all, since half of one would lose parties."""

    def __init__(self) -> None:
        self._version: int | None = None
        self._users: dict[str, _Endpoints] = {}

    @property
    def present(self) -> dict[str, set[str]]:
        """Each user who has not gone, with the URIs that stand for it."""
        return {user: {user, *each} for user, each in self._users.items() if _presence(each)}

    def presence(self, identities: Collection[str]) -> Presence:
        found = (user for user, uris in self.present.items() if any(identity(u) in identities for u in uris))
        return max((_presence(self._users[user]) for user in found), default=Presence.GONE)

    def read(self, body: bytes) -> Reading:
        """Section 4.6. But a full state may repeat its version, as some bridges never advance it."""
        flaws: list[str] = []
        root = read_xml(body, flaws)
        if root is None or flaws or root.tag != "conference-info":
            return Reading.UNREADABLE
        if not re.fullmatch(r"[0-9]{1,10}", number := root.get("version", "").strip()):
            return Reading.UNREADABLE
        version, whole = int(number), root.get("state", "full") == "full"
        if self._version is not None and version < self._version + (not whole):
            return Reading.STALE
        if not whole and version - 1 != self._version:
            return Reading.GAP
        users = _users(root, {} if whole else self._users)
        if len(users) > MOST_USERS or any(len(each) > MOST_ENDPOINTS for each in users.values()):
            return Reading.UNREADABLE
        self._version, self._users = version, users
        return Reading.TAKEN


def _users(root: Element, before: dict[str, _Endpoints]) -> dict[str, _Endpoints]:
    """`users` is full by default, but the RFC's own partial example leaves that default in place."""
    users = {} if root.find("users[@state='full']") is not None else dict(before)
    for entity, state, user in _entries(root, "users/user"):
        known = users.pop(entity, {})
        if state != "deleted":
            users[entity] = _endpoints(user, known if state == "partial" else {})
    return users


def _endpoints(user: Element, before: _Endpoints) -> _Endpoints:
    endpoints = dict(before)
    for entity, state, endpoint in _entries(user, "endpoint"):
        unsaid = endpoints.get(entity, Presence.LISTED) if state == "partial" else Presence.LISTED
        status = _STATUSES.get(clean(endpoint.findtext("status") or ""), unsaid)
        endpoints[entity] = Presence.GONE if state == "deleted" else status
    # Those that have gone are forgotten while another remains, so that they do not pile up.
    return {entity: status for entity, status in endpoints.items() if status} or endpoints


def _entries(parent: Element, path: str) -> Iterator[tuple[str, str, Element]]:
    for each in parent.iterfind(path):
        yield clean(each.get("entity", "")), each.get("state", "full"), each


def _presence(endpoints: _Endpoints) -> Presence:
    return max(endpoints.values(), default=Presence.LISTED)
