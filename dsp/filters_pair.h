/* The end of every kernel: from the filters' outputs to a pair of frequencies. It is included with the kernel's
 * KERNEL, TARGET and WIDTH set, and leaves the macros below for it. */

#define Floats NAMED(KERNEL, _floats)
#define Ints NAMED(KERNEL, _ints)
#define INLINE TARGET static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 20")

typedef float Floats __attribute__((vector_size(4 * WIDTH)));
typedef int32_t Ints __attribute__((vector_size(4 * WIDTH)));

INLINE Ints NAMED(KERNEL, _greater)(Ints a, Ints b)
{
    for (int lane = 0; lane < WIDTH; lane++)
        a[lane] = a[lane] > b[lane] ? a[lane] : b[lane];
    return a;
}

/* The strongest filter, and the strongest outside its group, if together they look like a signal.
 *
 * Powers are in the same order as their bits, so each carries its group and filter in the lowest of those. */
INLINE Ints NAMED(KERNEL, _pair)(const Bank *bank, int count, const Floats *powers, Floats total)
{
    enum { FILTER = MAX_FILTERS - 1, GROUP = FILTER * MAX_FILTERS };
    Ints marked[MAX_FILTERS], first = {0}, second = {0};
    UNROLLED for (int k = 0; k < count; k++) {
        marked[k] = ((Ints)powers[k] & ~(GROUP | FILTER)) | (bank->group[k] * MAX_FILTERS + k);
        first = NAMED(KERNEL, _greater)(first, marked[k]);
    }
    UNROLLED for (int k = 0; k < count; k++)
        second = NAMED(KERNEL, _greater)(second, marked[k] & ((marked[k] & GROUP) != (first & GROUP)));
    Floats strong = (Floats)first, weak = (Floats)second;
    Ints good = (weak > bank->floor) & (weak > strong * bank->balance) & (strong + weak > total * bank->purity);
    Ints higher = NAMED(KERNEL, _greater)(first & FILTER, second & FILTER);
    return good & (((first ^ second ^ higher) & FILTER) * MAX_FILTERS + higher);
}

INLINE void NAMED(KERNEL, _report)(const Bank *bank, int count, const Floats *re, const Floats *im, Floats total,
                                   Spectra *out, int lane)
{
    Floats powers[MAX_FILTERS];
    UNROLLED for (int k = 0; k < count; k++) {
        powers[k] = re[k] * re[k] + im[k] * im[k];
        memcpy(&out->re[k][lane], &re[k], sizeof re[k]);
        memcpy(&out->im[k][lane], &im[k], sizeof im[k]);
    }
    Ints pair = NAMED(KERNEL, _pair)(bank, count, powers, total);
    memcpy(&out->power[lane], &total, sizeof total);
    memcpy(&out->pair[lane], &pair, sizeof pair);
}
