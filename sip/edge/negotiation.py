"""One call's offers and answers, as they cross between the far end and its worker (RFC 3264)."""

import re
from collections.abc import Callable

from keypulse.sip import sdp
from keypulse.sip.addresses import family, is_unspecified
from keypulse.sip.edge.paths import Paths
from keypulse.sip.edge.texts import Texts
from keypulse.sip.languages import Languages
from keypulse.sip.rtp.crypto import CLEAR_REPORTS, Crypto, tag_bytes
from keypulse.sip.rtp.latch import Remote
from keypulse.sip.workers.protocol import Aim, Bind, Command

_MOST_PENDING = 16
_KEY_LINE = re.compile(rb"(?m)^a=crypto:(\d+) [^\r\n]*")


class Negotiation:
    """`address` is the one that RTP is first bound to, and `key` the call's name in its worker."""

    def __init__(
        self,
        key: str,
        address: str,
        paths: Paths,
        text: Texts,
        command: Callable[[Command], None],
        languages: Callable[[], Languages] = Languages,
    ) -> None:
        self.address = self._agreed_address = address
        self.agreed: sdp.Description | None = None
        """The far end's side of the last exchange that was completed."""
        self.awaits_answer = False
        self._key = key
        self._paths = paths
        self._text = text
        self._command = command
        self._session = sdp.Session(languages)
        self._believed = paths.trusted
        self._last_in: sdp.Description | None = None
        self._ours: list[str] = []
        self._offer = self._latest = b""
        self._theirs: dict[str, tuple[sdp.Description, bool]] = {}
        """The offers that the worker has yet to answer, by CSeq, and whether each is believed."""
        self._remote = Remote(paths.flow.peer.host, 0, 0)
        self._locate_text()

    @property
    def begun(self) -> bool:
        """Whether the far end has described itself."""
        return self._session.remote is not None

    @property
    def carries_events(self) -> bool:
        return bool(self.agreed and sdp.event_types(self.agreed.lines) and sdp.event_types(self._ours))

    @property
    def text_alone(self) -> bool:
        audio = self.agreed and self.agreed.chosen is not None and "a=sendrecv" in self.agreed.lines
        return self._text.expected and not audio

    def offered(self, cseq: str, remote: sdp.Description, believed: bool) -> bytes:
        """Takes the offer in the far end's request, and returns it as the worker should see it."""
        self._theirs = dict([*list(self._theirs.items())[:_MOST_PENDING], (cseq, (remote, believed))])
        self._move(self._address_toward(remote))
        return self._inward(remote, believed, is_offer=True)

    def answered(self, remote: sdp.Description, believed: bool) -> bytes:
        """The same, for its answer to ours."""
        # The transport converts between the laws in the clear, which saves asking the far end to choose.
        remote = remote if remote.keyed else remote.with_one_law()
        inner, self.awaits_answer = self._inward(remote, believed, is_offer=False), False
        self._settle(self._offer, next(iter(remote.audio.cryptos()), None))
        return inner

    def outward(self, inner: bytes, cseq: str = "") -> bytes:
        """The worker's description, for the far end. It answers any offer in the request with `cseq`."""
        if not (pending := self._theirs.pop(cseq, None)):
            self._offer, self.awaits_answer = self._write(inner, is_offer=True), True
            return self._offer
        if pending[0] is not self._last_in:
            self._inward(*pending, is_offer=True)
        chosen = _KEY_LINE.search(inner)
        key = next((k for k in pending[0].audio.cryptos() if chosen and k.tag == chosen[1].decode()), None)
        if key and key.clear_reports:
            inner = _KEY_LINE.sub(rf"\g<0> {CLEAR_REPORTS}".encode(), inner)
        self._settle(outer := self._write(inner, is_offer=False), key)
        return outer

    def again(self, cseq: str) -> bytes:
        """Our side of the last exchange, in the place of one that the worker repeats from before it."""
        self._theirs.pop(cseq, None)
        return self._latest

    def refused(self, cseq: str = "") -> None:
        """Their offer with `cseq`, or else ours, got no answer. The session stays as it was."""
        self._theirs.pop(cseq, None)
        self.awaits_answer &= bool(cseq)
        if not self._theirs:
            self._session.remote = self.agreed or self._session.remote
            self._move(self._agreed_address)
            self._text.refused()

    def stop(self) -> None:
        """Whoever was described has gone."""
        self._remote = self._remote._replace(port=0, rtcp=0)
        self._command(Aim(self._key, self.address, self._remote))

    def _inward(self, remote: sdp.Description, believed: bool, *, is_offer: bool) -> bytes:
        self._believed, self._last_in = believed, remote
        self._locate_text()
        return self._session.inward(self._text.inward(remote, is_offer=is_offer))

    def _write(self, inner: bytes, *, is_offer: bool) -> bytes:
        self._ours = inner.decode().splitlines()
        streams = self._text.streams(inner, is_offer=is_offer)
        return self._session.outward(inner, self._paths.network.advertised(self.address), *streams)

    def _settle(self, ours: bytes, key: Crypto | None) -> None:
        remote = self._session.remote
        assert remote
        self.agreed, self._latest, self._agreed_address = remote, ours, self.address
        if remote.chosen is None:
            self.stop()
            return
        paths, audio = self._paths, remote.audio
        # The old way to hold a call names no address, and its music still comes from the last one.
        if not is_unspecified(remote.address):
            rtcp = 0 if key and key.clear_reports else audio.rtcp()
            self._remote = Remote(remote.address, audio.port, rtcp)
        known = self._remote._replace(
            neighbours=paths.hosts, trusted=self._believed, behind_nat=paths.behind_nat
        )
        events = sorted({*sdp.event_types(remote.lines), *sdp.event_types(self._ours)})
        sizes = (
            (tag_bytes(key.suite), key.mki)
            if key and any("a=crypto" in each for each in self._ours)
            else (0, 0)
        )
        self._command(Aim(self._key, self._address_toward(remote), known, events, *sizes))

    def _address_toward(self, remote: sdp.Description) -> str:
        if is_unspecified(remote.address) or family(remote.address) == family(self.address):
            return self.address
        return self._paths.network.rtp_address(self._paths.flow, remote.address) or self.address

    def _move(self, address: str) -> None:
        if address != self.address:
            self.address = address
            self._command(Bind(self._key, address))
            self._locate_text()

    def _locate_text(self) -> None:
        self._text.locate(self.address, self._paths.flow.peer.host, self._believed)
