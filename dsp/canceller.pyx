"""One line's echo canceller: which filter to believe, and when to leave the line alone.

The `steady` filter's estimate of the echo is taken from what is received. It grows sure of itself, so
double talk hardly moves it, and neither would a new path. While it leaves much behind, a `scout` that knows
nothing learns beside it, and takes its place once it has proved better. A line starts with no steady
filter, and is not altered by one bit until a scout has proved better than none.

A quick filter can follow the far end's own voice for a moment, and look good by it. So the scout is judged by
a `trial` copy, which is held still for some frames. Two steady tones of one frequency, one from each end, are
past telling from an echo, so they prove nothing on a line that has been heard to have none.

Learning costs several times what cancelling does, and the far end's voice teaches nothing. So both filters rest
while more comes back than a hybrid could return, or while the scout has just failed to explain what is left.

What comes back nearly as loud as it went is no hybrid's echo. It is a loop, made on purpose, and is left.
"""

import numpy as np

from libc.math cimport fabsf, log10, logf, sqrtf
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from keypulse.dsp.g711 cimport FRAME, compress

from keypulse.dsp.events import SAMPLE_RATE, Echo, samples

cdef extern from "canceller.h" nogil:
    enum: MOST_PARTS

    ctypedef struct Spectrum:
        pass

    ctypedef struct Past:
        const Spectrum* sent[MOST_PARTS]
        int parts
        float energy, loudest

    ctypedef struct Filter:
        Spectrum response[MOST_PARTS]
        float strength[MOST_PARTS]

    ctypedef struct Arithmetic:
        float (*expand)(const uint8_t*, float*) noexcept nogil
        float (*subtract)(const float*, const float*, float*) noexcept nogil
        void (*transform)(const float*, const float*, Spectrum*) noexcept nogil
        void (*taps)(const Spectrum*, float*) noexcept nogil
        float (*predict)(const Spectrum*, const Past*, float*) noexcept nogil
        float (*adapt)(Filter*, const Past*, const float*, float, float) noexcept nogil

    void prepare_arithmetic()
    void start_filter(Filter* filter, int parts)
    const Arithmetic* arithmetic_named(const char* name)

cdef extern from "<stdlib.h>" nogil:
    void* aligned_alloc(size_t alignment, size_t size)

LONGEST_TAIL = 0.128

cdef enum:
    TRANSIT = 128  # samples that a frame may spend in a driver, on top of the tail
    HISTORY = MOST_PARTS + 1
    TRIAL_FRAMES = 8
    HANGOVER = 6  # frames for which the far end is taken to go on talking
    CLEAN_FRAMES = 30  # in a row of sound that bring back nothing, to show that a line has no echo
    REST_FRAMES = 25
    PATIENCE = 200  # frames for a scout to start gaining on a steady filter
    LONG_REST = 1000  # frames, for one that has not
    RESTING_STEP = 8  # frames from one step of a resting steady filter to the next
    LOOK_FRAMES = 150  # of sound that bring no echo, before an earlier finding is dropped

# Energies are of a frame, in 16-bit units. A tone at 0 dBm0 has 2e10.
cdef float SILENT = 1280, NEGLIGIBLE = 8000, LOUDEST_NOISE = 2e6
cdef float STEADY_DRIFT = 1e-10, SCOUT_DRIFT = 1.4e-4
cdef float SETTLED = 0.01  # the share that the steady filter may leave, with no scout sent out
cdef float NOTHING_BACK = 1e-4, UNEVEN = 1.2  # a share of what was sent; a ratio from one frame to the next
cdef float PROOF = 25, CONSISTENCY = 0.5, SCEPTICISM = 0.05  # see `weigh`
cdef float LOOP = 0.7  # the share of what was sent that marks a loop: a return loss of 1.5 dB
cdef float LOOP_SUSPECTED = 2, LOOP_SEEN = 20  # frames
# What is left is only echo if it is within this many times the filter's own forecast, and µ-law's rounding.
cdef float FORECAST = 2, ROUNDING = 0.004, MOST_SUPPRESSED = 0.12

