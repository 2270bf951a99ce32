"""A simulated SIPREC recorder, over TCP. It is written apart from the client, so each checks the other."""

import asyncio
import re
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pylibsrtp
from lxml import etree
from numpy.typing import NDArray

from keypulse.dsp import g711
from keypulse.sip.body import SDP, Part, read_parts, write_parts
from keypulse.sip.dialog import Peer
from keypulse.sip.edge import compose
from keypulse.sip.message import Framer, Message
from keypulse.sip.rtp.packet import Packet
from keypulse.sip.text import rtp, t140
from keypulse.sip.text.srtp import Key

HOST = "127.0.0.1"
Law = Literal["PCMU", "PCMA"]

_TEXT = ["a=rtpmap:100 red/1000", "a=rtpmap:98 t140/1000"]
_RTCP = range(200, 205)
_BUFFER = 2**20


class Stream:
    """What arrives for one `m=` line. RTP and RTCP share its port."""

    def __init__(self, medium: str, on_change: Callable[[], None]) -> None:
        self.medium = medium
        self.packets: list[Packet] = []
        self.reports: list[bytes] = []
        self.cipher: pylibsrtp.Session | None = None
        self._on_change = on_change
        self._key: Key | None = None
        self._socket = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
        self._socket.bind((HOST, 0))
        self.port: int = self._socket.getsockname()[1]
        asyncio.get_running_loop().add_reader(self._socket, self._read)

    @property
    def audio(self) -> NDArray[np.uint8]:
        """As µ-law."""
        octets = np.frombuffer(b"".join(each.payload for each in self.packets), np.uint8)
        is_alaw = bool(self.packets and self.packets[0].payload_type)
        return g711.encode(g711.decode_alaw(octets)) if is_alaw else octets

    @property
    def text(self) -> str:
        blocks = (rtp.unpack_redundant(each.payload)[-1] for each in self.packets)
        return b"".join(blocks).decode().replace(t140.NOTHING, "")

    @property
    def gaps(self) -> list[float]:
        """The seconds into the stream at which a packet did not follow from the one before it."""
        return [
            (one.timestamp - self.packets[0].timestamp) % 2**32 / 8000
            for one, other in zip(self.packets, self.packets[1:], strict=False)
            if (other.sequence - one.sequence) % 2**16 != 1
            or (other.timestamp - one.timestamp) % 2**32 != len(one.payload)
            or other.source != one.source
        ]

    def use(self, key: Key | None) -> None:
        self._read()
        if key and not key.same(self._key):
            self._key, self.cipher = key, key.session(inbound=True)

    def close(self) -> None:
        if self._socket.fileno() >= 0:
            self._read()
            asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()

    def _read(self) -> None:
        with suppress(OSError, pylibsrtp.Error):
            while data := self._socket.recv(2048):
                if data[1] in _RTCP:
                    self.reports.append(self.cipher.unprotect_rtcp(data) if self.cipher else data)
                else:
                    self.packets.append(Packet.parse(self.cipher.unprotect(data) if self.cipher else data))
        self._on_change()


@dataclass
class Session:
    invite: Message
    tag: str = field(default_factory=lambda: secrets.token_hex(8))
    streams: list[Stream] = field(default_factory=list)
    snapshots: list[bytes] = field(default_factory=list)
    ended: bool = False

    @property
    def present(self) -> list[str]:
        """The address of each participant who has not left, by the latest metadata."""
        root = etree.fromstring(self.snapshots[-1])
        left = {each.get("participant_id") for each in root.iterfind("{*}*[{*}disassociate-time]")}
        parties = (each for each in root.iterfind("{*}participant") if each.get("participant_id") not in left)
        return [each[0].get("aor", "") for each in parties]

    def of(self, medium: str) -> list[Stream]:
        return [each for each in self.streams if each.medium == medium]

    def end(self) -> None:
        self.ended = True
        for stream in self.streams:
            stream.close()


