"""The far end of an MSRP session on a bare socket. It shares no code with the product's framing."""

import asyncio
import contextlib
import re
import secrets
from collections import namedtuple

from tests.sip.peer import PATIENCE

Heard = namedtuple("Heard", "id what headers body")
OWN = "msrp://192.0.2.7:7001/caller;tcp"


def request(to, body=b"", *headers, method="SEND", flag="$", back=OWN, kind="text/plain", name=None):
    """A header given here replaces the usual one."""
    id = secrets.token_hex(6)
    usual = {"To-Path": to, "From-Path": back, "Message-ID": name or id}
    usual |= {"Byte-Range": f"1-{len(body)}/{len(body)}"} | dict(headers)
    head = f"MSRP {id} {method}\r\n" + "".join(f"{key}: {value}\r\n" for key, value in usual.items())
    content = f"Content-Type: {kind}\r\n\r\n".encode() + body + b"\r\n" if body else b""
    return head.encode() + content + f"-------{id}{flag}\r\n".encode()


def stream(*attributes, path=OWN, profile="TCP/MSRP", types="text/plain message/cpim"):
    return [f"m=message 7001 {profile} *", f"a=accept-types:{types}", f"a=path:{path}", *attributes]


def path_in(message):
    return re.search(rb"a=path:(\S+)", message.body)[1].decode()


def address_of(uri):
    host, port = re.search(r"//([\d.]+):(\d+)", uri).groups()
    return host, int(port)


class Chatter:
    def __init__(self, reader, writer, to):
        self.reader, self.writer, self.to, self.back = reader, writer, to, OWN
        self.received = []
        """The bytes of each frame."""
        self._unread = []

    @classmethod
    @contextlib.asynccontextmanager
    async def connect(cls, to, **options):
        """To the first URI of a path."""
        reader, writer = await asyncio.open_connection(*address_of(to), **options)
        try:
            yield cls(reader, writer, to)
        finally:
            writer.transport.abort()

    def send(self, body=b"", *headers, **options):
        self.writer.write(sent := request(self.to, body, *headers, back=self.back, **options))
        return sent.split()[1].decode()

    async def says(self, body=b"", *headers, **options):
        """The status of the response."""
        id = self.send(body, *headers, **options)
        return int((await self._next(lambda heard: heard.id == id)).what[:3])

    async def reads(self, status=200):
        """The next SEND that has a body, which gets this response."""
        heard = await self._next(lambda heard: heard.what == "SEND" and heard.body)
        if status:
            self.respond(heard, status)
        return heard

    async def gets(self, what):
        return await self._next(lambda heard: heard.what.startswith(what))

    def respond(self, heard, status):
        paths = f"To-Path: {heard.headers['From-Path'].split()[0]}\r\nFrom-Path: {self.back}"
        self.writer.write(f"MSRP {heard.id} {status}\r\n{paths}\r\n-------{heard.id}$\r\n".encode())

    async def is_closed(self):
        with contextlib.suppress(ConnectionError):
            await asyncio.wait_for(self.reader.read(), PATIENCE)

    async def _next(self, wanted):
        async with asyncio.timeout(PATIENCE):
            while not (found := next(filter(wanted, self._unread), None)):
                start = await self.reader.readuntil(b"\r\n")
                _, id, what = start.decode().strip().split(" ", 2)
                rest = await self.reader.readuntil(end := f"\r\n-------{id}$\r\n".encode())
                head, _, body = rest.removesuffix(end).partition(b"\r\n\r\n")
                headers = dict(line.split(": ", 1) for line in head.decode().split("\r\n"))
                self._unread.append(Heard(id, what, headers, body))
                self.received.append(start + rest)
        self._unread.remove(found)
        return found
