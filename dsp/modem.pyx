"""The TTY modem: five-bit codes at 45.45 baud, mark on 1400 Hz and space on 1800 Hz.

The receiver measures both frequencies every 2 ms, over 4 ms so that a sender 5% off still shows. It does not
commit to a start bit when it meets one. It looks back over a whole character, and takes it only if every bit
is one pure tone at about one level. So speech yields nothing, and cannot make it miss the start that follows.
"""

import numpy as np

from libc.math cimport M_PI, cos, sin
from libc.string cimport memcpy, memset

from keypulse.dsp.g711 cimport FRAME, LINEAR, SILENCE, compress

from keypulse.dsp import g711

# In samples. Both frequencies are multiples of 200 Hz, so one 40-sample cycle of that serves for both.
cdef enum:
    CYCLE = 40
    MARK = 7
    SPACE = 9
    BIT = 176
    LEAD_IN = 1200
    HOLD = 2400
    TICK = 16
    STOP_BITS = 0b11

# In ticks.
cdef enum:
    BIT_TICKS = BIT // TICK
    BLUR = 2  # each end of a bit is left out: the filters and the sender's clock smear it
    ONSET = 15
    TURNAROUND = 500  # a pause in typing this long gives up the floor
    FALSE_ALARM = 100  # the same, after a tone that brought no character
    STUCK = 1500  # a tone that brings no character for this long is not a TTY

cdef double SEND_LEVEL = -14, WEAKEST_LEVEL = -48
cdef float LOOSE_PURITY = 0.5, STRICT_PURITY = 0.85
cdef float DOMINANCE = 2  # of a bit's frequency over the other, in power
cdef float LEVEL_SPREAD = 10  # of the strongest bit over the weakest, in power

cdef uint8_t WAVE[CYCLE]
cdef float PROBES[FRAME][4]
cdef float FLOOR = g711.amplitude(WEAKEST_LEVEL) ** 2


cdef bint enqueue(Modulator* tx, const uint8_t* codes, size_t count) noexcept nogil:
    """False, with nothing queued, if they do not all fit."""
    cdef size_t i
    if tx.count + count > QUEUE:
        return False
    for i in range(count):
        tx.queue[(tx.first + tx.count + i) % QUEUE] = codes[i] & 31
    tx.count += count
    return True


cdef bint modulate_frame(Modulator* tx, uint8_t* ulaw) noexcept nogil:
    """Overwrites the frame while a burst lasts. True if the last code queued has reached its stop bits."""
    cdef bint drained = False
    cdef int i
    if tx.count and not is_sending(tx):
        tx.bits, tx.left, tx.hold, tx.phase = 1, LEAD_IN, HOLD, 0
    for i in range(FRAME):
        if not is_sending(tx):
            break
        if not tx.bits and tx.count:
            tx.bits, tx.left, tx.hold = STOP_BITS << 6 | tx.queue[tx.first] << 1, BIT, HOLD
            tx.first, tx.count = (tx.first + 1) % QUEUE, tx.count - 1
        ulaw[i] = WAVE[tx.phase]
        tx.phase = (tx.phase + (SPACE if tx.bits and not tx.bits & 1 else MARK)) % CYCLE
        if not tx.bits:
            tx.hold -= 1
        elif tx.left > 1:
            tx.left -= 1
        else:
            tx.bits, tx.left = tx.bits >> 1, BIT
            drained |= tx.bits == STOP_BITS and not tx.count
    return drained


