"""Opens a link, whether it is a TCP connection or a serial line."""

import asyncio
import termios

import serial_asyncio_fast

from keypulse.gateway.directory.ali.settings import Link, SerialPort

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


async def open_link(link: Link) -> Streams:
    """Raises `OSError`."""
    if not isinstance(link, SerialPort):
        return await asyncio.open_connection(link.address.host, link.address.port)
    bits, parity, stop = tuple(link.framing)
    try:
        return await serial_asyncio_fast.open_serial_connection(
            url=link.device,
            baudrate=link.baud,
            bytesize=int(bits),
            parity=parity,
            stopbits=int(stop),
            exclusive=True,
        )
    except (termios.error, ValueError) as error:
        raise OSError(f"the port refuses {link.baud} bit/s {link.framing}: {error}") from None
