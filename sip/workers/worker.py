"""One PJSUA2 endpoint on one thread: offer and answer, PRACK, session timers, RTP and SRTP.

All its SIP arrives through the pool's link, in order with the commands, and each command is carried out
before the next is begun. So a dropped call's place is free for the very next one.
"""

import contextlib
import math
import re
import select
import socket
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import pjsua2 as pj

from keypulse.dsp.rings import Rings
from keypulse.dsp.transport import Transport
from keypulse.sip import heap
from keypulse.sip.message import Message, parse
from keypulse.sip.rtp.quality import Quality
from keypulse.sip.workers import endpoint, media
from keypulse.sip.workers.mirror import Mirror, reply
from keypulse.sip.workers.protocol import (
    Aim,
    Alive,
    Answer,
    Bind,
    Command,
    Drop,
    Keypress,
    Line,
    Open,
    Over,
    Ping,
    Rated,
    Reoffer,
    Setup,
    Sip,
    decode,
    encode,
)
from keypulse.sip.workers.stream import Stream

_MOST_POLLS = 64
_PATIENCE = 2.0
_CALM = 2.0
"""Seconds from a worker's last call until it gives back the memory that its calls took."""
_KEY_MS = 100
_STAGES = 32
"""A round of the calls is made in up to this many stages, since audio waits for each."""
_LEAST_STAGE = 4
_RATED_EVERY = 5
"""Beats, once a call is that old. RTCP comes no more often."""
_AUDIO_PORT = re.compile(rb"(?m)^m=audio [1-9]\d*")


class _Call(pj.Call):  # type: ignore[misc]
    def __init__(self, account: pj.Account, seat: "_Seat", number: int = pj.PJSUA_INVALID_ID) -> None:
        super().__init__(account, number)
        self._seat = seat

    def onCallState(self, _: pj.OnCallStateParam) -> None:  # noqa: N802
        info = self.getInfo()
        if info.state == pj.PJSIP_INV_STATE_DISCONNECTED:
            status = info.lastStatusCode if info.lastStatusCode >= 300 else 408
            self._seat.over = Over(self._seat.key, status, "the session failed or expired")

    def onCreateMediaTransport(self, created: pj.OnCreateMediaTransportParam) -> None:  # noqa: N802
        self._seat.stream.transport.adopt(media.loop_under(int(created.mediaTp)))

    def onCallMediaState(self, _: pj.OnCallMediaStateParam) -> None:  # noqa: N802
        # An exception must not cross PJSIP's C frames. This one means that there is no stream just now.
        with contextlib.suppress(pj.Error):
            try:
                self._seat.port.join(self.getAudioMedia(-1), self._seat.slot)
                self._seat.stream.transport.payload_type = self.getStreamInfo(0).rxPt
            except media.MediaError as error:
                self._seat.over = Over(self._seat.key, 500, str(error))

    def expects_packets(self) -> bool:
        with contextlib.suppress(pj.Error):
            info = self.getInfo()
            flowing = any(stream.dir == pj.PJMEDIA_DIR_ENCODING_DECODING for stream in info.media)
            return bool(flowing and info.state == pj.PJSIP_INV_STATE_CONFIRMED)
        return False

    def quality(self) -> Quality | None:
        """None while there is no stream."""
        with contextlib.suppress(pj.Error):
            info = self.getInfo()
            if any(stream.status == pj.PJSUA_CALL_MEDIA_ACTIVE for stream in info.media):
                return media.quality(self.getStreamInfo(0), self.getStreamStat(0))
        return None

    def offer_again(self, held: bool | None) -> None:
        if held is None:
            self.reinvite(pj.CallOpParam())
        elif held:
            self.setHold(endpoint.audio_only())
        else:
            options = endpoint.audio_only()
            options.opt.flag |= pj.PJSUA_CALL_UNHOLD
            self.reinvite(options)

    def press(self, symbol: str) -> None:
        """A key that PJMEDIA cannot take, as on hold, is lost."""
        key = pj.CallSendDtmfParam()
        key.method, key.digits, key.duration = pj.PJSUA_DTMF_METHOD_RFC2833, symbol, _KEY_MS
        with contextlib.suppress(pj.Error):
            self.sendDtmf(key)


class _Account(pj.Account):  # type: ignore[misc]
    """PJSUA2 keeps the use of SRTP by account, so there is one for each."""

    def __init__(self, srtp: int) -> None:
        super().__init__()
        config = endpoint.account_config(srtp)
        self.uri: str = config.idUri
        self.expected: _Seat | None = None
        self.create(config)

    def onIncomingCall(self, incoming: pj.OnIncomingCallParam) -> None:  # noqa: N802
        if seat := self.expected:
            self.expected, seat.call = None, _Call(self, seat, incoming.callId)


