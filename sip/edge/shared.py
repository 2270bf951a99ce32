"""What every call of one user agent shares, and which descriptions it can serve."""

from dataclasses import dataclass, replace

from keypulse.sip import sdp
from keypulse.sip.addresses import is_unspecified
from keypulse.sip.edge import compose
from keypulse.sip.edge.flows import Flow
from keypulse.sip.edge.network import Network
from keypulse.sip.message import Message
from keypulse.sip.msrp.streams import Chat
from keypulse.sip.workers.pool import Pool


@dataclass(frozen=True)
class Shared:
    network: Network
    pool: Pool

    @property
    def unacceptable(self) -> tuple[str, str]:
        return compose.unacceptable(self.network.settings.domain, self.pool.codecs)

    def description(
        self, message: Message, flow: Flow, trusted: bool = False
    ) -> tuple[bool, sdp.Description | None]:
        """Whether the message has SDP at all, and the first description that we can use and reach."""
        offered, remote = compose.description(message, flow.peer, self.pool.codecs)
        if remote and remote.chats:
            trusted = trusted or self.network.trusted(flow.peer)
            remote = replace(remote, chats=[each for each in remote.chats if self._serves(each, trusted)])
        if not remote or (remote.chosen is None and not remote.texts and not remote.chats):
            return offered, None
        reached = is_unspecified(remote.address) or self.network.rtp_address(flow, remote.address)
        return offered, remote if reached else None

    def _serves(self, chat: Chat, trusted: bool) -> bool:
        """One that waits to be called names the address, which a stranger may not."""
        if chat.setup == "passive":
            return trusted
        return not chat.secure or self.network.settings.tls_server is not None
