"""Each way in which a call goes wrong, as its record shows it. None says more than that."""

import re
from collections.abc import Iterator
from itertools import islice

from keypulse.gateway.watch.evidence.q850 import cause_in_words
from keypulse.gateway.watch.evidence.strays import STRAY
from keypulse.gateway.watch.evidence.trail import Finding, Trail

_GRAVE_WARNING = re.compile(
    r"refused with .*|the SIP leg to .* was cut off: .*|\S+ lost its span|source .* is at its limit .*"
    r"|the gateway is shutting down|cleared because .*|\S+ the call is in a loop|a failed transfer .*"
    r"|a bid for .* could also mean .*|the bridge (failed:|could not) .*|refused a REFER .*"
)
_FAILED_TRANSFERS = {
    "busy": "found it busy",
    "refused": "failed",
    "no answer": "got no answer",
    "unknown code": "failed: the digits lead nowhere",
    "no digits": "failed: no digits were heard after the flash",
    "no ringback": "failed: the caller could not be rung back",
}
_NORMAL_CAUSES = (16, 31)
_SETTLED = 3
"""Seconds. Audio is measured once a second, and afresh after each offer and answer."""
_HEARD_LOSS = 5
"""Percent."""


def _interruption(trail: Trail) -> Iterator[Finding]:
    if trail.call.get("outcome") == "interrupted":
        yield Finding("the gateway stopped without recording the call's end")


def _warnings(trail: Trail) -> Iterator[Finding]:
    notes = {each.label: each.index for each in reversed([*trail.find(".*", kind="note", warning=True)])}
    for text in [*(trail.call.get("warnings") or ()), *notes]:
        trunk, no_wink, _ = text.partition(" gave no wink")
        if not (no_wink and trail.first("no wink", party=trunk)):
            yield Finding(text, notes.get(text), grave=bool(no_wink or _GRAVE_WARNING.fullmatch(text)))


def _no_way_out(trail: Trail) -> Iterator[Finding]:
    for note in trail.find(r"(group |tandem:).+: .*|the INVITE to .* failed: .*", kind="note", warning=False):
        yield Finding(note.label, note.index)


def _no_wink(trail: Trail) -> Iterator[Finding]:
    for failure in trail.find("no wink", protocol="line"):
        trunk, at = failure.party, failure.index
        text = f"{trunk} gave no wink"
        retry = trail.first("seize", after=at, protocol="line")
        rest = rf"guard lengthened .*: {re.escape(text)} after (\S+) s idle"
        seizure = trail.last("seize", before=at, party=trunk)
        if seizure and (hit := trail.last(r"line hit (.*)", after=seizure.index, before=at, party=trunk)):
            text += f", only {hit.match[1]} off-hook"
        elif idle := trail.first(rest, after=at, before=retry.index if retry else None):
            text += f" {idle.match[1]} s after its last call: the PSAP may be slow to recover"
        elif seizure:
            text += f" in {failure.since(seizure):.1f} s"
        yield Finding(text, at)


def _overflow(trail: Trail) -> Iterator[Finding]:
    for note in trail.find(r"overflow to (.*) \(cause ([0-9]+)\)", kind="note"):
        cause = int(note.match[2])
        text = f"the call overflowed to {note.match[1]}, with {cause_in_words(cause)}"
        yield Finding(text, note.index, grave=cause in (19, 102))


def _sip_refusal(trail: Trail) -> Iterator[Finding]:
    """A response to anything but an INVITE has its method after it. A challenge may yet be met."""
    for response in trail.find(r"([4-6][0-9][0-9]) .*(?<![A-Z]\))", protocol="sip", inbound=True):
        status, party = response.match[1], response.party
        met = status in ("401", "407", "422") and trail.first("INVITE .*", after=response.index, party=party)
        if not (met or status in ("487", "491")):
            yield Finding(f"{party} refused the INVITE with {response.label}", response.index)


def _isup_release(trail: Trail) -> Iterator[Finding]:
    for release in trail.find(r"REL cause ([0-9]+) (cic [0-9]+).*", protocol="isup"):
        cause, party, inbound = int(release.match[1]), release.party, release.event["inbound"]
        placed = trail.last(f"IAM .*{release.match[2]}", before=release.index, party=party, inbound=False)
        answered = trail.first(f"ANM {release.match[2]}", before=release.index, party=party)
        if inbound and (cause not in _NORMAL_CAUSES or (placed and not answered)):
            yield Finding(f"{party} released the call with {cause_in_words(cause)}", release.index)
        elif placed and not inbound and cause == 102:
            yield Finding(f"{party} did not acknowledge the IAM in time", release.index)
        elif placed and not inbound and cause == 19:
            yield Finding(f"{party} rang, and nobody answered in time", release.index)


