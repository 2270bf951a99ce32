"""What a real line does to a signal, for software spans to imitate."""

from libc.math cimport fabsf, lrintf
from libc.string cimport memmove

from keypulse.dsp.g711 cimport FRAME, LINEAR, compress


cdef void impair(Impairments* line, Frame* frame, const Frame* sent) noexcept nogil:
    if line.echo:
        reflect(line, frame, sent)
    if line.delay:
        hold_back(line, frame)
    if line.gain != 1 or line.noise:
        attenuate(line, frame)
    if line.robbed_bits:
        rob_bits(line, frame)
    slip(line, frame)
    bounce(line, frame)
    if line.hits:
        hit(line, frame)


cdef float uniform(Impairments* line) noexcept nogil:
    """From 0 up to 1: the top bits of a 64-bit linear congruential generator, with Knuth's constants."""
    line.random = line.random * 6364136223846793005ULL + 1442695040888963407ULL
    return (line.random >> 40) / 16777216.0


cdef void reflect(Impairments* line, Frame* frame, const Frame* sent) noexcept nogil:
    """A hybrid is a transformer: it passes nothing below about 100 Hz, and smears the rest in time."""
    cdef int channel, i
    cdef float* state
    cdef float sample, high, smeared
    for channel in range(CHANNELS):
        state = line.memory.hybrid[channel]
        for i in range(FRAME):
            sample = LINEAR[sent.audio[channel][i]]
            if not (sample or state[1] or state[2]):
                continue
            high = 0.96 * (sample - state[0]) + 0.92 * state[1]
            smeared = state[1] + 0.4 * (state[2] - high)
            if not sample and fabsf(high) + fabsf(smeared) < 0.01:
                high = smeared = 0
            state[0], state[1], state[2] = sample, high, smeared
            frame.audio[channel][i] = compress(LINEAR[frame.audio[channel][i]] + lrintf(line.echo * smeared))


cdef void hold_back(Impairments* line, Frame* frame) noexcept nogil:
    """Audio is stored inverted, so that a new line's zeros are silence."""
    cdef Memory* past = line.memory
    cdef uint32_t now = past.frames * FRAME
    cdef int channel, i
    for channel in range(CHANNELS):
        for i in range(FRAME):
            past.audio[channel][(now + i) % DELAY_LINE] = ~frame.audio[channel][i]
            frame.audio[channel][i] = ~past.audio[channel][(now + i - line.delay) % DELAY_LINE]
    past.hooks[past.frames % DELAYED_FRAMES] = frame.hooks
    frame.hooks = past.hooks[(past.frames - line.delay // FRAME) % DELAYED_FRAMES]
    past.frames += 1


cdef void hit(Impairments* line, Frame* frame) noexcept nogil:
    """Reverses a hook state for a moment."""
    cdef int* left = line.memory.hit
    cdef int channel
    for channel in range(CHANNELS):
        if not left[channel] and uniform(line) < line.hits:
            left[channel] = line.hit_length
        if left[channel]:
            left[channel] -= 1
            frame.hooks ^= 1 << channel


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
