"""Who hears whom, at each stage of a call and of its transfer."""

from keypulse.dsp.pump import Port
from keypulse.gateway.calls.audio import Ear, Tone
from keypulse.gateway.calls.party import Party
from keypulse.gateway.calls.transfer import Stage, Transfer


def ears(
    caller: Port | None, taker: Party | None, transfer: Transfer | None, alone: Tone | None, held: Tone | None
) -> list[Ear]:
    """`alone` is for a caller with no call taker, and `held` for a call taker with no transfer."""
    taking = taker.port if taker else None
    added = transfer.party.port if transfer and transfer.party else None
    tone = "ringing" if taker and taker.needs_ringback else None if taking else alone
    # The caller hears neither the call taker's digits nor the added party's tones.
    joined = added if transfer and transfer.stage is Stage.JOINED else None
    speaking = None if transfer and transfer.private else taking
    return [
        Ear(caller, [speaking, joined], tone),
        Ear(taking, [caller, added], transfer.tone if transfer else held),
        Ear(added, [caller, speaking]),
    ]
