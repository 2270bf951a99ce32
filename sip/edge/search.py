"""What to try when an INVITE fails (RFC 3261 sections 8.1.3.4 and 8.1.3.5). No I/O.

| Response                             | Next                                                      |
|--------------------------------------|-----------------------------------------------------------|
| 415                                  | The same server, with the bodies that it accepts          |
| 413, 513, or a bare 500 to multipart | The same server, with SDP alone                           |
| 422                                  | The same server, with a longer session interval           |
| 488 to an IPv6 offer                 | The same server, with an IPv4 one                         |
| 503, or nothing at all               | The name's next server                                    |
| 300, 301, 302                        | Each Contact that is allowed and new, the preferred first |
| 6xx                                  | Nothing                                                   |
| Any other                            | The next Contact of an earlier 3xx                        |
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

from keypulse.sip.body import PIDF, SDP, read_parts, write_parts
from keypulse.sip.dialog import Hop
from keypulse.sip.edge import compose
from keypulse.sip.edge.locate import stated_transport
from keypulse.sip.headers import NameAddr, Uri, read_params
from keypulse.sip.message import Message

MOST_HOPS = 6
"""The first destination and its redirections."""
MOST_AMENDMENTS = 4

_REDIRECTIONS = (300, 301, 302)
_MOST_CONTACTS = 16


@dataclass(frozen=True)
class Terms:
    """What one server has asked us to change."""

    kept: frozenset[str] | None = None
    """The types that may go beside the SDP. None is all."""
    interval: int = 0
    ipv4: bool = False

    def amended(self, invite: Message, response: Message, *, progressed: bool) -> "Terms | None":
        """None if nothing that we can change would help."""
        multipart, status = invite.get("Content-Type").lower().startswith("multipart/"), response.status
        # A 500 with a cause, or after ringing, is about something other than the body.
        bare = not (progressed or response.get("Reason") or response.get("Retry-After"))
        least = int(dict(compose.carried(response)).get("Min-SE", 0))
        if multipart and (status in (413, 415, 513) or (status == 500 and bare)):
            accepted = {read_params(each)[0].lower() for each in response.values("Accept")}
            some = status == 415 and self.kept is None and "multipart/mixed" in accepted
            sent = {part.content_type for part in read_parts(invite)[0]}
            return replace(self, kept=frozenset(accepted if some and not sent <= accepted else ()))
        if status == 422 and least > self.interval:
            return replace(self, interval=least)
        if status in (488, 606) and not self.ipv4 and b"c=IN IP6" in invite.body:
            return replace(self, ipv4=True)
        return None

    def apply(self, invite: Message) -> list[str]:
        """Changes the INVITE to suit, and names what it no longer has."""
        if self.interval:
            invite.set("Session-Expires", str(self.interval))
            invite.set("Min-SE", str(self.interval))
        if self.kept is None:
            return []
        parts = read_parts(invite)[0]
        kept = [part for part in parts if part.content_type in (SDP, *self.kept)]
        write_parts(
            invite, [replace(part, content_id=None) if part.content_type == SDP else part for part in kept]
        )
        present = tuple(f"<cid:{part.content_id}>" for part in kept)
        for name in ("Geolocation", "Call-Info"):
            values = invite.values(name)
            invite.set(
                name, *(v for v in values if not v.lower().startswith("<cid:") or v.startswith(present))
            )
        if not invite.get("Geolocation"):
            invite.remove("Geolocation-Routing")
        return list(dict.fromkeys(_name_of(part.content_type) for part in parts if part not in kept))


class Search:
    """The destinations to try. `allowed` gives the way to call a URI, or None if it may not be called."""

    def __init__(self, first: Hop, allowed: Callable[[str], Hop | None], warn: Callable[[str], None]) -> None:
        self._allowed = allowed
        self._warn = warn
        self._left = [first]
        self._tried: list[Hop] = []

    def next(self) -> Hop | None:
        if self._left and len(self._tried) == MOST_HOPS:
            self._warn(f"the call was redirected over {MOST_HOPS - 1} times, and was given up")
        elif self._left:
            self._tried.append(self._left.pop(0))
            return self._tried[-1]
        return None

    def failed(self, response: Message) -> None:
        if response.status >= 600:
            self._left.clear()
        elif response.status in _REDIRECTIONS:
            contacts = sorted(
                map(NameAddr.parse, response.values("Contact")[:_MOST_CONTACTS]), key=_preference
            )
            self._left[:0] = dict.fromkeys(filter(None, (self._admit(each.uri) for each in contacts)))

    def _admit(self, contact: Uri) -> Hop | None:
        params = {name: value for name, value in contact.params.items() if name != "maddr"}
        uri, source = str(replace(contact, params=params, headers="")), self._tried[-1]
        hop = self._allowed(uri) if contact.host and not any(map(str.isspace, uri)) else None
        if not hop:
            why = "the configuration does not name it"
        elif _is_secure(source) and not _is_secure(hop):
            why = "it would leave TLS"
        elif hop in self._tried:
            why = "it has been tried"
        else:
            return None if hop in self._left else hop
        self._warn(f"a redirection to {uri[:120]!a} was not followed: {why}")
        return None


def _is_secure(hop: Hop) -> bool:
    return stated_transport(Uri.parse(hop.target)) == "tls"


def _preference(contact: NameAddr) -> float:
    with contextlib.suppress(ValueError):
        return -float(contact.params.get("q") or 1)
    return -1


def _name_of(content_type: str) -> str:
    block = content_type.rpartition("/")[2].removeprefix("emergencycalldata.").partition("+")[0]
    return "the location" if content_type == PIDF else f"the {block} data"