cdef struct Canceller:
    bint awake  # all the rest of this group is zero if not
    bint cancelling, scouting
    int silence  # frames since anything was sent
    int newest
    unsigned age  # of the scout
    int unanswered  # frames of sound with no echo cancelled
    int clean  # frames toward CLEAN_FRAMES
    int rest  # frames for which the scout stays in
    int hangover
    float energies[HISTORY]  # of the frames sent
    float previous[FRAME]
    float sent, received, left  # running means of energy
    float for_scout, for_none  # evidence against the steady filter
    float looped  # frames
    float noise
    float sent_total, echo_total

    int parts
    float loop
    bint linear  # nothing is turned down
    Finding found
    Spectrum history[MOST_PARTS]
    Filter steady, scout
    Spectrum trial[MOST_PARTS]

# One frame, on its way through.
cdef struct Work:
    Past past
    float heard[FRAME]
    float echo[FRAME]
    float left[FRAME]
    float most_sent  # the energy of the loudest frame within the tail
    float heard_energy, echo_energy, left_energy
    float forecast  # of the energy left, if the far end is silent

cdef const Arithmetic* math


cdef Canceller* new_canceller(tail, gain) except NULL:
    """`tail` is in seconds. `gain` is the dB by which a loop at the far end would change a level."""
    if not 0 < tail <= LONGEST_TAIL:
        raise ValueError(f"an echo's tail can be up to {LONGEST_TAIL} s")
    cdef int parts = (samples(tail) + TRANSIT + FRAME - 1) // FRAME
    cdef float loop = LOOP * 10 ** (gain / 10)
    cdef Canceller* canceller = <Canceller*>aligned_alloc(32, sizeof(Canceller))
    if not canceller:
        raise MemoryError
    # The filters are set up when they are first needed, so that an idle line touches little memory.
    memset(canceller, 0, <char*>&canceller.history - <char*>canceller)
    canceller.parts, canceller.loop = parts, loop
    return canceller


cdef void forget(Canceller* self) noexcept nogil:
    """For a line that has fallen idle: its next call may have another path. The finding is kept."""
    if self.awake:
        self.found = finding(self)
        memset(self, 0, <char*>&self.parts - <char*>self)


cdef void cancel(Canceller* self, const uint8_t* sent, uint8_t* received) noexcept nogil:
    """`sent` is the frame that went out as `received` came in."""
    cdef Work work
    if not remember(self, sent, &work):
        if self.awake:
            track_noise(self, math.expand(received, work.heard), 0)
        return
    work.heard_energy = math.expand(received, work.heard)
    if self.cancelling:
        work.echo_energy = math.predict(self.steady.response, &work.past, work.echo)
    else:
        memset(work.echo, 0, sizeof(work.echo))
        work.echo_energy = 0
    work.left_energy = math.subtract(work.heard, work.echo, work.left)
    track_noise(self, work.left_energy, work.echo_energy)
    if self.cancelling:
        note_far_talk(self, &work)
        work.forecast = 0
        if not self.rest or self.newest % RESTING_STEP == 0:
            work.forecast = math.adapt(&self.steady, &work.past, work.left, work.left_energy, STEADY_DRIFT)
        put_out(self, &work, received)
        judge_steady(self, &work)
    else:
        note_absence(self, &work)
    self.sent += 0.1 * (sent_energy(self, 0) + 1 - self.sent)  # the 1 keeps each from becoming subnormal
    self.received += 0.1 * (work.heard_energy + 1 - self.received)
    self.left += 0.1 * (work.left_energy + 1 - self.left)
    if self.left <= SETTLED * self.received + 2 * self.noise + SILENT:
        self.scouting = False
    elif not self.rest:
        scout(self, &work)


cdef inline float sent_energy(Canceller* self, int ago) noexcept nogil:
    return self.energies[(self.newest - ago) & (HISTORY - 1)]


