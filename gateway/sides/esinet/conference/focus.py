"""The conference at the far end of one dialog: who is in it, and the REFERs that change that."""

import asyncio
from collections.abc import Callable

from keypulse.gateway.sides.esinet.conference.desk import Desk
from keypulse.sip.content.roster import CONFERENCE_INFO, Reading, Roster, identity
from keypulse.sip.dialog import Headers, Hop
from keypulse.sip.edge.errand import Errand
from keypulse.sip.edge.incoming import Incoming
from keypulse.sip.edge.refer import LoneRefer
from keypulse.sip.edge.relay import Relay
from keypulse.sip.edge.subscription import Subscription
from keypulse.sip.headers import NameAddr, Uri
from keypulse.sip.message import Message

_PARTING = 1.0
"""Seconds for a focus that we have left to end the subscription itself, as it usually does."""


class Focus:
    """`name` is the alarm's subject. `on_change` follows each NOTIFY, and the subscription's end."""

    def __init__(self, desk: Desk, dialog: Relay, name: str, on_change: Callable[[], None]) -> None:
        assert dialog.wire
        self.dialog, self.name, self.on_change = dialog, name, on_change
        self.uri = dialog.wire.far.target
        self.roster = Roster()
        self.informed = False
        """The subscription is up, and has brought the conference's state."""
        self.trouble: str | None = None
        """Why it is not, if that is known."""
        self._desk = desk
        self._local = NameAddr.parse(dialog.wire.local).uri
        self._contact = NameAddr.parse(dialog.wire.contact()).uri
        self._sender = str(self._local) if self._local.host else f"sip:keypulse@{desk.sip.domain}"
        self._subscription: Subscription | None = None
        self._refreshing = self._closed = False
        self.watch()

    @property
    def others(self) -> list[set[str]]:
        """The URIs of each user but the gateway."""
        return [uris for uris in self.roster.present.values() if not any(map(self._is_ours, uris))]

    @property
    def is_empty(self) -> bool:
        """The state lists the gateway, and nobody else."""
        return bool(self.roster.present) and not self.others

    def watch(self) -> None:
        """Subscribes, unless the last subscription stands."""
        if not self._subscription or self._subscription.ended:
            self.roster, self.trouble, self._refreshing = Roster(), None, False
            errand = self._errand()
            self._subscription = Subscription(errand, "conference", CONFERENCE_INFO, self._read, self._lose)

    def refer(self, target: str, headers: Headers) -> LoneRefer:
        return LoneRefer(self._errand(), target, headers)

    def close(self) -> None:
        async def part(subscription: Subscription) -> None:
            await asyncio.sleep(_PARTING)
            subscription.close()

        assert self._subscription
        assert self.dialog.wire
        self._closed = True
        self.dialog.wire.paths.network.spawn(part(self._subscription))

    def _errand(self) -> Errand:
        errand = self._desk.agent.errand(Hop(self.uri), self._sender, self._desk.trace)
        assert self.dialog.wire
        errand.follow(self.dialog.wire, self.dialog.invite if isinstance(self.dialog, Incoming) else None)
        return errand

    def _is_ours(self, uri: str) -> bool:
        there, here = Uri.parse(uri), self._contact
        at_home = (there.host, there.port or 5060) == (here.host, here.port or 5060)
        return at_home or identity(uri) in (identity(self._sender), identity(str(self._local)))

    def _read(self, notify: Message) -> None:
        assert self._subscription
        if self._closed or not notify.body.strip():
            return
        reading = self.roster.read(notify.body)
        if reading is Reading.TAKEN:
            self.informed, self.trouble, self._refreshing = True, None, False
        elif reading is Reading.UNREADABLE:
            self.trouble = "the conference's state could not be read"
        elif reading is Reading.GAP and not self._refreshing:
            self._refreshing = True
            self._subscription.refresh()
        self.on_change()

    def _lose(self, why: str) -> None:
        """A focus may end a subscription that has worked, and does so before it hangs up."""
        if self._closed:
            return
        if self.informed:
            self._desk.note(f"the conference's state is no longer known: {why}")
        else:
            self.trouble = f"SUBSCRIBE: {why}"
        self.informed = False
        self.on_change()