@dataclass
class _Seat:
    key: str
    slot: int
    port: media.RingPort
    stream: Stream
    mirror: Mirror
    call: _Call | None = None
    over: Over | None = None
    beats: int = 0
    packets: int | None = None
    """How many RTP packets and RTCP reports had come at the last beat, or None while none are due."""
    unheard: int = 0
    """Beats since that changed."""
    owes_offer: bool = False
    held: bool | None = None
    """None until it has first been held or resumed."""

    def reoffer(self) -> None:
        """PJSUA2 refuses while another offer is under way, so this is tried again at each heartbeat."""
        if self.call and self.owes_offer:
            with contextlib.suppress(pj.Error):
                self.call.offer_again(self.held)
                self.owes_offer = False

    def listen(self) -> None:
        """Beats, not seconds, so that a stall of the host is not taken for a caller's silence."""
        packets = self.stream.transport.packets
        if self.packets not in (None, packets) or (self.call and self.call.expects_packets()):
            self.packets, self.unheard = packets, self.unheard + 1 if packets == self.packets else 0
        else:
            self.packets, self.unheard = None, 0

    def dispose(self) -> None:
        """Destroys the call now. Left to the collector, that would hang up whichever call next has its id."""
        if self.call:
            pj.Call.__swig_destroy__(self.call)
            self.call = None
        self.port.leave()