cdef bint remember(Canceller* self, const uint8_t* sent, Work* work) noexcept nogil:
    """False if nothing that was sent within the tail could have an echo."""
    cdef float frame[FRAME]
    cdef float level = math.expand(sent, frame)
    cdef Past* past = &work.past
    cdef int part
    self.silence = 0 if level > SILENT else min(self.silence + 1, HISTORY + 1)
    if self.silence > self.parts + 1 or (self.silence and not self.awake):
        return False
    if not self.awake:
        memset(self.history, 0, self.parts * sizeof(Spectrum))
        self.awake, self.noise = True, LOUDEST_NOISE
    self.newest = (self.newest + 1) % (HISTORY * self.parts)
    self.energies[self.newest % HISTORY] = level
    math.transform(self.previous, frame, &self.history[self.newest % self.parts])
    memcpy(self.previous, frame, sizeof(frame))
    past.parts, past.energy, past.loudest, work.most_sent = self.parts, 0, self.loop, 0
    for part in range(self.parts):
        past.sent[part] = &self.history[(self.newest + self.parts - part) % self.parts]
        past.energy += sent_energy(self, part) / self.parts
        work.most_sent = max(work.most_sent, sent_energy(self, part))
    return past.energy > SILENT


cdef void note_absence(Canceller* self, Work* work) noexcept nogil:
    if self.clean < CLEAN_FRAMES:
        self.clean = self.clean + 1 if work.heard_energy < NOTHING_BACK * work.past.energy else 0
    else:  # only its single talk can prove an echo, so the scout is spared the rest
        self.rest = REST_FRAMES if self.received > self.loop * self.sent else max(0, self.rest - 1)
    if not self.looped and self.unanswered < LOOK_FRAMES:
        self.unanswered += 1
        self.found.found &= self.unanswered < LOOK_FRAMES


cdef void note_far_talk(Canceller* self, Work* work) noexcept nogil:
    self.rest = max(0, self.rest - 1)
    if not self.hangover:
        self.rest = 0
    elif self.scouting and self.age >= PATIENCE and self.for_scout < 0:
        self.scouting, self.rest = False, LONG_REST
    elif work.heard_energy > self.loop * work.most_sent:
        self.rest = max(self.rest, 1)


cdef void put_out(Canceller* self, Work* work, uint8_t* received) noexcept nogil:
    """Writes what is left. While the far end is silent, that is turned down to the line's own noise."""
    cdef float echo = work.echo_energy, left = work.left_energy, gain = 1
    cdef int i
    if left > min(FORECAST * work.forecast + ROUNDING * echo, MOST_SUPPRESSED * echo) + 4 * self.noise:
        self.hangover = HANGOVER if left > 4 * MOST_SUPPRESSED * echo else max(self.hangover, 1)
    elif self.hangover:
        self.hangover -= 1
    if not self.hangover and left > self.noise and not self.linear:
        gain = sqrtf(self.noise / left)
    if left < 8 * work.heard_energy + NEGLIGIBLE:  # otherwise the path has gone, and the estimate is the echo
        for i in range(FRAME):
            received[i] = compress(<int>(work.left[i] * gain + 65536.5) - 65536)


cdef inline void track_noise(Canceller* self, float level, float echo) noexcept nogil:
    """It falls at once, and rises by 13 dB a second, but not on what an echo may have left."""
    self.noise = min(level, self.noise * 1.03 + 80 if level > ROUNDING * echo else self.noise, LOUDEST_NOISE)


cdef float weigh(
    float incumbent, float challenger, float difference, bint by_ratio, bint by_nearness
) noexcept nogil:
    """One frame's evidence for a challenger, from the energy that each leaves and that between the two.

    The ratio decides in a few frames when only echo is there. Under double talk it is near 1 either way, and
    what counts is that the challenger is the nearer by as much as the two differ, frame after frame. Either
    measure always counts against it.
    """
    cdef float ratio = logf((incumbent + NEGLIGIBLE) / (challenger + NEGLIGIBLE))
    cdef float nearer = (incumbent - challenger) / (difference + NEGLIGIBLE)
    ratio, nearer = min(ratio, 3.0 if by_ratio else 0.0), min(nearer, 1.0 if by_nearness else 0.0)
    return max(-3, ratio) + CONSISTENCY * max(-15, nearer) - SCEPTICISM


cdef void judge_steady(Canceller* self, Work* work) noexcept nogil:
    if not (self.scouting and self.looped):
        self.sent_total = 0.998 * self.sent_total + work.past.energy
        self.echo_total = 0.998 * self.echo_total + work.echo_energy
    self.for_none += weigh(work.left_energy, work.heard_energy, work.echo_energy, True, True)
    self.for_none = max(0, self.for_none)
    if self.for_none > PROOF:
        self.cancelling = self.found.found = self.for_scout = self.rest = 0


