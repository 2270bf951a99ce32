"""One end of a message session: what it answers to each request, and the requests that it makes."""

import secrets
from collections import deque
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from urllib.parse import quote

from keypulse.sip.message import Message
from keypulse.sip.msrp.chunks import Assembly
from keypulse.sip.msrp.frames import LARGEST, Frame
from keypulse.sip.msrp.streams import Address, read_path

MOST_UNFINISHED = 8
PLAIN = "text/plain;charset=UTF-8"

_REMEMBERED = 256
_PHRASES = {
    200: "OK",
    400: "Bad Request",
    413: "Stop Sending",
    415: "Unsupported Media Type",
    481: "No Such Session",
    501: "Unknown Method",
    506: "Session Already Bound",
}


class Endpoint:
    """`take` is given each whole message, and returns its status. `on_failure` hears of ours that fail."""

    def __init__(
        self, take: Callable[[Message], int], warn: Callable[[str], None], on_failure: Callable[[], None]
    ) -> None:
        self.address = Address(False, "", 0, secrets.token_hex(16))
        """Whoever knows its session can speak as the far end (section 14.1)."""
        self.unfinished: dict[str, Assembly] = {}
        self._take = take
        self._warn = warn
        self._on_failure = on_failure
        self._taken: deque[str] = deque(maxlen=_REMEMBERED)
        self._sent: deque[str] = deque(maxlen=_REMEMBERED)

    def is_meant(self, request: Frame) -> bool:
        """By the session alone, since a NAT or a border controller may have changed the rest."""
        path = read_path(request.get("To-Path"))
        named = Address.parse(path[-1]) if path else None
        return bool(named and secrets.compare_digest(named.session, self.address.session))

    def receive(self, request: Frame) -> list[Frame]:
        """What to send back for a request that is meant for this session."""
        if request.method == "SEND":
            return self._on_send(request)
        if request.method == "REPORT":
            self._on_report(request)
        return response(request, 501)

    def send(self, path: Sequence[str], content_type: str = "", body: bytes = b"") -> Frame:
        """With no body, it only opens a connection or keeps it open."""
        name = secrets.token_hex(8)
        if body:
            self._sent.append(name)
        headers = self._about(path, name, len(body)) + [("Content-Type", content_type)] * bool(body)
        return Frame("SEND", headers=headers, body=body)

    def _about(self, path: Sequence[str], name: str, size: int) -> list[tuple[str, str]]:
        ends = [("To-Path", " ".join(path)), ("From-Path", str(self.address))]
        return [*ends, ("Message-ID", name), ("Byte-Range", f"1-{size}/{size}")]

    def _on_send(self, chunk: Frame) -> list[Frame]:
        name = chunk.get("Message-ID", chunk.id)[:64]
        assembly = self.unfinished.pop(name, None) or Assembly()
        # After a lost connection, a sender may repeat a message that did arrive (section 5.4).
        if chunk.flag == "#" or name in self._taken:
            return response(chunk, 200)
        if (status := assembly.add(chunk)) != 200:
            why = f"it is over {LARGEST:,} bytes" if status == 413 else "its Byte-Range cannot be read"
            self._warn(f"an MSRP message was refused: {why}")
            return response(chunk, status)
        if not (message := assembly.message):
            self._keep(name, assembly)
            return response(chunk, 200)
        if message.body and (status := self._take(message)) == 200:
            self._taken.append(name)
        return response(chunk, status) + (self._success(chunk, name, message) if status == 200 else [])

    def _keep(self, name: str, assembly: Assembly) -> None:
        self.unfinished[name] = assembly
        if len(self.unfinished) > MOST_UNFINISHED:
            del self.unfinished[next(iter(self.unfinished))]
            self._warn(f"over {MOST_UNFINISHED} MSRP messages were unfinished, and the oldest was dropped")

    def _success(self, chunk: Frame, name: str, message: Message) -> list[Frame]:
        """Unlike a response, a report goes all the way back."""
        if chunk.get("Success-Report").lower() != "yes" or not (path := read_path(chunk.get("From-Path"))):
            return []
        headers = [*self._about(path, name, len(message.body)), ("Status", "000 200 OK")]
        return [Frame("REPORT", headers=headers)]

    def _on_report(self, report: Frame) -> None:
        name, status = report.get("Message-ID"), report.get("Status").split()[1:2]
        if name in self._sent and status not in ([], ["200"]):
            self._sent.remove(name)
            self._on_failure()


def response(request: Frame, status: int) -> list[Frame]:
    """To the last hop, unless the request wants none (sections 7.1.2 and 7.2)."""
    wanted = request.get("Failure-Report").lower()
    back, ours = read_path(request.get("From-Path")), read_path(request.get("To-Path"))
    if request.method == "REPORT" or wanted == "no" or (wanted, status) == ("partial", 200):
        return []
    headers = [("To-Path", "".join(back[:1])), ("From-Path", "".join(ours[-1:]))]
    return [Frame(status=status, reason=_PHRASES[status], headers=headers, id=request.id)] * bool(
        back and ours
    )


def wrapped(text: str, sender: str, recipient: str) -> bytes:
    """As message/cpim (RFC 3862), between two URIs."""
    ends = [quote(uri[:200], safe=":@+;=[]%", errors="replace") for uri in (sender, recipient)]
    head = f"From: <{ends[0]}>\r\nTo: <{ends[1]}>\r\nDateTime: {datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}\r\n"
    return f"{head}\r\nContent-Type: {PLAIN}\r\n\r\n{text}".encode(errors="replace")
