"""MF, DTMF and call-progress receivers, for many channels at once.

The filters (filters.h) name the likeliest pair of frequencies in each 10 ms frame, by loose limits. A run
of frames with the same pair is a candidate, and is judged by strict limits when it ends, on the evidence of
its whole length. Frequency comes from the step in phase between frames, which is far sharper than a 10 ms
filter. That tells a tone from a vowel, as does its level: switched on and off, and flat in between.

Call-progress frequencies are only 40 Hz apart, so there the filters' outputs are summed over 50 ms.
"""

from libc.math cimport M_PI, atan2f, cos, fabsf, sin, sqrtf
from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memmove

from keypulse.dsp.g711 cimport FRAME

from keypulse.dsp import g711
from keypulse.dsp.events import SAMPLE_RATE, Detect, samples
from keypulse.dsp.limits import DESIGNS

cdef extern from "filters.h" nogil:
    enum:
        MAX_FILTERS
        LANES
        HALF
        SCALE

    ctypedef struct Bank:
        int count
        bint odd_bins
        float window[HALF]
        float cosine[HALF][MAX_FILTERS]
        float sine[HALF][MAX_FILTERS]
        int32_t group[MAX_FILTERS]
        float floor, balance, purity

    ctypedef struct Spectra:
        float re[MAX_FILTERS][LANES]
        float im[MAX_FILTERS][LANES]
        float power[LANES]
        int32_t pair[LANES]

    ctypedef void (*Kernel)(const Bank*, const uint8_t**, int, Spectra*) noexcept nogil
    void round_bank(Bank* bank)
    Kernel kernel_named(const char* name)
    void prefetch "__builtin_prefetch"(const void* address)

cdef enum:
    PAIRS = 64
    MAX_LIMITS = 5
    PROGRESS = 2
    DIAL_TONE = 1  # the pair of the two lowest call-progress filters
    DIAL_TONE_FRAMES = 20

# A Hamming-windowed filter's power falls by about exp(-this × offset²), the offset in radians a frame.
cdef float OFF_TUNE_LOSS = 0.041
cdef float ECHO = 0.125  # the most power of an echo, as a share of its tone's: a return loss of 9 dB

cdef float PURE = 0.85, LOPSIDED = 0.1  # shares of power

cdef struct Reading:
    float power
    float offset
    float steadiness  # 1 for a constant level and frequency

# limits.py, in the units of the filters: ratios of power, radians a frame, and samples.
cdef struct Limits:
    float purity, steadiness, ripple, surround, low_twist, high_twist
    float offset[MAX_FILTERS]
    int shortest

cdef struct Plan:
    Bank bank
    Phasor step[MAX_FILTERS]  # how far each nominal frequency turns in a frame
    int shortest[PAIRS]
    int hangover  # frames without the pair that end a tone
    float floor
    Limits limits[MAX_LIMITS]
    int limit_count

cdef Plan plans[DETECTORS]
cdef list symbols = []
cdef Kernel kernel


cdef int listen(
    int detector, Receiver** receivers, const uint8_t** frames, int channels, Heard* finished
) noexcept nogil:
    """Gives each receiver its frame, in order. Lists in `finished` the tones that ended, and counts them."""
    cdef Plan* plan = &plans[detector]
    cdef Spectra spectra
    cdef int lane, start = 0, count = 0
    cdef bint heard
    while start < channels:
        kernel(&plan.bank, frames + start, min(<int>LANES, channels - start), &spectra)
        for lane in range(min(<int>LANES, channels - start)):
            if detector == PROGRESS:
                heard = follow_progress(plan, receivers[start + lane], &spectra, lane)
            else:
                heard = follow_digit(plan, receivers[start + lane], &spectra, lane)
            if heard:
                finished[count] = receivers[start + lane].heard
                finished[count].channel = start + lane
                count += 1
        start += LANES
    return count


cdef str symbol(int detector, int pair):
    return (<list>symbols[detector])[pair]


cdef bint is_sounding(Receiver* rx) noexcept nogil:
    """Whether the latest frame went on with a digit. It cannot wait for the end, so it goes by purity alone."""
    cdef float low = norm(rx.low.last), high = norm(rx.high.last)
    cdef bint pure = low + high > PURE * rx.previous and min(low, high) > LOPSIDED * max(low, high)
    return rx.pair and rx.hits > 1 and not rx.misses and pure


cdef inline Phasor times(Phasor a, Phasor b) noexcept nogil:
    return Phasor(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)


