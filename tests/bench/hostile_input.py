"""Shows that reading an INVITE takes time in proportion to its size, whatever is in it.

Each pattern is repeated to fill 60 KB and then 240 KB, at each place in a message. Linear work gives a ratio
of up to 4, and quadratic work 16. Run as `python -m tests.bench.hostile_input`.
"""

import sys
import time
from contextlib import suppress

from keypulse.sip.content import is_emergency, read_caller
from keypulse.sip.message import Framer, SipError, parse

HEAD = "INVITE sip:a@b SIP/2.0\r\n"
MULTIPART = HEAD + "Content-Type: multipart/mixed;boundary=b\r\n\r\n"
XML = HEAD + "Content-Type: application/pidf+xml\r\n\r\n"
HEADER = [" ", '"', "<", "\\", ";a", ",a", "a:", "1", "%31", "\r\n a", "<tel:+4>,", "a@", '"\\']
LINES = [
    "\r\n",
    " ",
    "-",
    "--b\r\n",
    "--c{}\r\n",
    "a:b\r\n",
    " a=b\r\n",
    "v=0\r\n \r\n",
    "v=0\r\n",
    "--b\r\n--c\r\n",
]
MARKUP = [
    "<a>",
    "<a/>",
    "</a>",
    "<x:a/>",
    "&",
    "&e;",
    "<",
    "<!--",
    "<?xml ",
    "<!DOCTYPE[",
    "<![CDATA[",
    "<Point/>",
]
MARKUP += [
    "<civicAddress>",
    "<geopriv><Point/>",
    "<EmergencyCallData.ServiceInfo><ServiceType/>",
    "<method/>",
]
PLACES = {
    "INVITE @ SIP/2.0\r\n\r\n": HEADER,
    **{
        f"{HEAD}{name}: @x\r\n\r\n": HEADER
        for name in ("From", "P-Asserted-Identity", "Call-Info", "Geolocation")
    },
    HEAD + "Content-Type: @\r\n\r\nbody": HEADER,
    MULTIPART + "--b\r\n@x": LINES,
    XML + "@": MARKUP,
    XML + "<presence><geopriv>" + "<Point/>" * 16 + "@</geopriv></presence>": MARKUP,
    XML + "<presence @/>": ['a{}="b" ', 'xmlns:a{}="b" ', 'x:a="b" '],
    XML + "<presence><Polygon><posList>@x</posList></Polygon></presence>": ["1", "1 ", "1,", "1:", "1."],
    XML + "<presence><Polygon>@</Polygon></presence>": ["<pos>1 2</pos>"],
    XML + "<presence><civicAddress><RD>@</RD></civicAddress></presence>": ["a", "\u202e", "<a>b</a>"],
}


def seconds(place, pattern, size):
    filler = "".join(pattern.format(n) for n in range(size // len(pattern.format(9999).encode())))
    data = filler.join(place.rsplit("@", 1)).encode()
    start, framer = time.process_time(), Framer()
    for at in range(0, len(data), 64):
        framer.feed(data[at : at + 64])
    with suppress(SipError):
        message = parse(data)
        is_emergency(message)
        read_caller(message)
    return time.process_time() - start


def main():
    rows = []
    for place, patterns in PLACES.items():
        for pattern in patterns:
            small, large = (
                min(seconds(place, pattern, size) for _ in range(2)) for size in (60_000, 240_000)
            )
            rows.append((large, large / small, f"{pattern!r} in {place[-45:]!r}"))
    for large, ratio, name in sorted(rows, reverse=True)[:8]:
        print(f"{large * 1000:6.0f} ms  x{ratio:4.1f}  {name}")
    worst = max(rows, key=lambda row: row[1])
    print(f"{len(rows)} cases; the worst ratio is {worst[1]:.1f}, for {worst[2]}")
    return worst[1] > 10


if __name__ == "__main__":
    sys.exit(main())
