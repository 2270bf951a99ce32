"""One input as several messages, for a parser whose state carries from each to the next."""

BREAK = b"\xfe\xca\xfe"
"""Unlike a length, a separator survives a mutation that makes a message longer."""


def join(*messages):
    return BREAK.join(messages)


def split(data, most):
    return data.split(BREAK, most - 1)
