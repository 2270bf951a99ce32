"""A call's RTP sockets, in the place of PJMEDIA's own.

PJMEDIA's UDP transport has no IPv6 in the wheel, and gives a stream to whoever sends it ten packets. Its loop
transport has no sockets, and hands whatever is sent on it to its stream. So a `Transport` takes over a loop's
sending, and uses the loop's own function to deliver what arrives. Jitter, codecs and SRTP stay PJMEDIA's.

Only a packet from a new source, or one with a key, reaches Python.
"""

import socket

import numpy as np

cimport cython
from cpython.exc cimport PyErr_SetFromErrno
from cpython.ref cimport PyObject
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy, memmove, memset
from posix.unistd cimport close

from keypulse.dsp.g711 cimport LINEAR, compress

cdef extern from "<netinet/in.h>" nogil:
    enum: AF_INET, AF_INET6, MSG_DONTWAIT
    struct sockaddr:
        pass
    ssize_t recvfrom(int fd, void* data, size_t size, int flags, sockaddr* source, unsigned* length)
    ssize_t sendto(int fd, const void* data, size_t size, int flags, const sockaddr* to, unsigned length)
    uint16_t htons(uint16_t)

cdef extern from "<sys/epoll.h>" nogil:
    enum: EPOLLIN, EPOLL_CLOEXEC, EPOLL_CTL_ADD
    ctypedef union epoll_data_t:
        void* ptr
    struct epoll_event:
        uint32_t events
        epoll_data_t data
    int epoll_create1(int flags)
    int epoll_ctl(int fd, int operation, int other, epoll_event* event)
    int epoll_wait(int fd, epoll_event* events, int most, int timeout)

cdef enum:
    MOST_READY = 4096
    BATCH = 32  # packets from one socket in one frame
    MOST_ASKED = 4
    WORDS = 188  # of eight bytes, in the largest packet
    HEADER = 12
    SRTCP_TAG = 10
    PCMU = 0
    PCMA = 8

cdef double GRUDGE = 0.1  # seconds for which a refused source is not judged again

# sockaddr_in and sockaddr_in6, as one.
cdef struct Address:
    uint16_t family
    uint16_t port
    uint8_t ipv4[4]
    uint8_t ipv6[16]
    uint32_t scope

ctypedef int (*Send)(MediaTransport* transport, const void* packet, size_t size) noexcept
ctypedef int (*SendTo)(MediaTransport* transport, void* to, unsigned length, const void* packet, size_t size) noexcept
ctypedef int (*Destroy)(MediaTransport* transport) noexcept

# pjmedia_transport_op and the head of pjmedia_transport, since PJSIP 2.7. A packet sent at start checks them.
cdef struct Operations:
    void* before[3]
    Send send_rtp
    Send send_rtcp
    SendTo send_rtcp2
    void* between[5]
    Destroy destroy
    void* attach2

cdef struct MediaTransport:
    char name[32]
    int type
    Operations* operations

cdef struct Graft:
    Operations operations
    void* growth[8]  # for a later release to add to
    PyObject* owner

cdef struct Socket:
    int fd
    bint for_reports
    int asked  # of this frame's packets, those that Python has judged
    PyObject* owner

cdef Operations* loop_operations
cdef uint8_t OTHER_LAW[2][256]  # from µ-law, and from A-law


cdef class Poller:
    """Reads the sockets of many transports, once a frame."""

    def __cinit__(self):
        self.fd = epoll_create1(EPOLL_CLOEXEC)
        if self.fd < 0:
            PyErr_SetFromErrno(OSError)

    def __dealloc__(self):
        close(self.fd)

    def step(self, double now):
        self.poll(now)

    cdef void poll(self, double now):
        """A socket nearly always holds one packet, and it costs less to ask again which hold more than to try each."""
        cdef epoll_event[MOST_READY] ready
        cdef Socket* sock
        cdef int count
        for turn in range(BATCH):
            count = epoll_wait(self.fd, ready, MOST_READY, 0)
            if count <= 0:
                break
            for i in range(count):
                sock = <Socket*>ready[i].data.ptr
                sock.asked = sock.asked if turn else 0
                (<Transport>sock.owner).read(sock, now)