cdef void scout(Canceller* self, Work* work) noexcept nogil:
    cdef float echo[FRAME]
    cdef float left[FRAME]
    if not self.scouting:
        start_filter(&self.scout, self.parts)
        self.scouting, self.age, self.for_scout, self.looped = True, 0, 0, 0
    if self.age % TRIAL_FRAMES == 0:
        memcpy(self.trial, self.scout.response, self.parts * sizeof(Spectrum))
    self.age += 1

    math.predict(self.scout.response, &work.past, echo)
    cdef float leaves = math.subtract(work.heard, echo, left)
    math.adapt(&self.scout, &work.past, left, leaves, SCOUT_DRIFT)
    cdef int part = strongest(&self.scout, self.parts)
    cdef float newer = sent_energy(self, part), older = sent_energy(self, part + 1)
    cdef float loudest = self.loop * max(newer, older) + NEGLIGIBLE
    cdef bint looping = work.heard_energy - leaves > loudest and leaves < work.heard_energy / 2
    self.looped = max(0, min(self.looped + (1 if looping else -0.25), LOOP_SEEN))

    math.predict(self.trial, &work.past, echo)
    leaves = math.subtract(work.heard, echo, left)
    cdef float difference = math.subtract(work.echo, echo, left)
    cdef bint doubted = self.clean == CLEAN_FRAMES, uneven = max(newer, older) > UNEVEN * min(newer, older)
    cdef bint possible = work.heard_energy < loudest and (uneven or not doubted)
    self.for_scout += weigh(work.left_energy, leaves, difference, possible, not doubted)
    # Its failures count against it only as it grows old enough to know better.
    cdef float least = -min(PROOF, 0.08 * self.age)
    self.for_scout = max(least, min(self.for_scout, 0) if self.looped > LOOP_SUSPECTED else self.for_scout)
    if self.looped == LOOP_SEEN:
        self.found = finding(self)
        self.cancelling = False
    elif self.for_scout > PROOF:
        self.steady = self.scout
        self.cancelling, self.scouting = True, False
        self.for_none = self.sent_total = self.echo_total = self.unanswered = self.clean = self.rest = 0


cdef inline int strongest(Filter* filter, int parts) noexcept nogil:
    cdef int part, best = 0
    for part in range(parts):
        if filter.strength[part] > filter.strength[best]:
            best = part
    return best


cdef Finding finding(Canceller* self) noexcept nogil:
    cdef float taps[FRAME]
    cdef float most = 0
    cdef int part, i, delay = 0
    if not (self.cancelling and self.echo_total):
        return self.found
    for part in range(self.parts):
        math.taps(&self.steady.response[part], taps)
        for i in range(FRAME):
            if fabsf(taps[i]) > most:
                most, delay = fabsf(taps[i]), part * FRAME + i
    return Finding(True, self.echo_total / self.sent_total, delay)


cdef object describe(Finding found):
    return Echo(round(-10 * log10(found.share), 1), <double>found.delay / SAMPLE_RATE) if found.found else None


def scan(sent, received, *, tail=0.064, bint suppress=True):
    """Runs a canceller over two whole recordings of µ-law. Returns what is left, and the `Echo` if any."""
    cdef const uint8_t[::1] out = np.ascontiguousarray(sent)
    cleaned = np.array(received, np.uint8)
    cdef uint8_t[::1] back = cleaned
    cdef Canceller* canceller = new_canceller(tail, 0)
    cdef Py_ssize_t start
    canceller.linear = not suppress
    for start in range(0, min(out.shape[0], back.shape[0]) - FRAME + 1, FRAME):
        cancel(canceller, &out[start], &back[start])
    cdef Finding found = finding(canceller)
    free(canceller)
    return cleaned, describe(found)


def instruction_sets():
    """Those that this processor can run, fastest first."""
    return [name for name in ("avx2", "portable") if arithmetic_named(name.encode())]


def use(name):
    """Selects the instruction set for the whole process. The fastest is selected at import."""
    global math
    if name not in instruction_sets():
        raise ValueError(f"this processor runs {', '.join(instruction_sets())}, not {name}")
    math = arithmetic_named(name.encode())


prepare_arithmetic()
use(instruction_sets()[0])