def _abandonment(trail: Trail) -> Iterator[Finding]:
    if trail.call.get("outcome") != "abandoned" or not (opening := trail.first(".*", kind="signal")):
        return
    if left := trail.first("CANCEL|BYE|disconnect|REL .*", party=opening.party, inbound=True):
        ringing = trail.last("spill ends|180 .*", before=left.index)
        stage = f"{left.since(ringing):.1f} s of them ringing" if ringing else "with no answer"
        text = f"the caller hung up after {left.since(opening):.1f} s, {stage}"
        yield Finding(text, left.index, grave=False)


def _no_bid(trail: Trail) -> Iterator[Finding]:
    spill = trail.last(".*", protocol="mf", inbound=False)
    if not spill or trail.first(".*", after=spill.index, protocol="ali"):
        return
    text = f"no ALI bid was matched to the spill on {spill.party}"
    if stray := trail.first(f"{STRAY}(.*)", after=spill.index, kind="note"):
        yield Finding(f"{text}, {spill.label}; meanwhile {stray.match[1]} found no call", stray.index)
    elif trail.is_whole and trail.first("answer", after=spill.index, party=spill.party):
        yield Finding(text, spill.index, grave=False)


def _missed_flash(trail: Trail) -> Iterator[Finding]:
    """A break of 100 ms or more may have been meant as one."""
    for hit in trail.find("line hit ([0-9]{3,}) ms", protocol="line"):
        stage = trail.last("seize|answer", before=hit.index, party=hit.party)
        if stage and stage.label == "answer" and stage.event["inbound"]:
            text = f"{hit.party} went on-hook for {hit.match[1]} ms, which was not taken for a flash"
            yield Finding(text, hit.index, grave=False)


def _failed_transfers(trail: Trail) -> Iterator[Finding]:
    at = -1
    for transfer in trail.call.get("transfers") or ():
        dialled = _dialled(trail, transfer["digits"], at)
        at = at if dialled is None else dialled
        if how := _FAILED_TRANSFERS.get(transfer["outcome"]):
            whom = transfer["destination"] and f"to {transfer['destination']}"
            yield Finding(" ".join(filter(None, ["the transfer", transfer["digits"], whom, how])), dialled)


def _dialled(trail: Trail, digits: str, after: int) -> int | None:
    """The last key of the next flash that these digits follow."""
    for flash in trail.find("flash .*", after=after, protocol="line") if digits else ():
        keys = [*islice(trail.find(".", after=flash.index, protocol="dtmf", party=flash.party), len(digits))]
        if "".join(key.label for key in keys) == digits:
            return keys[-1].index
    return None


def _poor_audio(trail: Trail) -> Iterator[Finding]:
    for measured in trail.find("", kind="measured"):
        if not (bye := trail.first("BYE", after=measured.index, protocol="sip")):
            continue
        figures, party = measured.event["figures"], bye.party
        agreed = trail.last(r"ACK|UPDATE", before=bye.index, party=party)
        if figures["loss"] is None and agreed and bye.since(agreed) >= _SETTLED:
            yield Finding(f"no audio came from {party}", bye.index)
        if (figures["loss"] or 0) >= _HEARD_LOSS:
            yield Finding(f"{figures['loss']:.0f}% of the audio from {party} was lost", bye.index)
        if (figures["far_loss"] or 0) >= _HEARD_LOSS:
            yield Finding(f"{party} reported losing {figures['far_loss']:.0f}% of our audio", bye.index)


def unexplained(trail: Trail) -> Iterator[Finding]:
    """For a call that was turned away, and has no grave finding."""
    refusal = trail.last("[4-6][0-9][0-9] .*|REL .*", inbound=False)
    if refusal and trail.call.get("outcome") in ("busy", "failed"):
        yield Finding(f"the call ended with {refusal.label}; the record does not say why", refusal.index)


SYMPTOMS = (
    *(_interruption, _warnings, _no_way_out, _no_wink, _overflow, _sip_refusal, _isup_release),
    *(_abandonment, _no_bid, _missed_flash, _failed_transfers, _poor_audio),
)