@cython.final
cdef class Transport:
    """It must outlive the loops that it has adopted, and the sockets that it was given."""

    cdef public object listener
    cdef readonly uint64_t packets
    cdef readonly double heard_at
    cdef readonly uint32_t ssrc
    cdef public int payload_type

    cdef Poller poller
    cdef Graft graft
    cdef MediaTransport* loop
    cdef Socket sockets[2][2]  # by IP version, and then RTP before RTCP
    cdef Address source, refused, reports_to
    cdef Address targets[2]
    cdef double refused_at
    cdef bint learns_reports
    cdef bint is_event[128]
    cdef size_t tag, mki

    def __init__(self, Poller poller not None):
        self.poller = poller
        self.graft.owner = <PyObject*>self
        self.reset()

    def reset(self):
        for version in range(2):
            for kind in range(2):
                self.sockets[version][kind] = Socket(-1, kind, 0, <PyObject*>self)
        self.loop, self.listener, self.payload_type = NULL, None, -1
        self.follow(None, (), None, False)
        self.expect((), 0, 0)

    def adopt(self, size_t loop):
        global loop_operations
        self.loop = <MediaTransport*>loop
        loop_operations = loop_operations if loop_operations else self.loop.operations
        cdef Operations* ours = &self.graft.operations
        ours[0] = loop_operations[0]
        ours.send_rtp, ours.send_rtcp, ours.send_rtcp2, ours.destroy = send_rtp, send_rtcp, send_rtcp2, destroy
        self.loop.operations = ours

    def use(self, rtp, rtcp):
        cdef Socket* pair = self.sockets[<int>(rtp.family == AF_INET6)]
        cdef epoll_event wanted
        pair[0].fd, pair[1].fd = rtp.fileno(), rtcp.fileno()
        for kind in range(2):
            wanted.events, wanted.data.ptr = EPOLLIN, &pair[kind]
            if epoll_ctl(self.poller.fd, EPOLL_CTL_ADD, pair[kind].fd, &wanted):
                PyErr_SetFromErrno(OSError)

    def follow(self, source, targets, reports_to, bint learns_reports):
        self.source, self.reports_to, self.refused = packed(source), packed(reports_to), packed(None)
        for index in range(2):
            self.targets[index] = packed(targets[index] if index < len(targets) else None)
        self.learns_reports = learns_reports

    def expect(self, events, size_t tag, size_t mki):
        for kind in range(128):
            self.is_event[kind] = kind in events
        self.tag, self.mki = tag, mki

    cdef void read(self, Socket* sock, double now):
        cdef uint64_t[WORDS] buffer  # libsrtp wants it aligned
        cdef uint8_t* packet = <uint8_t*>buffer
        cdef Address source
        cdef unsigned length = sizeof(source)
        memset(&source, 0, sizeof(source))
        cdef ssize_t size = recvfrom(sock.fd, packet, sizeof(buffer), MSG_DONTWAIT, <sockaddr*>&source, &length)
        if not self.loop or size < 8 or packet[0] >> 6 != 2:
            return
        if sock.for_reports or 192 <= packet[1] <= 223:  # RFC 5761 section 4
            self.take_report(packet, size, &source, sock.for_reports)
        elif <size_t>size < HEADER + self.mki + self.tag:
            return
        elif same(&source, &self.source):
            self.take(packet, size, now)
        elif sock.asked < MOST_ASKED and not (same(&source, &self.refused) and now < self.refused_at + GRUDGE):
            sock.asked += 1
            self.meet(packet, size, &source, now)

    cdef void meet(self, uint8_t* packet, size_t size, Address* source, double now):
        address = unpacked(source)
        if not self.listener.admits(address, ssrc_of(packet), now):
            self.refused, self.refused_at = source[0], now
        elif self.take(packet, size, now):
            self.listener.on_source(address)

    cdef bint take(self, uint8_t* packet, size_t size, double now):
        """False if it was not authentic."""
        cdef uint64_t[WORDS] sealed
        cdef int kind = packet[1] & 127
        size = without_mki(packet, size, self.mki, self.tag)
        if self.tag:
            memcpy(sealed, packet, size)
        elif kind + self.payload_type == PCMU + PCMA and kind in (PCMU, PCMA):
            change_law(packet, size)
        loop_operations.send_rtp(self.loop, packet, size)
        # libsrtp decrypts a packet where it lies, and only once it has checked it.
        if self.tag and not memcmp(sealed, packet, size):
            return False
        self.packets, self.heard_at, self.ssrc = self.packets + 1, now, ssrc_of(packet)
        if self.is_event[kind]:
            self.listener.on_event(packet[: size - self.tag])
        return True

    cdef void take_report(self, uint8_t* packet, size_t size, Address* source, bint on_its_own_port):
        if not (same_host(source, &self.source) or same_host(source, &self.targets[0])):
            return
        self.packets += 1
        if self.learns_reports and on_its_own_port:
            self.reports_to, self.learns_reports = source[0], False
        if size >= 8 + self.mki + SRTCP_TAG * (self.tag > 0):
            loop_operations.send_rtcp(self.loop, packet, without_mki(packet, size, self.mki, SRTCP_TAG))

    cdef void send(self, bint report, Address* to, const void* packet, size_t size) noexcept:
        cdef bint ipv6 = to.family == AF_INET6
        if to.family:
            sendto(self.sockets[ipv6][report].fd, packet, size, MSG_DONTWAIT, <sockaddr*>to, 28 if ipv6 else 16)


