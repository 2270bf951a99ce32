"""Where each call of a capture asked for its audio, which is how a stream is known to be that call's."""

from bisect import bisect_right, insort
from collections.abc import Mapping
from dataclasses import dataclass

from keypulse.gateway.directory.captures.call import CapturedCall
from keypulse.gateway.directory.captures.packet import End
from keypulse.sip import sdp
from keypulse.sip.body import sdp_of


@dataclass(frozen=True, slots=True)
class Offer:
    """An offer or an answer."""

    call_id: str
    time: float
    is_callers: bool
    encodings: Mapping[int, str]
    secure: bool


class Offers:
    def __init__(self) -> None:
        self._by_end: dict[End, list[Offer]] = {}
        self._encodings: dict[tuple[tuple[int, str], ...], Mapping[int, str]] = {}
        """Most calls of a capture list the same few."""

    def add(self, call: CapturedCall) -> None:
        for seen in call.seen:
            is_callers = call.is_callers(seen) == bool(seen.message.method)
            for stream in sdp.audio_streams(sdp_of(seen.message)):
                encodings = self._encodings.setdefault(tuple(stream.encodings.items()), stream.encodings)
                offer = Offer(call.call_id, seen.sighting.time or 0, is_callers, encodings, stream.secure)
                insort(self._by_end.setdefault((stream.address, stream.port), []), offer, key=_time)

    def ends_of(self, call_id: str) -> set[End]:
        return {
            end for end, offers in self._by_end.items() if any(each.call_id == call_id for each in offers)
        }

    def of(self, source: End, destination: End, time: float) -> tuple[Offer | None, Offer | None]:
        """The sender's and the receiver's. Ports are used again, so the latest call to name either has it."""
        sender, receiver = self._latest(source, time), self._latest(destination, time)
        if sender and receiver and sender.call_id != receiver.call_id:
            newer = max(receiver, sender, key=lambda each: (each.time <= time, each.time))
            return (sender, None) if newer is sender else (None, receiver)
        return sender, receiver

    def _latest(self, end: End, time: float) -> Offer | None:
        """Audio can overtake the answer that announces it."""
        offers = self._by_end.get(end)
        return offers[max(bisect_right(offers, time, key=_time) - 1, 0)] if offers else None


def _time(offer: Offer) -> float:
    return offer.time
