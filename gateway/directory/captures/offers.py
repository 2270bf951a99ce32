"""Where each call of a capture asked for its audio, which is how a stream is known to be that call's."""

import math
from bisect import bisect_right, insort
from collections.abc import Mapping
from dataclasses import dataclass

from keypulse.gateway.directory.captures.call import CapturedCall
from keypulse.gateway.directory.captures.packet import End
from keypulse.sip import sdp
from keypulse.sip.body import sdp_of

_RIVALS = 8
"""The latest offers for one port that may still be in force."""
_SLACK = 5
"""Seconds by which a call's audio may come before its first message, or after it has ended."""


@dataclass(frozen=True, slots=True)
class Offer:
    """An offer or an answer."""

    call_id: str
    time: float
    until: float
    """The time of its call's last message."""
    life: tuple[float, float]
    """When audio can be its call's, which also tells apart two calls with one Call-ID."""
    is_callers: bool
    encodings: Mapping[int, str]
    secure: bool


def life_of(call: CapturedCall) -> tuple[float, float]:
    first, last = (call.seen[n].sighting.time or 0 for n in (0, -1))
    return first - _SLACK, last + _SLACK if call.is_over else math.inf


class Offers:
    def __init__(self) -> None:
        self._by_end: dict[End, list[Offer]] = {}
        self._encodings: dict[tuple[tuple[int, str], ...], Mapping[int, str]] = {}
        """Most calls of a capture list the same few."""

    def add(self, call: CapturedCall) -> None:
        until, life = call.seen[-1].sighting.time or 0, life_of(call)
        for seen in call.seen:
            for stream in sdp.audio_streams(sdp_of(seen.message)):
                is_callers = call.is_callers(seen) == bool(seen.message.method)
                encodings = self._encodings.setdefault(tuple(stream.encodings.items()), stream.encodings)
                offer = Offer(
                    call.call_id, seen.sighting.time or 0, until, life, is_callers, encodings, stream.secure
                )
                insort(self._by_end.setdefault((stream.address, stream.port), []), offer, key=_time)

    def ends_of(self, call_id: str) -> set[End]:
        return {
            end for end, offers in self._by_end.items() if any(each.call_id == call_id for each in offers)
        }

    def of(self, source: End, destination: End, time: float, wanted: str | None) -> list[Offer | None]:
        """The sender's and the receiver's.

        Calls use a port in turn, and the legs of a back-to-back agent may name one at once. It goes to
        the call that lasts longest, unless the one that is `wanted` is still up.
        """
        sides = self._near(source, time), self._near(destination, time)

        def rank(offer: Offer) -> tuple[bool, bool, float]:
            return (
                offer.call_id == wanted and offer.time <= time <= offer.until,
                offer.time <= time,
                offer.until,
            )

        best = max(sides[0] + sides[1], key=rank, default=None)
        return [
            next((each for each in side if best and each.call_id == best.call_id), None) for side in sides
        ]

    def _near(self, end: End, time: float) -> list[Offer]:
        """The latest first. Audio can overtake the answer that announces it."""
        offers = self._by_end.get(end, [])
        made = max(bisect_right(offers, time, key=_time), 1)
        latest = offers[max(made - _RIVALS, 0) : made][::-1]
        return [each for each in latest if each.life[0] <= time <= each.life[1]]


def _time(offer: Offer) -> float:
    return offer.time
