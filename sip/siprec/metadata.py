"""Who is on a recorded call, and in which streams, as a complete snapshot (RFC 7865)."""

import base64
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal

from lxml import etree
from lxml.builder import ElementMaker

from keypulse.sip.body import Part
from keypulse.sip.content.markup import Element
from keypulse.sip.content.text import clean

METADATA = "application/rs-metadata+xml"
NAMESPACE = "urn:ietf:params:xml:ns:recording:1"

Side = Literal["caller", "others", "all"]
"""Whom a stream carries. `others` are the call taker and any added party."""
Medium = Literal["audio", "text"]

_E = ElementMaker(namespace=NAMESPACE, nsmap={None: NAMESPACE})


def new_id() -> str:
    return base64.b64encode(uuid.uuid4().bytes).decode()


@dataclass(frozen=True)
class Participant:
    aor: str
    name: str | None
    side: Side
    joined: float
    left: float | None = None
    voiced: bool = True
    """False for a party that has only text."""
    id: str = field(default_factory=new_id)


@dataclass(frozen=True)
class Labelled:
    """A stream, by its label in the SDP."""

    label: str
    medium: Medium
    side: Side
    id: str = field(default_factory=new_id)

    def carries(self, party: Participant) -> bool:
        return self.side in (party.side, "all") and self.reaches(party)

    def reaches(self, party: Participant) -> bool:
        return party.left is None and (party.voiced or self.medium == "text")


@dataclass(frozen=True)
class Cast:
    """A call as its recorders are told of it: RFC 7865's communication session."""

    started: float
    parties: tuple[Participant, ...] = ()
    id: str = field(default_factory=new_id)


def snapshot(cast: Cast, streams: Sequence[Labelled], since: float) -> Part:
    """`since` is the time of the first audio that this recorder is sent."""
    root = _E.recording(
        _E.datamode("complete"),
        _E.session(*_times(start=cast.started), session_id=cast.id),
        *map(_participant, cast.parties),
        *(_E.stream(_E.label(each.label), stream_id=each.id, session_id=cast.id) for each in streams),
        _E.sessionrecordingassoc(*_times(associate=since), session_id=cast.id),
        *(_presence(party, cast) for party in cast.parties),
        *(_streams_of(party, cast, streams) for party in cast.parties),
    )
    document = etree.tostring(root, xml_declaration=True, encoding="UTF-8")
    return Part(METADATA, document, disposition="recording-session")


def _participant(party: Participant) -> Element:
    names = [_E.name(name)] if (name := clean(party.name or "")) else []
    return _E.participant(_E.nameID(*names, aor=party.aor), participant_id=party.id)


def _presence(party: Participant, cast: Cast) -> Element:
    times = _times(associate=party.joined, disassociate=party.left)
    return _E.participantsessionassoc(*times, participant_id=party.id, session_id=cast.id)


def _streams_of(party: Participant, cast: Cast, streams: Sequence[Labelled]) -> Element:
    """A party receives each stream that another sends."""
    others = [each for each in cast.parties if each is not party]
    return _E.participantstreamassoc(
        *(_E.send(each.id) for each in streams if each.carries(party)),
        *(_E.recv(each.id) for each in streams if each.reaches(party) and any(map(each.carries, others))),
        participant_id=party.id,
    )


def _times(**moments: float | None) -> list[Element]:
    return [
        _E(f"{name}-time", datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")[:-6] + "Z")
        for name, moment in moments.items()
        if moment is not None
    ]