class Worker:
    def __init__(self, link: socket.socket, rings: Rings) -> None:
        self._link = link
        self._unread = b""
        self._asked = True
        self._commands: deque[Line] = deque()
        while not self._commands:
            self._read()
        setup = self._commands.popleft()
        assert isinstance(setup, Setup)
        self._setup = setup
        self._endpoint = pj.Endpoint()
        address = endpoint.start(self._endpoint, setup.calls)
        media.choose_codecs(self._endpoint, setup.codecs)
        self._clock = media.take_clock()
        self._ports = [media.RingPort(rings) for _ in range(setup.calls)]
        self._transports = [Transport(self._clock.poller) for _ in range(setup.calls)]
        self._accounts: dict[int, _Account] = {}
        self._seats: dict[str, _Seat] = {}
        self._round: deque[_Seat] = deque()
        """Those that this beat has yet to see to."""
        self._calm_at: float | None = None
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.connect(address)
        self._socket.setblocking(False)
        self._contact = f"<sip:edge@{endpoint.HOST}:{self._socket.getsockname()[1]}>"

    def run(self) -> None:
        beat = stage = 0.0
        while True:
            now = time.monotonic()
            due = self._seats and now >= beat
            if self._asked or due:
                self._asked = False
                self._report(Alive(self._setup.calls))
            if due:
                beat, self._round = now + self._setup.heartbeat, self._round or deque(self._seats.values())
            if self._round and now >= stage:
                stage = now + self._setup.heartbeat / (2 * _STAGES)
                self._make_stage()
            self._catch_up()
            if self._await_command(stage if self._round else beat):
                self._read()

    def _await_command(self, until: float) -> bool:
        """Carries audio meanwhile, and gives up when there is anything else to do."""
        if self._seats:
            self._clock.run(until, self._link.fileno(), self._socket.fileno())
            return self._has_command(0)
        if self._calm_at and not self._has_command(max(0, self._calm_at - time.monotonic())):
            self._calm_at = None
            self._poll()
            heap.trim()
        return self._has_command(None)

    def _has_command(self, within: float | None) -> bool:
        return bool(select.select([self._link], [], [], within)[0])

    def _catch_up(self) -> None:
        """A call that came and went while its commands waited is never opened."""
        commands, self._commands = self._commands, deque()
        gone = {command.key for command in commands if isinstance(command, Drop)} - self._seats.keys()
        for command in commands:
            assert isinstance(command, Command)
            if command.key not in gone:
                self._obey(command)
        self._poll()

    def _read(self) -> None:
        if not (data := self._link.recv(65536)):
            raise EOFError
        *lines, self._unread = (self._unread + data).split(b"\n")
        for line in map(decode, lines):
            if isinstance(line, Ping):
                self._asked = True
            else:
                self._commands.append(line)

    def _report(self, line: Line) -> None:
        self._link.sendall(encode(line))

    def _obey(self, command: Command) -> None:
        try:
            if isinstance(command, Open):
                self._open(command)
            elif seat := self._seats.get(command.key):
                self._continue(seat, command)
        except pj.Error as error:
            self._report(Over(command.key, 500, error.reason))
        except OSError as error:
            self._report(Over(command.key, 500, str(error)))
        self._poll()

    def _open(self, command: Open) -> None:
        if command.srtp not in self._accounts:
            self._accounts[command.srtp] = _Account(command.srtp)
        key, account, ports = (
            command.key,
            self._accounts[command.srtp],
            (self._setup.first_port, self._setup.last_port),
        )
        mirror = Mirror(key, account.uri, self._contact, self._send)
        stream = Stream(key, self._transports.pop(), ports, self._report)
        seat = self._seats[key] = _Seat(key, command.slot, self._ports.pop(), stream, mirror)
        stream.bind(command.address)
        if command.invite:
            account.expected = seat
            mirror.to_worker(parse(command.invite.encode()))
            self._settle(lambda: bool(seat.call or mirror.outcome))
            account.expected = None
        else:
            options = endpoint.audio_only()
            options.opt.customCallId = command.key
            seat.call = _Call(account, seat)
            seat.call.makeCall(self._contact, options)

    def _continue(self, seat: _Seat, command: Command) -> None:
        match command:
            case Sip(_, text, fork):
                seat.mirror.to_worker(parse(text.encode()), fork)
            case Answer(_, status) if seat.call:
                options = endpoint.audio_only()
                # PJSIP leaves the SDP out of a 180, so that goes as a 183 whose phrase says what was meant.
                options.statusCode, options.reason = 183 if status == 180 else status, str(status)
                seat.call.answer(options)
            case Bind(_, address):
                seat.stream.bind(address)
            case Aim():
                seat.stream.aim(command)
            case Keypress(_, symbol) if seat.call:
                seat.call.press(symbol)
            case Reoffer(_, held):
                seat.owes_offer, seat.held = True, seat.held if held is None else held
                seat.reoffer()
            case Drop():
                self._drop(seat)

    def _drop(self, seat: _Seat) -> None:
        if seat.call and seat.call.isActive():
            seat.mirror.hang_up()
            self._settle(lambda: seat.call is None)
        seat.dispose()
        for transaction in seat.mirror.transactions:
            endpoint.end_transaction(transaction)
        seat.stream.close()
        self._transports.append(seat.stream.transport)
        self._ports.append(self._seats.pop(seat.key).port)
        if not self._seats:
            # The bridge lets go of a call's port only on its next tick.
            self._clock.tick()
            self._calm_at = time.monotonic() + _CALM

    def _send(self, message: Message) -> None:
        self._socket.send(bytes(message))

    def _settle(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE
        self._poll()
        while not done() and time.monotonic() < deadline:
            self._poll(wait_ms=1)

    def _poll(self, wait_ms: int = 0) -> None:
        for _ in range(_MOST_POLLS):
            if self._endpoint.libHandleEvents(wait_ms) + self._relay() <= 0:
                break
        for seat in self._seats.values():
            if seat.call and (seat.over or seat.mirror.outcome >= 300):
                seat.dispose()
                if seat.over:
                    self._report(seat.over)

    def _relay(self) -> int:
        """Passes on what PJSUA2 has sent, and says how much that was."""
        count = 0
        with contextlib.suppress(BlockingIOError):
            while data := self._socket.recv(8192):
                count += 1
                message = parse(data)
                if seat := self._seats.get(message.get("Call-ID")):
                    if seat.mirror.from_worker(message):
                        message.body = _AUDIO_PORT.sub(b"m=audio %d" % seat.stream.port, message.body)
                        self._report(Sip(seat.key, bytes(message).decode("ascii", "replace")))
                elif message.method not in ("", "ACK"):
                    self._send(reply(message, 481))
        return count

    def _make_stage(self) -> None:
        size = max(_LEAST_STAGE, math.ceil(len(self._seats) / _STAGES))
        for _ in range(min(size, len(self._round))):
            seat = self._round.popleft()
            self._watch_rtp(seat)
            self._rate(seat)
            seat.reoffer()

    def _rate(self, seat: _Seat) -> None:
        if seat.call and (seat.beats < _RATED_EVERY or seat.beats % _RATED_EVERY == 0):
            if not (quality := seat.call.quality()):
                return
            self._report(Rated(seat.key, quality))
        seat.beats += 1

    def _watch_rtp(self, seat: _Seat) -> None:
        if seat.call and (timeout := self._setup.rtp_timeout):
            seat.listen()
            if seat.unheard and seat.unheard * self._setup.heartbeat >= timeout:
                self._report(Over(seat.key, 408, f"no RTP for {timeout:g} s", silence=True))
