from libc.stdint cimport uint8_t

cdef enum:
    DETECTORS = 3  # numbered by their bit in `Detect`
    WINDOW = 5  # frames over which call-progress tones are told apart
    PROGRESS_FILTERS = 4

cdef struct Phasor:
    float re
    float im

# One of the two frequencies of a tone in progress.
cdef struct Component:
    Phasor last
    Phasor turn  # the sum of the phase steps from frame to frame
    float power
    float first  # the power in the first frame

cdef struct Heard:
    int channel  # its place among those given to `listen`
    int pair
    int length
    int ago  # samples from the tone's end to the end of the frame that revealed it

# The state of one detector on one channel. All zeros is idle.
cdef struct Receiver:
    int pair
    int frames  # from the first that held the pair to the last
    int hits
    int misses
    int breaks  # runs of misses that were bridged
    Component low
    Component high
    # The whole power of the frames that held the pair, and of those at its edges.
    float total, before, first, last, after
    float squares  # of the powers between the first and the last
    float lull_before, lull_after  # the least power close to each edge
    float earlier, previous  # the last two frames' power, whatever they held
    int loud_pair  # the last tone's, for as long as its echo lasts
    float peak
    Heard heard
    Phasor history[WINDOW][PROGRESS_FILTERS]
    float powers[WINDOW]

cdef int listen(
    int detector, Receiver** receivers, const uint8_t** frames, int channels, Heard* finished
) noexcept nogil
cdef bint is_sounding(Receiver* rx) noexcept nogil
cdef str symbol(int detector, int pair)
