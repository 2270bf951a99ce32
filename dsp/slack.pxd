"""Keeps a queue between two clocks as short as its jitter allows.

A reader that runs dry plays silence, which leaves the queue that much longer afterwards. Whatever then
lies unused for a whole second was not needed to ride out jitter, and is only delay. One frame of it is
spared for longer, as a host that has just stalled is likely to stall again, and each drop is a click.
"""

from libc.stdint cimport uint32_t

cdef enum:
    SLACK_WINDOW = 8000
    SLACK_SPARE = 80
    SLACK_SPARE_WINDOWS = 20

cdef struct Slack:
    uint32_t least
    uint32_t elapsed
    uint32_t calm  # windows in a row in which something lay unused


cdef inline uint32_t surplus(Slack* slack, uint32_t wanted, uint32_t left) noexcept nogil:
    """Notes a read of `wanted` samples with `left` still queued, and says how many of those to drop."""
    slack.least = min(slack.least, left) if slack.elapsed else left
    slack.elapsed += wanted
    if slack.elapsed < SLACK_WINDOW:
        return 0
    slack.elapsed = 0
    slack.calm = slack.calm + 1 if slack.least else 0
    if slack.calm >= SLACK_SPARE_WINDOWS:
        slack.calm = 0
        return slack.least
    return slack.least - SLACK_SPARE if slack.least > SLACK_SPARE else 0
