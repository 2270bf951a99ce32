/* A bank of filters run over one frame of many channels at once, a channel to a vector lane.
 *
 * Each filter is a windowed Fourier sum about the frame's centre. There the cosine is even and the sine odd,
 * so the frame is folded in half first, and a filter costs one multiply-add a sample: half of Goertzel's
 * arithmetic. MF's frequencies allow a second fold, and half as much again.
 *
 * The kernel is written once, in filters_kernel.h, and compiled here for each instruction set.
 */
#include <stdint.h>
#include <string.h>

enum { FILTER_FRAME = 80, HALF = FILTER_FRAME / 2, MAX_FILTERS = 8, LANES = 16, SCALE = 64 };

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
} Bank;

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
#define KERNEL filter_avx2
#define WIDTH 8
#define EACH_QUARTET(f) f(0), f(4)
#define TARGET __attribute__((target("avx2,fma")))
#include "filters_kernel.h"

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
