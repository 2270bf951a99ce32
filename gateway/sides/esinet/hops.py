"""How each SIP destination is called, and where a 3xx may send a call."""

from dataclasses import replace

from keypulse.gateway.base.destination import ToSip
from keypulse.gateway.sides.esinet.settings import PeerSettings, SipConfig
from keypulse.sip.addresses import canonical
from keypulse.sip.dialog import Credentials, Hop
from keypulse.sip.edge.locate import default_port, stated_transport
from keypulse.sip.headers import Uri


class Hops:
    def __init__(self, config: SipConfig) -> None:
        self._peers = config.sip.peers
        self._named = [Uri.parse(to.uri) for _, to in config.destinations() if isinstance(to, ToSip)]

    def to(self, target: str) -> Hop:
        peer = self._settings(target) or PeerSettings()
        credentials = (
            Credentials(peer.username, peer.password.value) if peer.username and peer.password else None
        )
        return Hop(target, peer.service_urn, credentials, peer.dtmf)

    def redirected(self, contact: str) -> Hop | None:
        """To any user at a server that a destination names, as that names it; or to a host in `sip.peers`."""
        uri = Uri.parse(contact)
        known = sorted(
            (each for each in self._named if _is_at(uri, each)), key=lambda each: each.user != uri.user
        )
        if known:
            return self.to(str(replace(known[0], user=uri.user)))
        return self.to(contact) if self._settings(contact) else None

    def _settings(self, target: str) -> PeerSettings | None:
        uri = Uri.parse(target)
        names = (target, f"{uri.host}:{uri.port}", uri.host)
        return next((self._peers[name] for name in names if name in self._peers), None)


def _is_at(uri: Uri, server: Uri) -> bool:
    usual = default_port(stated_transport(server) or "udp")
    same = canonical(uri.host) == canonical(server.host) and (uri.port or usual) == (server.port or usual)
    return same and (stated_transport(uri) != "tls" or stated_transport(server) == "tls")
