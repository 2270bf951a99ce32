"""What a real line does to a signal, for software spans to imitate."""

from libc.math cimport lrintf
from libc.string cimport memmove

from keypulse.dsp.g711 cimport FRAME, LINEAR, compress


cdef void impair(Impairments* line, Frame* frame) noexcept nogil:
    if line.gain != 1 or line.noise:
        attenuate(line, frame)
    if line.robbed_bits:
        rob_bits(line, frame)
    slip(line, frame)
    bounce(line, frame)


cdef float uniform(Impairments* line) noexcept nogil:
    """From 0 up to 1: the top bits of a 64-bit linear congruential generator, with Knuth's constants."""
    line.random = line.random * 6364136223846793005ULL + 1442695040888963407ULL
    return (line.random >> 40) / 16777216.0


cdef void attenuate(Impairments* line, Frame* frame) noexcept nogil:
    cdef int channel, i
    cdef float noise
    for channel in range(CHANNELS):
        for i in range(FRAME):
            # The sum of three is near enough Gaussian, with a deviation of a half.
            noise = 2 * line.noise * (uniform(line) + uniform(line) + uniform(line) - 1.5)
            frame.audio[channel][i] = compress(lrintf(LINEAR[frame.audio[channel][i]] * line.gain + noise))


cdef void rob_bits(Impairments* line, Frame* frame) noexcept nogil:
    """Every sixth sample gives up its lowest bit to the hook state."""
    cdef int channel, i
    for i in range(FRAME):
        line.superframe = (line.superframe + 1) % 6
        if line.superframe == 0:
            for channel in range(CHANNELS):
                frame.audio[channel][i] = frame.audio[channel][i] & 0xFE | frame.hooks >> channel & 1


cdef void slip(Impairments* line, Frame* frame) noexcept nogil:
    """One slip repeats a sample of every channel, and the next drops one. In between, the audio lags."""
    cdef int channel, start = 0, end = <int>FRAME if line.lagging else 0
    cdef uint8_t* audio
    cdef uint8_t last
    if uniform(line) < line.slips:
        line.lagging = not line.lagging
        end = 1 + <int>(uniform(line) * (<int>FRAME - 1))
        if line.lagging:
            start, end = end, FRAME
    if not end:
        return
    for channel in range(CHANNELS):
        audio = frame.audio[channel]
        last = audio[FRAME - 1]
        memmove(audio + start + 1, audio + start, end - start - 1)
        audio[start] = audio[start - 1] if start else line.held[channel]
        line.held[channel] = last


cdef void bounce(Impairments* line, Frame* frame) noexcept nogil:
    """After its first edge, a hook change reads at random for a while."""
    cdef uint32_t changed = frame.hooks ^ line.hooks
    cdef int channel
    line.hooks = frame.hooks
    for channel in range(CHANNELS):
        if changed >> channel & 1:
            line.bouncing[channel] = line.bounce
        elif line.bouncing[channel]:
            line.bouncing[channel] -= 1
            frame.hooks ^= (uniform(line) < 0.5) << channel
