"""What a dialog knows of its far end, and how that addresses a request (RFC 3261 section 12). No I/O."""

from dataclasses import dataclass, field, replace

from keypulse.sip.dialog import Hop
from keypulse.sip.edge import compose
from keypulse.sip.headers import NameAddr, Uri
from keypulse.sip.message import Message


@dataclass
class Far:
    """Each fork of an INVITE has its own."""

    address: str = ""
    """The value of To in our requests."""
    target: str = ""
    routes: list[str] = field(default_factory=list)
    is_focus: bool = False
    """Its target is a conference (RFC 4579 section 3.1)."""

    @classmethod
    def calling(cls, request: Message, target: str) -> "Far":
        """Section 12.1.1. `target` stands in for a missing Contact."""
        far = cls(request.get("From"), target, _record_route(request))
        far.retarget(request)
        return far

    @classmethod
    def at(cls, hop: Hop) -> "Far":
        """Before any response. With a Request-URI of its own, the hop's target is the route."""
        uri = replace(Uri.parse(hop.target), headers="")
        target = hop.request_uri or str(uri)
        routed = hop.request_uri not in (None, hop.target)
        return cls(f"<{target}>", target, [f"<{replace(uri, params=uri.params | {'lr': None})}>"] * routed)

    @property
    def tag(self) -> str:
        return NameAddr.parse(self.address).tag

    @property
    def hop(self) -> Uri:
        """Where a request is sent first."""
        return NameAddr.parse(self.routes[0]).uri if self.routes else Uri.parse(self.target)

    def join(self, response: Message) -> None:
        """Section 12.1.2."""
        self.address, self.routes = response.get("To"), _record_route(response)[::-1]
        self.retarget(response)

    def retarget(self, message: Message) -> None:
        contact = NameAddr.parse(next(iter(message.values("Contact")), ""))
        if _can_be_requested(uri := contact.uri):
            self.target = str(replace(uri, headers=""))
            self.is_focus = contact.is_focus

    def request_line(self) -> tuple[str, list[str]]:
        """The Request-URI and the routes. A strict router takes the former's place (section 12.2.1.1)."""
        loose = not self.routes or "lr" in self.hop.params or "lr" in NameAddr.parse(self.routes[0]).params
        if loose or not _can_be_requested(self.hop):
            return self.target, self.routes
        return str(replace(self.hop, headers="")), [*self.routes[1:], f"<{self.target}>"]


def _record_route(message: Message) -> list[str]:
    return message.values("Record-Route")[: 2 * compose.MOST_HOPS]


def _can_be_requested(uri: Uri) -> bool:
    return bool(uri.host) and not any(character.isspace() for character in str(uri))