cdef inline PyObject* owner_of(MediaTransport* loop) noexcept:
    """NULL for a loop that lingers from an earlier call."""
    cdef PyObject* owner = (<Graft*>loop.operations).owner
    return owner if (<Transport>owner).loop == loop else NULL


cdef int send_rtp(MediaTransport* loop, const void* packet, size_t size) noexcept:
    cdef PyObject* owner = owner_of(loop)
    if owner:
        for i in range(2):
            (<Transport>owner).send(False, &(<Transport>owner).targets[i], packet, size)
    return 0


cdef int send_rtcp(MediaTransport* loop, const void* packet, size_t size) noexcept:
    cdef PyObject* owner = owner_of(loop)
    if owner:
        (<Transport>owner).send(True, &(<Transport>owner).reports_to, packet, size)
    return 0


cdef int send_rtcp2(MediaTransport* loop, void* to, unsigned length, const void* packet, size_t size) noexcept:
    return send_rtcp(loop, packet, size)


cdef int destroy(MediaTransport* loop) noexcept:
    cdef PyObject* owner = owner_of(loop)
    if owner:
        (<Transport>owner).loop = NULL
    return loop_operations.destroy(loop)


cdef inline uint32_t ssrc_of(const uint8_t* packet) noexcept:
    return <uint32_t>packet[8] << 24 | packet[9] << 16 | packet[10] << 8 | packet[11]


cdef inline size_t without_mki(uint8_t* packet, size_t size, size_t mki, size_t tag) noexcept:
    """It stands before the tag, and the tag does not cover it (RFC 3711 section 3.1)."""
    if mki:
        memmove(packet + size - tag - mki, packet + size - tag, tag)
    return size - mki


cdef void change_law(uint8_t* packet, size_t size) noexcept:
    """PJMEDIA decodes one payload type, and a peer that listed both laws may send either."""
    cdef const uint8_t* table = OTHER_LAW[<int>(packet[1] & 127 == PCMA)]
    cdef size_t i, start = HEADER + 4 * (packet[0] & 15)
    if packet[0] & 16 and start + 4 <= size:
        start += 4 + 4 * (packet[start + 2] << 8 | packet[start + 3])
    for i in range(start, size - min(packet[size - 1], size) if packet[0] & 32 else size):
        packet[i] = table[packet[i]]
    packet[1] ^= PCMA


cdef inline bint same_host(Address* one, Address* other) noexcept:
    if one.family != other.family:
        return False
    return not (memcmp(one.ipv6, other.ipv6, 16) if one.family == AF_INET6 else memcmp(one.ipv4, other.ipv4, 4))


cdef inline bint same(Address* one, Address* other) noexcept:
    return one.port == other.port and same_host(one, other)


cdef Address packed(address) except *:
    cdef Address result
    cdef bytes host
    memset(&result, 0, sizeof(result))
    if address:
        result.family, result.port = AF_INET6 if ":" in address[0] else AF_INET, htons(address[1])
        host = socket.inet_pton(result.family, address[0])
        memcpy(<void*>result.ipv6 if result.family == AF_INET6 else <void*>result.ipv4, <char*>host, len(host))
    return result


cdef tuple unpacked(Address* address):
    host = address.ipv6[:16] if address.family == AF_INET6 else address.ipv4[:4]
    return socket.inet_ntop(address.family, host), htons(address.port)


cdef tabulate():
    """G.711's table 1: a sign, a segment and a step, with every other bit inverted."""
    bits = np.arange(256) ^ 0x55
    segment, step = bits >> 4 & 7, (bits & 15) * 16 + 8
    alaw = np.where(segment, (step + 256) << np.maximum(segment - 1, 0), step) * np.where(bits & 128, 1, -1)
    for code in range(256):
        OTHER_LAW[0][code] = np.abs(alaw - LINEAR[code]).argmin()
        OTHER_LAW[1][code] = compress(alaw[code])


tabulate()
