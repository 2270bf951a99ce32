/* A bank of Goertzel filters run over one frame of many channels at once, a channel to a vector lane.
 *
 * The recurrence is serial in time, so the only parallelism is across filters and channels. The kernel is
 * written once, in filters_kernel.h, and compiled here for each instruction set.
 */
#include <stdint.h>
#include <string.h>

enum { FILTER_FRAME = 80, MAX_FILTERS = 8, LANES = 16 };

/* A power is the square of a sine's peak. */
typedef struct {
    int count; /* 6 or 8 */
    float cosine[MAX_FILTERS], sine[MAX_FILTERS];
    float window[FILTER_FRAME]; /* sums to 2 */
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
#define TARGET
#include "filters_kernel.h"

#ifdef __x86_64__
#define KERNEL filter_avx2
#define WIDTH 8
#define TARGET __attribute__((target("avx2,fma")))
#include "filters_kernel.h"

#define KERNEL filter_avx512
#define WIDTH 16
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