cdef inline Phasor over(Phasor a, Phasor b) noexcept nogil:
    """The product with `b`'s conjugate: its angle is the difference of theirs."""
    return Phasor(a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im)


cdef inline float norm(Phasor a) noexcept nogil:
    return a.re * a.re + a.im * a.im


cdef inline bint follow_digit(Plan* plan, Receiver* rx, Spectra* spectra, int lane) noexcept nogil:
    cdef float power = spectra.power[lane]
    cdef int pair = unless_echo(rx, spectra.pair[lane], power)
    cdef bint heard = False
    if rx.pair and pair != rx.pair:
        if not rx.misses:
            rx.after = rx.lull_after = power
        rx.lull_after = min(rx.lull_after, power)
        rx.misses += 1
        # A lone frame may be the ragged edge of the tone that follows, and must not hold that one up.
        if rx.misses == plan.hangover or rx.hits == 1:
            heard = rx.hits > 1 and measure(plan, rx) and is_signal(plan, rx)
            rx.pair = 0
    if pair and not rx.pair:
        rx.pair, rx.frames, rx.hits, rx.misses, rx.breaks = pair, 1, 1, 0, 0
        rx.before, rx.first, rx.total, rx.squares = rx.previous, power, power, 0
        rx.loud_pair, rx.peak = pair, power
        rx.lull_before = min(rx.previous, rx.earlier)
        begin(&rx.low, spectra, pair // MAX_FILTERS, lane)
        begin(&rx.high, spectra, pair % MAX_FILTERS, lane)
    elif pair and pair == rx.pair:
        extend(&rx.low, spectra, pair // MAX_FILTERS, lane, not rx.misses)
        extend(&rx.high, spectra, pair % MAX_FILTERS, lane, not rx.misses)
        if rx.hits > 1:
            rx.squares += rx.last * rx.last
        rx.breaks += rx.misses > 0
        rx.frames += rx.misses + 1
        rx.hits += 1
        rx.misses = 0
        rx.total += power
        rx.last, rx.peak = power, max(power, rx.peak)
    rx.earlier, rx.previous = rx.previous, power
    return heard


cdef inline int unless_echo(Receiver* rx, int pair, float power) noexcept nogil:
    """A hybrid's echo trails a tone. It is neither part of that tone nor a second one."""
    if pair == rx.loud_pair:
        return pair if power > rx.peak * ECHO else 0
    if not rx.pair:
        rx.loud_pair = 0
    return pair


cdef inline void begin(Component* part, Spectra* spectra, int index, int lane) noexcept nogil:
    cdef Phasor now = Phasor(spectra.re[index][lane], spectra.im[index][lane])
    part[0] = Component(now, Phasor(0, 0), norm(now), norm(now))


cdef inline void extend(Component* part, Spectra* spectra, int index, int lane, bint unbroken) noexcept nogil:
    cdef Phasor now = Phasor(spectra.re[index][lane], spectra.im[index][lane])
    cdef Phasor turn = over(now, part.last)
    if unbroken:
        part.turn.re += turn.re
        part.turn.im += turn.im
    part.power += norm(now)
    part.last = now


cdef inline bint measure(Plan* plan, Receiver* rx) noexcept nogil:
    """Places the tone's edges within their frames, by how much power those hold. True if it is long enough."""
    cdef float full = inner_mean(rx.total, rx.first, rx.last, rx.hits)
    cdef float head = min(rx.first / full, 1) + min(rx.before / full, 0.5)
    cdef float tail = min(rx.last / full, 1) + min(rx.after / full, 0.5)
    rx.heard.pair = rx.pair
    rx.heard.length = <int>(FRAME * (rx.frames - 2 + head + tail))
    rx.heard.ago = <int>(FRAME * (rx.misses + 1 - tail))
    return rx.heard.length >= plan.shortest[rx.pair]


cdef bint is_signal(Plan* plan, Receiver* rx) noexcept nogil:
    cdef Reading low = read(plan, &rx.low, rx.pair // MAX_FILTERS, rx.hits, rx.breaks)
    cdef Reading high = read(plan, &rx.high, rx.pair % MAX_FILTERS, rx.hits, rx.breaks)
    cdef float full = inner_mean(rx.total, rx.first, rx.last, rx.hits)
    cdef float purity = (low.power + high.power) / full
    cdef float variance = rx.squares / (rx.hits - 2) / (full * full) - 1 if rx.hits > 3 else 0
    cdef float surround = max(rx.lull_before, rx.lull_after) / full - max(0, 1 - purity)
    cdef Limits* limits
    cdef int i
    for i in range(plan.limit_count):
        limits = &plan.limits[i]
        if (
            purity > limits.purity
            and rx.heard.length >= limits.shortest
            and low.power < high.power * limits.low_twist
            and high.power < low.power * limits.high_twist
            and low.offset < limits.offset[rx.pair // MAX_FILTERS]
            and high.offset < limits.offset[rx.pair % MAX_FILTERS]
            and min(low.steadiness, high.steadiness) > limits.steadiness
            and variance < limits.ripple * limits.ripple
            and surround < limits.surround
        ):
            return min(low.power, high.power) > plan.floor
    return False


cdef inline Reading read(Plan* plan, Component* part, int index, int hits, int breaks) noexcept nogil:
    cdef Phasor error = over(part.turn, plan.step[index])
    cdef float offset = fabsf(atan2f(error.im, error.re))
    cdef float last = norm(part.last)
    cdef float power = inner_mean(part.power, part.first, last, hits)
    cdef float loss = OFF_TUNE_LOSS * offset * offset
    # How long `turn` would be, were the tone constant between its edges.
    cdef float steady = sqrtf(part.first * last)
    if hits > 2:
        steady = power * (hits - 3) + sqrtf(power * part.first) + sqrtf(power * last)
    steady *= <float>(hits - 1 - breaks) / (hits - 1)
    return Reading(power * (1 + loss + loss * loss / 2), offset, sqrtf(norm(error)) / steady)


cdef inline float inner_mean(float total, float first, float last, int frames) noexcept nogil:
    """Leaves out the first and last frames, which a tone may only partly fill."""
    return (total - first - last) / (frames - 2) if frames > 2 else max(first, last)


cdef bint follow_progress(Plan* plan, Receiver* rx, Spectra* spectra, int lane) noexcept nogil:
    cdef int pair = progress_pair(plan, rx, spectra, lane)
    cdef bint heard = False
    if rx.pair and pair != rx.pair:
        rx.misses += 1
        if rx.misses == plan.hangover:
            rx.heard = Heard(0, rx.pair, (rx.frames + 2) * FRAME, (rx.misses + 1) * FRAME)
            heard = rx.pair != DIAL_TONE and rx.heard.length >= plan.shortest[rx.pair]
            rx.pair = 0
    elif pair:
        if not rx.pair:
            rx.pair, rx.frames, rx.hits, rx.misses = pair, 0, 0, 0
        rx.frames += rx.misses + 1
        rx.hits += 1
        rx.misses = 0
        # Dial tone has no end to wait for. The window takes three frames to fill enough.
        heard = pair == DIAL_TONE and rx.hits == DIAL_TONE_FRAMES - 3
        rx.heard = Heard(0, pair, DIAL_TONE_FRAMES * FRAME, 0)
    return heard


cdef int progress_pair(Plan* plan, Receiver* rx, Spectra* spectra, int lane) noexcept nogil:
    """Slides the window on by a frame. Each call-progress tone is two neighbouring filters."""
    cdef float powers[PROGRESS_FILTERS]
    cdef Limits* limits = &plan.limits[0]
    cdef float total = 0
    cdef Phasor window
    cdef int k, frame
    memmove(&rx.history[0], &rx.history[1], (WINDOW - 1) * sizeof(rx.history[0]))
    memmove(&rx.powers[0], &rx.powers[1], (WINDOW - 1) * sizeof(float))
    rx.powers[WINDOW - 1] = spectra.power[lane]
    for frame in range(WINDOW):
        total += rx.powers[frame] / <int>WINDOW
    for k in range(PROGRESS_FILTERS):
        rx.history[WINDOW - 1][k] = Phasor(spectra.re[k][lane], spectra.im[k][lane])
        window = Phasor(0, 0)
        for frame in range(WINDOW):
            window = times(window, plan.step[k])
            window.re += rx.history[frame][k].re
            window.im += rx.history[frame][k].im
        powers[k] = norm(window) / (WINDOW * WINDOW)
    for k in range(PROGRESS_FILTERS - 1):
        if (
            min(powers[k], powers[k + 1]) > max(plan.floor, max(powers[k], powers[k + 1]) / limits.low_twist)
            and powers[k] + powers[k + 1] > total * limits.purity
        ):
            return k * MAX_FILTERS + k + 1
    return 0


def scan(const uint8_t[:, ::1] ulaw not None, detector):
    """The filters remember nothing, so a few channels fill the lanes with several frames each."""
    cdef int index = list(Detect).index(detector)
    cdef int i, count, channels = ulaw.shape[0]
    cdef int depth = max(1, LANES // max(1, channels)), lanes = depth * channels
    cdef Py_ssize_t end, start = 0
    cdef Receiver* state = <Receiver*>calloc(lanes + 1, sizeof(Receiver) + 2 * sizeof(void*) + sizeof(Heard))
    if not state:
        raise MemoryError
    cdef const uint8_t** frames = <const uint8_t**>(state + lanes + lanes % 2)
    cdef Receiver** receivers = <Receiver**>(frames + lanes)
    cdef Heard* finished = <Heard*>(receivers + lanes)
    cdef Heard heard
    found = []
    for i in range(lanes):
        receivers[i], frames[i] = &state[i % channels], &ulaw[i % channels, i // channels * FRAME]
    try:
        while count := min(depth, (ulaw.shape[1] - start) // FRAME) * channels:
            for heard in finished[: listen(index, receivers, frames, count, finished)]:
                end = start + (heard.channel // channels + 1) * FRAME - heard.ago
                found.append((heard.channel % channels, symbol(index, heard.pair), end - heard.length, heard.length))
            start += count // channels * FRAME
            for i in range(lanes):
                frames[i] += depth * FRAME
                prefetch(frames[i] + 4 * FRAME)  # there are more rows than the processor follows by itself
    finally:
        free(state)
    return found


def instruction_sets():
    """Those that this processor can run, fastest first."""
    return [name for name in ("avx512", "avx2", "portable") if kernel_named(name.encode())]


def use(name):
    """Selects the filters' instruction set for the whole process. The fastest is selected at import."""
    global kernel
    if name not in instruction_sets():
        raise ValueError(f"this processor runs {', '.join(instruction_sets())}, not {name}")
    kernel = kernel_named(name.encode())


cdef define(int detector, design):
    cdef Plan* plan = &plans[detector]
    frequencies = sorted({frequency for pair in design.signals.values() for frequency in pair})
    tune(&plan.bank, frequencies, design)
    for k, frequency in enumerate(frequencies):
        angle = 2 * M_PI * frequency * <int>FRAME / SAMPLE_RATE
        plan.step[k].re, plan.step[k].im = cos(angle), sin(angle)
    symbols.append([None] * PAIRS)
    for name, (low, high) in design.signals.items():
        pair = frequencies.index(low) * MAX_FILTERS + frequencies.index(high)
        symbols[detector][pair] = name
        plan.shortest[pair] = samples(design.longer.get(name, min([each.shortest for each in design.limits])))
    plan.limit_count = len(design.limits)
    assert plan.limit_count <= MAX_LIMITS
    for k, given in enumerate(design.limits):
        set_limits(&plan.limits[k], given, frequencies)
    plan.hangover = samples(design.pause) // FRAME
    plan.floor = g711.amplitude(design.floor) ** 2


cdef tune(Bank* bank, frequencies, design):
    window = design.window(<int>FRAME)
    for n, weight in enumerate(2 * window[:HALF] / window.sum()):
        bank.window[n] = weight * <int>SCALE
        for k, frequency in enumerate(frequencies):
            angle = 2 * M_PI * frequency * (<int>HALF - 0.5 - n) / SAMPLE_RATE
            bank.cosine[n][k], bank.sine[n][k] = cos(angle), sin(angle)
    for k, frequency in enumerate(frequencies):
        bank.group[k] = frequency > design.split if design.split else k
    bank.count = max(6, len(frequencies))
    bank.odd_bins = [each * <int>FRAME / SAMPLE_RATE % 2 for each in frequencies] == [1] * 6
    bank.floor = g711.amplitude(design.floor) ** 2 / 4
    bank.balance = 10 ** (-max([max(each.twist) for each in design.limits]) / 10) / 2
    bank.purity = 0.4
    round_bank(bank)


cdef set_limits(Limits* limits, given, frequencies):
    limits.purity, limits.steadiness, limits.shortest = given.purity, given.steadiness, samples(given.shortest)
    limits.ripple, limits.surround = given.ripple, given.surround
    limits.low_twist, limits.high_twist = [10 ** (decibels / 10) for decibels in given.twist]
    for k, frequency in enumerate(frequencies):
        limits.offset[k] = 2 * M_PI * (given.offset * frequency + given.hertz) * <int>FRAME / SAMPLE_RATE


for number, kind in enumerate(Detect):
    define(number, DESIGNS[kind])
use(instruction_sets()[0])
