"""An INVITE that asks to take the place of a dialog (RFC 3891 section 3)."""

from collections.abc import Iterable

from keypulse.sip.dialog import Peer
from keypulse.sip.edge.incoming import Incoming
from keypulse.sip.edge.relay import Relay
from keypulse.sip.headers import read_params
from keypulse.sip.message import Message


def replaced(invite: Message, peer: Peer, relays: Iterable[Relay]) -> Relay | int | None:
    """The dialog to replace, or the status that refuses the INVITE. None if it names no call of ours."""
    values = invite.values("Replaces")
    named = [read_params(value) for value in values]
    calls = [relay for relay in relays if relay.wire and any(relay.call_id == name for name, _ in named)]
    if not calls:
        return None
    params = named[0][1]
    ours, theirs = params.get("to-tag"), params.get("from-tag")
    if len(values) > 1 or not (ours and theirs):
        return 400
    # A tag of zero also stands for none, from a peer of RFC 2543's time.
    tags = [theirs, ""] if theirs == "0" else [theirs]
    old = next((each for each in calls if each.key == ours and any(map(each.has_dialog, tags))), None)
    if not old:
        return 481
    return _refusal(old, peer, early_only="early-only" in params) or old


def _refusal(old: Relay, peer: Peer, *, early_only: bool) -> int:
    assert old.wire
    if old.ended or not old.on_replaced:
        return 603
    if not (old.wire.paths.network.trusted(peer) or peer.host == old.peer.host):
        return 403
    if isinstance(old, Incoming) and not old.answered:
        return 481
    return 486 if early_only and (old.confirmed or isinstance(old, Incoming)) else 0
