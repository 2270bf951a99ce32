"""The `udp` driver: a T1 in datagrams, laid out as DAHDI's dynamic spans are, with 80 samples for 8.

Line time follows the far end's sequence numbers and not the moment of arrival, so a pulse keeps its length
however the frames bunch up.
"""

import socket
import struct

from libc.stdint cimport uint8_t, uint16_t
from libc.string cimport memcmp, memcpy

from keypulse.dsp.frame cimport CHANNELS, Frame, silence
from keypulse.dsp.g711 cimport FRAME
from keypulse.dsp.impairments cimport impair
from keypulse.dsp.outstanding cimport answer, next_out
from keypulse.dsp.port cimport NO_ALARM, RED, YELLOW
from keypulse.dsp.span cimport GAP_AFTER, Span

cdef extern from "<sys/socket.h>" nogil:
    enum:
        MSG_DONTWAIT
        MSG_TRUNC
    ctypedef unsigned socklen_t
    struct sockaddr:
        pass
    ssize_t recvfrom(int fd, void* data, size_t size, int flags, sockaddr* source, socklen_t* length)
    ssize_t sendto(int fd, const void* data, size_t size, int flags, const sockaddr* target, socklen_t length)

cdef enum:
    YELLOW_FLAG = 1
    SIGNALLING_FLAG = 2
    A_BIT = 8
    RED_AFTER = 100  # pump frames without a good datagram, before they are given up and yellow is sent
    RESTART_AFTER = 5  # datagrams in a new sequence, and pump frames without the old one
    MOST_READS = 256  # in one poll, so that a flood cannot hold up the other spans
    RECEIVE_BUFFER = 1 << 20

cdef packed struct Datagram:
    uint8_t samples
    uint8_t flags
    uint8_t sequence[2]
    uint8_t channels[2]
    uint8_t signalling[12]
    uint8_t audio[CHANNELS][FRAME]

cdef union Address:
    sockaddr any
    uint8_t raw[28]


