"""Standard input, read without holding up the event loop."""

import asyncio
import sys
from collections.abc import AsyncIterator
from contextlib import suppress

_LONGEST_LINE = 1 << 20


async def typed_lines() -> AsyncIterator[str]:
    if not sys.stdin:
        return
    if sys.stdin.seekable() and not sys.stdin.isatty():
        for line in sys.stdin.buffer.read(_LONGEST_LINE).splitlines(keepends=True):
            yield line.decode(errors="replace")
        return
    reader = asyncio.StreamReader(_LONGEST_LINE)
    await asyncio.get_running_loop().connect_read_pipe(
        lambda: asyncio.StreamReaderProtocol(reader), sys.stdin
    )
    with suppress(ValueError):
        async for line in reader:
            yield line.decode(errors="replace")
