/* The echo canceller's arithmetic: a Kalman filter in the frequency domain, on a response cut into parts of
 * one frame each (Kuech, Mabande and Enzner, ICASSP 2014). canceller.pyx decides what to do with it.
 *
 * A transform takes two frames as the real and imaginary halves of 80 complex samples, and looks a quarter of
 * a bin off the usual frequencies. That convolves as a real transform of 160 would, but with no bins that are
 * special and none that repeat. It is done as two small matrix products, 10 by 10 and 8 by 8, which need no
 * shuffles. The bins come out in no useful order, and nothing here needs one.
 *
 * The kernel is written once, in canceller_kernel.h, and compiled here for each instruction set.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { COLUMNS = 8, ROWS = 10, BINS = COLUMNS * ROWS, MOST_PARTS = 15 };

typedef struct {
    float re[BINS], im[BINS];
} __attribute__((aligned(32))) Spectrum;

/* The transforms of what was sent, newest first: one for each part of the response. */
typedef struct {
    const Spectrum *sent[MOST_PARTS];
    int parts;
    float energy;  /* of a frame of it, on average */
    float loudest; /* the most power that a bin of an error can have, as a share of what was sent there */
} Past;

typedef struct {
    Spectrum response[MOST_PARTS];
    float doubt[MOST_PARTS][BINS]; /* the variance of each bin of the response */
    float strength[MOST_PARTS];    /* the energy of each part */
    int turn;                      /* the next part to be trimmed */
} Filter;

/* A frame is BINS floats, in 16-bit units. A function that writes one returns its energy, if anything. */
typedef struct {
    float (*expand)(const uint8_t *ulaw, float *frame);
    float (*subtract)(const float *a, const float *b, float *difference);
    void (*transform)(const float *older, const float *newer, Spectrum *);
    void (*taps)(const Spectrum *part, float *frame);
    float (*predict)(const Spectrum *response, const Past *, float *echo);
    /* `drift` is added to every doubt. Returns the energy that the filter expected to leave in `error`. */
    float (*adapt)(Filter *, const Past *, const float *error, float energy, float drift);
} Arithmetic;

/* These were found by a search for the best loss on recorded speech and on tones, over G.168's echo paths. */
static const float FIRST_DOUBT = 0.034f;
static const float STEP = 1.95f;      /* the gain on the Kalman step: an error fills half of a transform */
static const float CERTAINTY = 0.23f; /* how much doubt a whole step removes */
static const float WANDER = 1.7e-6f;  /* doubt gained in a frame, as a share of the response's energy */
/* What counts as noise in a bin: its own error, that of all the bins, and what leaks in from the others. */
static const float OWN_ERROR = 0.18f, ALL_ERROR = 10.5f, LEAKAGE = 0.1f, LEAST_NOISE = 320;
/* A frame teaches nothing unless what was sent stands out from these: a faint sound, and the error. */
static const float FAINT = 3.4e5f, ERROR_MARGIN = 50;
/* A hybrid's echo is short. Once a response has CLEAR energy, its weak parts lose their doubt at the rate
 * FOCUS. Taps that are within SPREAD of the doubt lose up to SHRINK of their size at each trimming. */
static const float CLEAR = 8e-5f, FOCUS = 0.02f, SPREAD = 0.0038f, SHRINK = 0.38f;
enum { TRIMS = 2 }; /* parts in a frame */

typedef struct {
    float of[2][ROWS][ROWS]; /* by input, its row, and the output's row */
} Weights;

static Weights TO_REAL, TO_IMAGINARY, TO_OLDER, TO_NEWER;
static Spectrum WITHIN_ROW[2][COLUMNS]; /* by direction, and the column going in */

static void prepare_arithmetic(void)
{
    for (int k = 0; k < ROWS; k++) {
        for (int n = 0; n < 2 * ROWS; n++) {
            double angle = -2 * M_PI * n * (k + 0.25) / ROWS;
            Weights *back = n < ROWS ? &TO_OLDER : &TO_NEWER;
            TO_REAL.of[n / ROWS][n % ROWS][k] = back->of[0][k][n % ROWS] = cos(angle);
            TO_IMAGINARY.of[n / ROWS][n % ROWS][k] = back->of[1][k][n % ROWS] = sin(angle);
        }
        for (int n = 0; n < COLUMNS; n++)
            for (int j = 0; j < COLUMNS; j++) {
                double angle = -2 * M_PI * n * (k + ROWS * j + 0.25) / BINS;
                Spectrum *forth = &WITHIN_ROW[0][n], *back = &WITHIN_ROW[1][j];
                forth->re[k * COLUMNS + j] = back->re[k * COLUMNS + n] = cos(angle) / sqrt(BINS);
                forth->im[k * COLUMNS + j] = sin(angle) / sqrt(BINS);
                back->im[k * COLUMNS + n] = -sin(angle) / sqrt(BINS);
            }
    }
}

static void start_filter(Filter *filter, int parts)
{
    memset(filter->response, 0, parts * sizeof(Spectrum));
    memset(filter->strength, 0, sizeof filter->strength);
    filter->turn = 0;
    for (int part = 0; part < parts; part++)
        for (int bin = 0; bin < BINS; bin++)
            filter->doubt[part][bin] = FIRST_DOUBT;
}

#define JOINED(a, b) a##b
#define OF(kernel, name) JOINED(kernel, name)

#define KERNEL portable
#define WIDTH 4
#define TARGET
#include "canceller_kernel.h"

#ifdef __x86_64__
#define KERNEL avx2
#define WIDTH 8
#define TARGET __attribute__((target("avx2,fma")))
#include "canceller_kernel.h"
#endif

/* NULL if this processor cannot run it. */
static const Arithmetic *arithmetic_named(const char *name)
{
#ifdef __x86_64__
    if (!strcmp(name, "avx2") && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return &avx2_arithmetic;
#endif
    return strcmp(name, "portable") ? NULL : &portable_arithmetic;
}
