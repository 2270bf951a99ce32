"""The far end of a `udp` span, which winks at each seizure. It prints its port, then each frame.

It is a process of its own: on a test's event loop, a pause of a second would lose every wink.
"""

import fcntl
import socket
import struct
import sys

FRAME = 18 + 24 * 80


def seized(frame):
    return [
        channel
        for channel in range(24)
        if int.from_bytes(frame[6 + channel // 4 * 2 :][:2]) >> channel % 4 * 4 & 8
    ]


def main():
    output, counts = sys.stdout.buffer, [0] * 24
    fcntl.fcntl(output, fcntl.F_SETPIPE_SZ, 1 << 20)
    with socket.socket(type=socket.SOCK_DGRAM) as span:
        span.bind(("127.0.0.1", 0))
        print(span.getsockname()[1], flush=True)
        while True:
            (frame, address), words = span.recvfrom(FRAME), [0] * 6
            for channel in seized(frame):
                counts[channel] += 1
                words[channel // 4] |= (15 << channel % 4 * 4) * (10 <= counts[channel] < 35)
            span.sendto(frame[:6] + struct.pack(">6H", *words) + b"\xff" * 1920, address)
            output.write(frame.ljust(FRAME, b"\xff"))
            output.flush()


if __name__ == "__main__":
    main()
