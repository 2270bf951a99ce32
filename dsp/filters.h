/* A bank of filters run over one frame of many channels at once, a channel to a vector lane.
 *
 * Each filter is a windowed Fourier sum about the frame's centre. There the cosine is even and the sine odd,
 * so the frame is folded in half first, and a filter costs one multiply-add a sample: half of Goertzel's
 * arithmetic. MF's frequencies allow a second fold, and half as much again.
 *
 * filters_kernel.h has the kernel in floats, for any width of vector, and filters_avx2.h has it in integers.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { FILTER_FRAME = 80, HALF = FILTER_FRAME / 2, MAX_FILTERS = 8, LANES = 16, SCALE = 64, TURN_UNITS = 2048 };

/* Two neighbouring terms of a sum, repeated for each of eight lanes. */
typedef int16_t Terms[16] __attribute__((aligned(32)));

/* A power is the square of a sine's peak. */
typedef struct {
    int count;    /* 6 or 8 */
    int odd_bins; /* six filters, each with an odd number of cycles to a frame, as in MF */
    /* For the first half of the frame. The whole window sums to 2 * SCALE. */
    float window[HALF], cosine[HALF][MAX_FILTERS], sine[HALF][MAX_FILTERS];
    int32_t group[MAX_FILTERS]; /* the two tones of a pair come from different groups */
    float floor;                /* least power of the weaker tone */
    float balance;              /* least ratio of the weaker tone to the stronger */
    float purity;               /* least share of the frame's power in the two */
    struct {
        Terms window[HALF / 2], cosine[HALF / 2][MAX_FILTERS], sine[HALF / 2][MAX_FILTERS];
        float unit;
    } whole; /* the same tables in integers, from `round_bank` */
} Bank;

/* The window is as large as leaves room for both folds. */
static inline void round_bank(Bank *bank)
{
    float most = 0;
    for (int n = 0; n < HALF; n++)
        most = fmaxf(most, bank->window[n] + bank->window[HALF - 1 - n]);
    bank->whole.unit = 2 * most / SCALE;
    for (int n = 0; n < HALF; n++)
        for (int i = n % 2; i < 16; i += 2) {
            bank->whole.window[n / 2][i] = lrintf(bank->window[n] / most * 32768);
            for (int k = 0; k < MAX_FILTERS; k++) {
                bank->whole.cosine[n / 2][k][i] = lrintf(bank->cosine[n][k] * TURN_UNITS);
                bank->whole.sine[n / 2][k][i] = lrintf(bank->sine[n][k] * TURN_UNITS);
            }
        }
}

typedef struct {
    float re[MAX_FILTERS][LANES], im[MAX_FILTERS][LANES];
    float power[LANES];
    int32_t pair[LANES]; /* lower filter * MAX_FILTERS + higher filter, or 0 for none */
} Spectra;

typedef void (*Kernel)(const Bank *, const uint8_t *const *frames, int channels, Spectra *);

#define PASTE(a, b) a##b
#define NAMED(a, b) PASTE(a, b)

#define KERNEL filter_portable
#define WIDTH 4
#define EACH_QUARTET(f) f(0)
#define TARGET
#include "filters_kernel.h"

#ifdef __x86_64__
#include "filters_avx2.h"

#define KERNEL filter_avx512
#define WIDTH 16
#define EACH_QUARTET(f) f(0), f(4), f(8), f(12)
#define TARGET __attribute__((target("avx512f,avx512dq")))
#include "filters_kernel.h"
#endif

/* NULL if this processor cannot run it. */
static Kernel kernel_named(const char *name)
{
#ifdef __x86_64__
    if (!strcmp(name, "avx512") && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
        return filter_avx512;
    if (!strcmp(name, "avx2") && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return filter_avx2;
#endif
    return strcmp(name, "portable") ? NULL : filter_portable;
}
