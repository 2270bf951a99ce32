"""M3UA on one connection (RFC 4666, section 4), as the ASP or as the end that serves it. It does no I/O."""

from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

from keypulse.gateway.sides.tandem import isup
from keypulse.gateway.sides.tandem.m3ua import (
    CLASSES,
    Error,
    Kind,
    Packet,
    PeerError,
    Tag,
    Transfer,
    describe,
    next_frame,
)
from keypulse.gateway.sides.tandem.settings import PointCode, TandemSettings

ISUP, NATIONAL_NETWORK = 5, 2
LINK_SELECTIONS = 32
MISSED_BEATS = 3
AS_INACTIVE, AS_ACTIVE, ALTERNATE_ASP_ACTIVE = 0x00010002, 0x00010003, 0x00020002


class State(StrEnum):
    DOWN = "down"
    INACTIVE = "inactive"
    ACTIVE = "active"


class Transmit(NamedTuple):
    frame: bytes


class Deliver(NamedTuple):
    payload: bytes
    frame: bytes


class Availability(NamedTuple):
    """Whether ISUP can now reach the peer's point code."""

    available: bool
    why: str = ""


class Complaint(NamedTuple):
    text: str
    fatal: bool = False
    """The connection must be closed."""


Action = Transmit | Deliver | Availability | Complaint

DOWN, INACTIVE, ACTIVE = State
# The ASP: what it asks for in each state, and where each acknowledgement leaves it, asked for or not.
REQUESTS = {DOWN: Kind.ASPUP, INACTIVE: Kind.ASPAC}
AS_ASP: dict[tuple[State, int], State] = {
    (DOWN, Kind.ASPUP_ACK): INACTIVE,
    (INACTIVE, Kind.ASPAC_ACK): ACTIVE,
    (INACTIVE, Kind.ASPDN_ACK): DOWN,
    (ACTIVE, Kind.ASPIA_ACK): INACTIVE,
    (ACTIVE, Kind.ASPDN_ACK): DOWN,
}
# The serving end: the acknowledgement, and the next state.
AS_SERVER: dict[tuple[State, int], tuple[Kind, State]] = {
    **{(state, Kind.ASPUP): (Kind.ASPUP_ACK, INACTIVE) for state in State},
    **{(state, Kind.ASPDN): (Kind.ASPDN_ACK, DOWN) for state in State},
    **{(state, Kind.ASPAC): (Kind.ASPAC_ACK, ACTIVE) for state in (INACTIVE, ACTIVE)},
    **{(state, Kind.ASPIA): (Kind.ASPIA_ACK, INACTIVE) for state in (INACTIVE, ACTIVE)},
}
NOTICES = {INACTIVE: AS_INACTIVE, ACTIVE: AS_ACTIVE}


def wrap(message: isup.Message, settings: TandemSettings) -> bytes:
    """The DATA message that carries an ISUP message to the peer. A circuit's messages all take one link."""
    ours, theirs = settings.point_code.value, settings.peer_point_code.value
    priority, selection = isup.LAYOUTS[message.type].priority, message.cic % LINK_SELECTIONS
    transfer = Transfer(ours, theirs, ISUP, NATIONAL_NETWORK, priority, selection, isup.encode(message))
    return Packet(Kind.DATA, {**_context(settings), Tag.PROTOCOL_DATA: transfer.encode()}).encode()


def _context(settings: TandemSettings) -> dict[int, bytes]:
    context = settings.routing_context
    return {} if context is None else {Tag.ROUTING_CONTEXT: context.to_bytes(4)}