cdef int demodulate_frame(Demodulator* rx, const uint8_t* ulaw) noexcept nogil:
    """The code that this frame completes, or NO_CODE."""
    cdef int i, code = NO_CODE
    cdef Tick tick
    for i in range(FRAME // TICK):
        tick = measure(rx, ulaw, i * TICK)
        rx.was_space = is_space(rx.ticks[rx.oldest])
        rx.ticks[rx.oldest] = tick
        rx.oldest = (rx.oldest + 1) % TICKS
        follow_tone(rx, tick)
        if rx.deaf:
            rx.deaf -= 1
        elif is_space(rx.ticks[rx.oldest]) and not rx.was_space:
            code = read_character(rx)
            if code != NO_CODE:
                rx.deaf, rx.evidence, rx.tone = 6 * BIT_TICKS + BLUR, ONSET, True
                rx.quiet, rx.wordless, rx.patience = 0, 0, TURNAROUND
        follow_floor(rx)
    return code


cdef inline Tick measure(Demodulator* rx, const uint8_t* ulaw, int start) noexcept nogil:
    """Powers over this tick and the last, each as the square of a sine's peak."""
    cdef float now[5]
    cdef float both[5]
    cdef float sample
    cdef int i, k
    memset(now, 0, sizeof(now))
    for i in range(start, start + TICK):
        sample = LINEAR[ulaw[i]]
        for k in range(4):
            now[k] += sample * PROBES[i][k]
        now[4] += sample * sample / <int>TICK
    for k in range(5):
        both[k] = now[k] + rx.slice[k]
    memcpy(rx.slice, now, sizeof(now))
    return Tick(both[0] * both[0] + both[1] * both[1], both[2] * both[2] + both[3] * both[3], both[4])


cdef inline bint is_space(Tick tick) noexcept nogil:
    return tick.space > max(tick.mark, FLOOR / 2, tick.total * LOOSE_PURITY / 2)


cdef int read_character(Demodulator* rx) noexcept nogil:
    """Reads the memory as a start bit, five data bits and a stop bit."""
    cdef float power, weakest = 0, strongest = 0
    cdef int bit, bits = 0
    cdef Tick cell
    for bit in range(7):
        cell = mean(rx, bit * BIT_TICKS + BLUR, (bit + 1) * BIT_TICKS - BLUR if bit < 6 else <int>TICKS)
        power = max(cell.mark, cell.space)
        if power < max(FLOOR, cell.total * LOOSE_PURITY, min(cell.mark, cell.space) * DOMINANCE):
            return NO_CODE
        weakest, strongest = min(weakest, power) if bit else power, max(strongest, power)
        bits |= (cell.mark > cell.space) << bit
    if bits & 1 or not bits >> 6 or strongest > weakest * LEVEL_SPREAD:
        return NO_CODE
    return bits >> 1 & 31


cdef inline Tick mean(Demodulator* rx, int first, int end) noexcept nogil:
    cdef Tick tick, cell = Tick(0, 0, 0)
    cdef int i
    for i in range(first, end):
        tick = rx.ticks[(rx.oldest + i) % TICKS]
        cell.mark += tick.mark / (end - first)
        cell.space += tick.space / (end - first)
        cell.total += tick.total / (end - first)
    return cell


cdef inline void follow_tone(Demodulator* rx, Tick tick) noexcept nogil:
    """Slow to believe in a tone, since the voice is muted for it; then tolerant of the changes of bit."""
    cdef float purity = LOOSE_PURITY if rx.tone else STRICT_PURITY
    cdef bint pure = max(tick.mark, tick.space) > max(FLOOR, tick.total * purity)
    rx.evidence = max(0, min(<int>ONSET, rx.evidence + (1 if pure else -2)))
    rx.tone = rx.evidence > 0 if rx.tone else rx.evidence == ONSET


cdef inline void follow_floor(Demodulator* rx) noexcept nogil:
    if rx.tone:
        rx.quiet, rx.patience = 0, max(rx.patience, <int>FALSE_ALARM)
    elif rx.quiet < rx.patience:
        rx.quiet += 1
    else:
        rx.wordless, rx.patience = 0, 0
    rx.wordless += 0 < rx.patience and rx.wordless < STUCK
    rx.busy = 0 < rx.patience and rx.wordless < STUCK


def modulate(const uint8_t[::1] codes not None):
    """One burst as µ-law, just as a port would send it."""
    cdef Py_ssize_t start, sent = 0, length = LEAD_IN + 8 * BIT * codes.shape[0] + HOLD
    ulaw = np.full(length + FRAME, SILENCE, np.uint8)
    cdef uint8_t[::1] target = ulaw
    cdef Modulator tx
    memset(&tx, 0, sizeof(tx))
    for start in range(0, length, FRAME):
        if sent < codes.shape[0]:
            sent += enqueue(&tx, &codes[sent], 1)
        modulate_frame(&tx, &target[start])
    return ulaw[:length]


def demodulate(const uint8_t[::1] ulaw not None):
    """Each code in a recording, with the sample at which it starts, to within a frame."""
    cdef Demodulator rx
    cdef Py_ssize_t start
    cdef int code
    memset(&rx, 0, sizeof(rx))
    found = []
    for start in range(0, ulaw.shape[0] - FRAME + 1, FRAME):
        code = demodulate_frame(&rx, &ulaw[start])
        if code != NO_CODE:
            found.append((code, max(0, start + FRAME // 2 - TICKS * TICK)))
    return found


WAVE[:] = [compress(round(g711.amplitude(SEND_LEVEL) * sin(2 * M_PI * n / <int>CYCLE))) for n in range(CYCLE)]
for n in range(FRAME):
    for k, step in enumerate([<int>MARK, <int>SPACE]):
        PROBES[n][2 * k] = cos(2 * M_PI * step * n / <int>CYCLE) / <int>TICK
        PROBES[n][2 * k + 1] = sin(2 * M_PI * step * n / <int>CYCLE) / <int>TICK