cdef class UdpSpan(Span):
    cdef tuple sockets
    cdef int fd
    cdef Address peer
    cdef socklen_t peer_length
    cdef bint clock
    cdef uint16_t sequence
    cdef uint16_t expected
    cdef uint16_t next_stray
    cdef int strays
    cdef int quiet
    cdef int unanswered  # frames of line time that no datagram asked for
    cdef bint broken
    cdef Span onward  # never run: it holds the line to the peer, and the peer's frames that await their echo

    def __init__(self, mailbox, sock, peer, bint clock):
        super().__init__(mailbox)
        cdef bytes address = _sockaddr(sock.family, peer)
        memcpy(self.peer.raw, <char*>address, len(address))
        self.peer_length = len(address)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
        # The thread uses a descriptor of its own, which cannot be closed and reused under it.
        self.sockets = (sock, sock.dup())
        self.fd = self.sockets[1].fileno()
        self.clock = clock
        self.state = self.defect = RED

    def cut(self, bint broken):
        self.mailbox.lock()
        self.broken = broken
        self.mailbox.unlock()

    def impair_sent(self, **figures):
        cdef Span onward = Span(self.mailbox) if self.onward is None else self.onward
        onward.impair(**figures)
        self.mailbox.lock()
        self.onward = onward
        self.mailbox.unlock()

    cdef close(self):
        for sock in self.sockets:
            sock.close()

    cdef int poll(self) noexcept nogil:
        cdef Datagram datagram
        cdef Address source
        cdef socklen_t length
        cdef ssize_t size
        cdef int frames = 0
        self.quiet = min(self.quiet + 1, RED_AFTER + 1)
        for _ in range(MOST_READS):
            length = sizeof(source)
            size = recvfrom(self.fd, &datagram, sizeof(datagram), MSG_DONTWAIT | MSG_TRUNC, &source.any, &length)
            if size < 0:
                break
            if self.broken:
                continue
            if size == sizeof(datagram) and self.is_peer(&source) and is_well_formed(&datagram):
                frames += self.follow(&datagram)
            else:
                self.rejected += 1
        self.overdue = self.quiet >= GAP_AFTER
        if self.quiet >= RED_AFTER and self.defect != RED:
            self.skip(RED_AFTER - 1)
        if self.defect == RED:
            self.coast()
            self.unanswered = frames = 1
        return 1 if self.clock else frames

    cdef bint is_peer(self, Address* source) noexcept nogil:
        """Compares family, port and address, but not IPv6's flow label or scope."""
        if self.peer_length == 16:
            return memcmp(source.raw, self.peer.raw, 8) == 0
        return memcmp(source.raw, self.peer.raw, 4) == 0 and memcmp(&source.raw[8], &self.peer.raw[8], 16) == 0

    cdef int follow(self, Datagram* datagram) noexcept nogil:
        """Returns the frames of line time that this datagram accounts for."""
        cdef uint16_t sequence = datagram.sequence[0] << 8 | datagram.sequence[1]
        cdef uint16_t missing = 0 if self.defect == RED else sequence - self.expected
        cdef Frame frame
        if missing > RED_AFTER:
            self.strays = self.strays + 1 if sequence == self.next_stray else 1
            self.next_stray = sequence + 1
            if self.strays < RESTART_AFTER or self.quiet < RESTART_AFTER:
                self.rejected += 1
                return 0
            self.skip(self.quiet)
            missing = 0
        self.expected, self.strays, self.quiet = sequence + 1, 0, 0
        self.lost += missing
        if missing >= GAP_AFTER:
            self.skip(missing)
            missing = 0
        self.unanswered += missing
        for _ in range(missing):
            self.coast()
        if datagram.flags & YELLOW_FLAG:
            self.set_defect(YELLOW, 0, RED_AFTER + GAP_AFTER)
        else:
            self.set_defect(NO_ALARM)
        unpack(datagram, &frame)
        if self.onward is not None:
            next_out(&self.onward.outstanding)[0] = frame
        self.accept(&frame)
        return missing + 1

    cdef void skip(self, int frames) noexcept nogil:
        """Takes these frames as a gap. The end that only answers passes it on, in its own sequence."""
        self.set_defect(RED, frames - 1)
        self.coast()
        if not self.clock:
            self.sequence += frames

    cdef void send(self, const Frame* frame) noexcept nogil:
        cdef Datagram datagram
        cdef Frame spoiled
        if not self.broken and (self.clock or not self.unanswered):
            if self.onward is not None:
                spoiled = frame[0]
                frame = &spoiled
                self.spoil(&spoiled)
            pack(frame, self.sequence, self.quiet >= RED_AFTER, &datagram)
            sendto(self.fd, &datagram, sizeof(datagram), MSG_DONTWAIT, &self.peer.any, self.peer_length)
        self.unanswered = 0 if self.clock else max(0, self.unanswered - 1)
        self.sequence += 1

    cdef void spoil(self, Frame* frame) noexcept nogil:
        cdef Frame nothing
        cdef const Frame* heard = answer(&self.onward.outstanding)
        if not heard:
            silence(&nothing)
            heard = &nothing
        if self.onward.impairments.any:
            impair(&self.onward.impairments, frame, heard)
        else:
            self.onward.impairments.hooks = frame.hooks


cdef bint is_well_formed(const Datagram* datagram) noexcept nogil:
    return (
        datagram.samples == FRAME
        and datagram.flags & SIGNALLING_FLAG != 0
        and datagram.channels[0] << 8 | datagram.channels[1] == CHANNELS
    )


# Four channels share a big-endian word, the lowest in the lowest nibble: so the bytes come in swapped pairs.
cdef void unpack(const Datagram* datagram, Frame* frame) noexcept nogil:
    cdef int i
    frame.hooks = 0
    for i in range(CHANNELS):
        if datagram.signalling[i // 2 ^ 1] >> i % 2 * 4 & A_BIT:
            frame.hooks |= 1 << i
    memcpy(frame.audio, datagram.audio, sizeof(frame.audio))


cdef void pack(const Frame* frame, uint16_t sequence, bint yellow, Datagram* datagram) noexcept nogil:
    cdef int i
    datagram.samples = FRAME
    datagram.flags = SIGNALLING_FLAG | yellow * YELLOW_FLAG
    datagram.sequence[0], datagram.sequence[1] = sequence >> 8, sequence & 0xFF
    datagram.channels[0], datagram.channels[1] = 0, CHANNELS
    for i in range(CHANNELS // 2):
        datagram.signalling[i ^ 1] = (frame.hooks >> 2 * i & 1) * 0x0F | (frame.hooks >> 2 * i & 2) * 0x78
    memcpy(datagram.audio, frame.audio, sizeof(frame.audio))


def _sockaddr(family, peer):
    host, port, *scope = socket.getaddrinfo(peer[0], peer[1], family, socket.SOCK_DGRAM)[0][4]
    head = struct.pack("=H", family) + struct.pack("!H", port)
    address = socket.inet_pton(family, host.partition("%")[0])
    return head + (bytes(4) + address + struct.pack("=I", scope[1]) if scope else address + bytes(8))
