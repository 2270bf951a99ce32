"""The far end of a text stream on bare sockets. It shares no code with the product."""

import asyncio
import base64
import os
import re
import socket

from pylibsrtp import Policy, Session

from tests.sip.peer import poll

HEAD = ["v=0", "o=- 1 1 IN IP4 127.0.0.1", "s=-", "c=IN IP4 127.0.0.1", "t=0 0"]
PROFILES = {
    "AES_CM_128_HMAC_SHA1_80": (Policy.SRTP_PROFILE_AES128_CM_SHA1_80, 30),
    "AES_CM_128_HMAC_SHA1_32": (Policy.SRTP_PROFILE_AES128_CM_SHA1_32, 30),
    "AEAD_AES_128_GCM": (Policy.SRTP_PROFILE_AEAD_AES_128_GCM, 28),
    "AEAD_AES_256_GCM": (Policy.SRTP_PROFILE_AEAD_AES_256_GCM, 44),
}


def sdp(*streams):
    """Each stream is a list of lines."""
    return "\r\n".join([*HEAD, *(line for stream in streams for line in stream), ""]).encode()


def text_section(message):
    return re.search(rb"m=text .*?(?=\r\nm=|\r\n--|\Z)", message.body, re.DOTALL)[0].decode()


class Typist:
    """`with Typist() as typist`. `datagrams` and `reports` are all that has come, as it was on the wire."""

    def __init__(self, *, red=True, suite=None, host="127.0.0.1"):
        self.red, self.suite = red, suite
        self.datagrams, self.reports, self.packets = [], [], []
        self.lose = lambda: False
        """Decides the fate of each packet that it sends."""
        self.rtp, self.rtcp = _pair(host)
        self.port = self.rtp.getsockname()[1]
        self._sequence, self._earlier = 65530, [b"", b""]
        self._inbound = self._outbound = None
        if suite:
            self.rekey()

    def __enter__(self):
        loop = asyncio.get_running_loop()
        loop.add_reader(self.rtp, self._read)
        loop.add_reader(self.rtcp, lambda: self.reports.append(self.rtcp.recv(2000)))
        return self

    def __exit__(self, *_):
        for sock in self.rtp, self.rtcp:
            asyncio.get_running_loop().remove_reader(sock)
            sock.close()

    def rekey(self):
        profile, length = PROFILES[self.suite]
        self.key = os.urandom(length)
        self._outbound = Session(Policy(self.key, Policy.SSRC_ANY_OUTBOUND, srtp_profile=profile))

    def lines(self, *attributes):
        profile = "RTP/SAVP" if self.suite else "RTP/AVP"
        lines = [f"m=text {self.port} {profile} {'112 ' * self.red}111", "a=rtpmap:111 t140/1000"]
        lines += ["a=rtpmap:112 red/1000", "a=fmtp:112 111/111/111"] * self.red
        if self.suite:
            lines.append(f"a=crypto:7 {self.suite} inline:{base64.b64encode(self.key).decode()}")
        return [*lines, *attributes]

    def aim(self, message):
        """Sends from now on to the text stream in this message, with the payload types that it names."""
        section = text_section(message)
        host = re.search(rb"c=IN IP[46] (127\.\S+|::1)", message.body)[1].decode()
        self.target = (host, int(section.split()[1]))
        self.types = {name: int(number) for number, name in re.findall(r"rtpmap:(\d+) (\w+)", section)}
        if self.suite:
            key = base64.b64decode(re.search(rf"{self.suite} inline:(\S+)", section)[1])
            profile = PROFILES[self.suite][0]
            self._inbound = Session(Policy(key, Policy.SSRC_ANY_INBOUND, srtp_profile=profile))

    def packet(self, text):
        payload = block = text.encode()
        if self.red:
            kind = self.types["t140"]
            heads = [(128 + kind << 24 | age << 10 | len(old)).to_bytes(4) for age, old in self._aged()]
            payload = b"".join([*heads, bytes([kind]), *self._earlier, block])
        self._sequence, self._earlier = self._sequence + 1, [self._earlier[1], block]
        head = bytes([128, self.types["red" if self.red else "t140"]]) + (self._sequence % 65536).to_bytes(2)
        packet = head + (300 * self._sequence).to_bytes(4) + b"text" + payload
        return self._outbound.protect(packet) if self._outbound else packet

    def type(self, *blocks):
        """A packet for each block, and then the empty ones that end a burst."""
        for text in [*blocks, "", ""]:
            packet = self.packet(text)
            if not self.lose():
                self.rtp.sendto(packet, self.target)

    @property
    def heard(self):
        """The new block of each packet."""
        return "".join(_primary(packet, self.red).decode() for packet in self.packets).replace("\ufeff", "")

    async def reads(self, text):
        await poll(lambda: text in self.heard, lambda: repr(self.heard))

    def _aged(self):
        return zip((600, 300), self._earlier, strict=True)

    def _read(self):
        self.datagrams.append(self.rtp.recv(2000))
        if self._inbound or not self.suite:
            new = self.datagrams[len(self.packets) :]
            self.packets += map(self._inbound.unprotect, new) if self.suite else new


def _primary(packet, red):
    if not red:
        return packet[12:]
    return packet[21 + sum(int.from_bytes(packet[at : at + 2]) & 1023 for at in (14, 18)) :]


def _pair(host):
    while True:
        rtp, rtcp = (
            socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
            for _ in range(2)
        )
        rtp.bind((host, 0))
        try:
            rtcp.bind((host, rtp.getsockname()[1] + 1))
        except (OSError, OverflowError):
            rtp.close()
            rtcp.close()
        else:
            return rtp, rtcp
