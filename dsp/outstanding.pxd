"""The frames that a span has sent, each kept until the frame that would hold its echo comes in.

The two directions are paired by count, which is line time, so an echo keeps its delay however the frames
bunch up. A frame that comes in with none waiting is paired with silence, and shifts the pairing for good.
"""

from libc.stdint cimport uint32_t

from keypulse.dsp.frame cimport Frame

cdef enum:
    MOST_OUTSTANDING = 128  # longer than a driver waits for the far end
    DRIFT_FRAMES = 200  # a backlog that lasts this long comes from a slower clock, and loses a frame

cdef struct Outstanding:
    Frame* frames
    uint32_t sent, answered
    uint32_t lead  # how many the driver writes ahead
    int backlogged  # frames for which more than that have waited


cdef inline Frame* next_out(Outstanding* queue) noexcept nogil:
    """The place for the frame that is about to be sent."""
    if queue.sent == queue.answered:
        queue.sent = queue.answered = 0  # the first place is the likeliest to be in the cache
    queue.answered += queue.sent - queue.answered == MOST_OUTSTANDING
    queue.sent += 1
    return &queue.frames[(queue.sent - 1) % MOST_OUTSTANDING]


cdef inline const Frame* answer(Outstanding* queue) noexcept nogil:
    """The oldest, or NULL."""
    queue.backlogged = queue.backlogged + 1 if queue.sent - queue.answered > queue.lead + 1 else 0
    if queue.backlogged == DRIFT_FRAMES:
        queue.answered += 1
        queue.backlogged = 0
    if queue.sent == queue.answered:
        return NULL
    queue.answered += 1
    return &queue.frames[(queue.answered - 1) % MOST_OUTSTANDING]