class Asp:
    """Give it bytes and the time, then `take` what follows from them."""

    def __init__(self, settings: TandemSettings, now: float) -> None:
        self.state = DOWN
        self.available = False
        self._settings = settings
        self._context = _context(settings)
        self._stream = bytearray()
        self._outbox: list[Action] = []
        self._now = now
        self._beat_at = now + settings.timers.heartbeat
        self._silent_beats = 0
        self._ask_at: float | None = None
        self._ask()

    @property
    def deadline(self) -> float:
        return self._beat_at if self._ask_at is None else min(self._beat_at, self._ask_at)

    def take(self) -> list[Action]:
        actions, self._outbox = self._outbox, []
        return actions

    def receive(self, data: bytes, now: float) -> None:
        self._now = now
        self._stream += data
        try:
            while frame := next_frame(self._stream):
                self._silent_beats = 0
                self._handle(frame)
        except PeerError as error:
            self._stream.clear()
            self._refuse(error, fatal=True)

    def tick(self, now: float) -> None:
        self._now = now
        if self._ask_at is not None and self._ask_at <= now:
            self._ask()
        if self._beat_at <= now:
            self._beat_at = now + self._settings.timers.heartbeat
            self._silent_beats += 1
            if self._silent_beats > MISSED_BEATS:
                self._outbox.append(Complaint("the peer does not answer heartbeats", fatal=True))
            elif self.state is not DOWN:
                self._send(Kind.BEAT)

    def _handle(self, frame: bytes) -> None:
        try:
            packet = Packet.decode(frame)
            HANDLERS.get(packet.kind, Asp._unsupported)(self, packet)
        except PeerError as error:
            self._refuse(error, answer=frame[2:4] != Kind.ERR.to_bytes(2))

    def _refuse(self, error: PeerError, *, answer: bool = True, fatal: bool = False) -> None:
        if answer:
            self._send(Kind.ERR, {Tag.ERROR: error.code.to_bytes(4)})
        self._outbox.append(Complaint(f"refused the peer's M3UA message: {error}", fatal))

    def _send(self, kind: Kind, parameters: dict[int, bytes] | None = None) -> None:
        self._outbox.append(Transmit(Packet(kind, parameters or {}).encode()))

    def _ask(self) -> None:
        """An ASP keeps asking for the next thing that it lacks."""
        timers = self._settings.timers
        if self._settings.listens or self.available:
            self._ask_at = None
        elif self.state is ACTIVE:
            self._send(
                Kind.DAUD, {**self._context, Tag.AFFECTED: self._settings.peer_point_code.value.to_bytes(4)}
            )
            self._ask_at = self._now + timers.audit
        else:
            self._send(REQUESTS[self.state], self._context if self.state is INACTIVE else None)
            self._ask_at = self._now + timers.ack

    def _enter(self, state: State) -> None:
        self.state = state
        self._set_available(state is ACTIVE, f"the ASP is {state}")

    def _set_available(self, available: bool, why: str = "") -> None:
        if available != self.available:
            self.available = available
            self._outbox.append(Availability(available, "" if available else why))
            # Not at once: a peer that has just said no would be asked again as fast as it can answer.
            self._ask_at = None if available else self._now + self._settings.timers.ack

    def _check_context(self, packet: Packet) -> None:
        named = packet.words(Tag.ROUTING_CONTEXT)
        if self._context and named and self._settings.routing_context not in named:
            raise PeerError(Error.INVALID_ROUTING_CONTEXT)

    def _on_request(self, packet: Packet) -> None:
        if not self._settings.listens or (self.state, packet.kind) not in AS_SERVER:
            raise PeerError(Error.UNEXPECTED_MESSAGE)
        self._check_context(packet)
        acknowledgement, state = AS_SERVER[self.state, packet.kind]
        echoed = (Tag.TRAFFIC_MODE, Tag.ROUTING_CONTEXT)
        self._send(
            acknowledgement, {tag: packet.parameters[tag] for tag in echoed if tag in packet.parameters}
        )
        if state is not self.state and state in NOTICES:
            self._send(Kind.NTFY, {Tag.STATUS: NOTICES[state].to_bytes(4), **self._context})
        self._enter(state)

    def _on_acknowledgement(self, packet: Packet) -> None:
        if self._settings.listens:
            raise PeerError(Error.UNEXPECTED_MESSAGE)
        if state := AS_ASP.get((self.state, packet.kind)):
            self._enter(state)
            if packet.kind == Kind.ASPUP_ACK:
                self._ask()

    def _on_notify(self, packet: Packet) -> None:
        if self.state is ACTIVE and packet.words(Tag.STATUS) == [ALTERNATE_ASP_ACTIVE]:
            self._enter(INACTIVE)

    def _on_error(self, packet: Packet) -> None:
        self._outbox.append(Complaint(f"the peer reports: {describe(sum(packet.words(Tag.ERROR)[:1]))}"))

    def _on_beat(self, packet: Packet) -> None:
        self._send(Kind.BEAT_ACK, dict(packet.parameters))

    def _on_data(self, packet: Packet) -> None:
        if self.state is not ACTIVE:
            raise PeerError(Error.UNEXPECTED_MESSAGE)
        self._check_context(packet)
        transfer = Transfer.decode(packet.require(Tag.PROTOCOL_DATA))
        origin, destination = PointCode(transfer.origin % 2**24), PointCode(transfer.destination % 2**24)
        if (origin, destination) != (self._settings.peer_point_code, self._settings.point_code):
            text = f"dropped a message from {origin} to {destination}: check point_code and peer_point_code"
            self._outbox.append(Complaint(text))
        elif transfer.service == ISUP:
            self._set_available(True)
            self._outbox.append(Deliver(transfer.payload, packet.encode()))

    def _on_destination(self, packet: Packet) -> None:
        packet.require(Tag.AFFECTED)
        peer = self._settings.peer_point_code
        # The top byte of each entry says how many of its low bits are wild.
        named = any((word % 2**24 ^ peer.value) >> (word >> 24) == 0 for word in packet.words(Tag.AFFECTED))
        other_user = any(word & 0xFFFF != ISUP for word in packet.words(Tag.USER_CAUSE))
        if self.state is ACTIVE and named and not other_user and not self._settings.listens:
            self._set_available(packet.kind in (Kind.DAVA, Kind.DRST), f"point code {peer} is unavailable")

    def _on_audit(self, packet: Packet) -> None:
        packet.require(Tag.AFFECTED)
        ours = self._settings.point_code.value
        others = b"".join(word.to_bytes(4) for word in packet.words(Tag.AFFECTED) if word != ours)
        if ours in packet.words(Tag.AFFECTED):
            self._send(Kind.DAVA, {**self._context, Tag.AFFECTED: ours.to_bytes(4)})
        if others:
            self._send(Kind.DUNA, {**self._context, Tag.AFFECTED: others})

    def _unsupported(self, packet: Packet) -> None:
        known_class = packet.kind >> 8 in CLASSES
        raise PeerError(Error.UNSUPPORTED_MESSAGE_TYPE if known_class else Error.UNSUPPORTED_MESSAGE_CLASS)


HANDLERS: dict[int, Callable[[Asp, Packet], None]] = {
    Kind.ERR: Asp._on_error,
    Kind.NTFY: Asp._on_notify,
    Kind.DATA: Asp._on_data,
    Kind.BEAT: Asp._on_beat,
    Kind.DAUD: Asp._on_audit,
    **dict.fromkeys((Kind.DUNA, Kind.DAVA, Kind.DRST, Kind.DUPU), Asp._on_destination),
    **dict.fromkeys((Kind.ASPUP, Kind.ASPDN, Kind.ASPAC, Kind.ASPIA), Asp._on_request),
    **dict.fromkeys(
        (Kind.ASPUP_ACK, Kind.ASPDN_ACK, Kind.ASPAC_ACK, Kind.ASPIA_ACK), Asp._on_acknowledgement
    ),
    # Congestion is no reason to hold back an emergency call.
    **dict.fromkeys((Kind.BEAT_ACK, Kind.SCON), lambda asp, packet: None),
}
