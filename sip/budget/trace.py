"""How much of a message is worth keeping in a trace, which is recoded, sent to viewers and stored."""

from keypulse.sip.budget import fair_share

_MOST_WEIGHT = 128 * 1024
_KEPT = 16 * 1024
"""Of a heavier message: this many characters of its headers, and as many bytes of its body."""
_PLAIN = bytes([*b"\t\r\n", *range(32, 127)])


def is_heavy(message: bytes) -> bool:
    """A byte that is not plain text takes six in JSON."""
    return len(message) + 5 * len(message.translate(None, _PLAIN)) > _MOST_WEIGHT


def lightened(headers: list[tuple[str, str]], body: bytes) -> tuple[list[tuple[str, str]], bytes]:
    """The start of each, and a header that says so."""
    share = fair_share((len(name) + len(value) for name, value in headers), _KEPT)
    kept = [(name[:64], value[: max(share, 64)]) for name, value in headers]
    note = f"long headers, and a body of {len(body)} bytes, are shown only in part"
    return [*kept, ("Keypulse-Trace", note)], body[:_KEPT]
