"""Keeps a queue between two clocks as short as its jitter allows.

A reader that runs dry plays silence, which leaves the queue that much longer afterwards. Whatever then
lies unused for a whole second was not needed to ride out jitter, and is only delay.
"""

from libc.stdint cimport uint32_t

cdef enum:
    SLACK_WINDOW = 8000
    SLACK_SPARE = 80

cdef struct Slack:
    uint32_t least
    uint32_t elapsed


cdef inline uint32_t surplus(Slack* slack, uint32_t wanted, uint32_t left) noexcept nogil:
    """Notes a read of `wanted` samples with `left` still queued, and says how many of those to drop."""
    slack.least = min(slack.least, left) if slack.elapsed else left
    slack.elapsed += wanted
    if slack.elapsed < SLACK_WINDOW:
        return 0
    slack.elapsed = 0
    return slack.least - SLACK_SPARE if slack.least > SLACK_SPARE else 0