class Recorder:
    """It takes the first `streams` audio streams of a session, and all the text."""

    def __init__(self, law: Law = "PCMU", streams: int = 2, srtp: bool = True) -> None:
        self.sessions: list[Session] = []
        self.uri = ""
        self.on_change: Callable[[], None] = lambda: None
        self._law, self._most_audio, self._srtp = law, streams, srtp
        self._fault: str | None = None
        self._key = Key.create()
        self._writers: set[asyncio.StreamWriter] = set()
        self._server: asyncio.Server | None = None

    async def start(self, host: str = HOST, port: int = 0) -> None:
        self._server = await asyncio.start_server(self._serve, host, port)
        self.uri = f"sip:recorder@{host}:{self._server.sockets[0].getsockname()[1]};transport=tcp"

    def suffer(self, fault: str | None) -> None:
        """`down` drops every session and connection. `slow` answers nothing, and `nonsense` has no SDP."""
        self._fault = fault
        if fault == "down":
            for session in self.sessions:
                session.end()
            for writer in self._writers:
                writer.transport.abort()

    def close(self) -> None:
        self.suffer("down")
        if self._server:
            self._server.close()

    async def stop(self) -> None:
        """As `close`, and returns once each connection has ended."""
        writers = list(self._writers)
        self.close()
        await asyncio.gather(*(writer.wait_closed() for writer in writers), return_exceptions=True)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._writers.add(writer)
        framer, peer = Framer(), Peer("tcp", *writer.get_extra_info("peername"))
        with suppress(ConnectionError):
            while self._fault != "down" and (data := await reader.read(65536)):
                for request in framer.feed(data):
                    if (
                        isinstance(request, Message)
                        and request.method not in ("", "ACK")
                        and self._fault != "slow"
                    ):
                        writer.write(bytes(self._respond(request, peer)))
                self.on_change()
        self._writers.discard(writer)
        writer.close()

    def _respond(self, request: Message, peer: Peer) -> Message:
        tag = compose.tag(request, "To")
        if request.method == "INVITE" and not tag:
            return self._begin(request, peer)
        if not (
            session := next((each for each in self.sessions if each.tag == tag and not each.ended), None)
        ):
            return compose.response(request, peer, 481, "none")
        if request.method == "INVITE":
            return self._answer(session, request, peer)
        if request.method == "BYE":
            session.end()
        return compose.response(request, peer, 200, tag)

    def _begin(self, invite: Message, peer: Peer) -> Message:
        if "siprec" not in invite.values("Require") or "+sip.src" not in invite.get("Contact"):
            return compose.response(invite, peer, 403, "none")
        response = self._answer(session := Session(invite), invite, peer)
        self.sessions += [session] if session.streams else []
        return response

    def _answer(self, session: Session, invite: Message, peer: Peer) -> Message:
        parts = {part.content_type: part.content for part in read_parts(invite)[0]}
        if b"SAVP" in parts[SDP] and not self._srtp:
            return compose.response(invite, peer, 488, session.tag)
        response = compose.response(invite, peer, 200, session.tag, [("Contact", f"<{self.uri}>;+sip.srs")])
        lines = ["v=0", f"o=- 1 {compose.cseq(invite)[0]} IN IP4 {HOST}", "s=-", f"c=IN IP4 {HOST}", "t=0 0"]
        if self._fault == "nonsense":
            lines = ["<html>It works!</html>"]
        else:
            session.snapshots.append(parts["application/rs-metadata+xml"])
            for index, offered in enumerate(re.split(r"\r\nm=", parts[SDP].decode())[1:]):
                lines += self._take(session, index, offered)
        write_parts(response, [Part(SDP, "\r\n".join([*lines, ""]).encode())])
        return response

    def _take(self, session: Session, index: int, offered: str) -> list[str]:
        medium, port, profile, *_ = offered.split()
        if index == len(session.streams):
            session.streams.append(Stream(medium, lambda: self.on_change()))
        if port == "0" or (medium == "audio" and index >= self._most_audio):
            return [f"m={medium} 0 {profile} 0"]
        stream = session.streams[index]
        stream.use(key := next(filter(None, map(Key.read, offered.strip().split("\r\na="))), None))
        kinds, maps = ("100 98", _TEXT) if medium == "text" else ("0" if self._law == "PCMU" else "8", [])
        lines = [f"m={medium} {stream.port} {profile} {kinds}", *maps, f"a=rtcp:{stream.port}", "a=recvonly"]
        return [*lines, self._key.line()] if key else lines
