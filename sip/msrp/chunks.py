"""Puts a message together from its chunks, which a relay may have cut and reordered."""

import codecs
import re

from keypulse.sip.message import Message
from keypulse.sip.msrp.frames import LARGEST, Frame

_RANGE = re.compile(r"([1-9]\d{0,17})-(?:\d{1,18}|\*)/(?:(\d{1,18})|\*)", re.ASCII)


class Assembly:
    def __init__(self) -> None:
        self._content = bytearray()
        self._present = bytearray()
        """Is 1 for each byte that has come."""
        self._size: int | None = None
        self._type = ""

    def add(self, chunk: Frame) -> int:
        """The status for the chunk. Its length is believed before its range's end (section 7.3.1)."""
        if not (stated := _RANGE.fullmatch(chunk.get("Byte-Range", "1-*/*"))):
            return 400
        start = int(stated[1]) - 1
        end = start + len(chunk.body)
        if chunk.too_large or max(end, int(stated[2] or 0)) > LARGEST:
            return 413
        for array, piece in (self._content, chunk.body), (self._present, b"\1" * len(chunk.body)):
            array.extend(bytes(max(end - len(array), 0)))
            array[start:end] = piece
        self._type = self._type or chunk.get("Content-Type")
        if chunk.flag == "$":
            self._size = end
        return 200

    @property
    def message(self) -> Message | None:
        """Once all of it has come."""
        if self._size is None or self._present.find(0, 0, self._size) >= 0:
            return None
        return self._first(self._size)

    @property
    def beginning(self) -> Message:
        """What has come from its first byte on, without the half of a character."""
        known = self._content[: (self._present + b"\0").index(0)]
        return self._first(codecs.utf_8_decode(known, "ignore", False)[1])

    def _first(self, size: int) -> Message:
        return Message(
            headers=[("Content-Type", self._type or "text/plain")], body=bytes(self._content[:size])
        )
