/* Included by filters.h once for each KERNEL, with its vector WIDTH and its TARGET attribute. */

#define Floats NAMED(KERNEL, _floats)
#define Ints NAMED(KERNEL, _ints)
#define Words NAMED(KERNEL, _words)
#define INLINE TARGET static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define CHOOSE(mask, yes, no) (((Ints)(yes) & (mask)) | ((Ints)(no) & ~(mask)))

typedef float Floats __attribute__((vector_size(4 * WIDTH)));
typedef int32_t Ints __attribute__((vector_size(4 * WIDTH)));
typedef uint32_t Words __attribute__((vector_size(4 * WIDTH)));

/* Mu-law is a tiny floating-point format: its segment and step drop straight into a float's exponent and
 * mantissa, and only the bias is left to take off. The code is in each lane's top byte. */
INLINE Floats NAMED(KERNEL, _expand)(Words code)
{
    Floats biased = (Floats)((~code >> 5 & 0x7Fu << 19) + (134u << 23 | 1u << 18));
    return (Floats)((Words)(biased - 132.0f) ^ (~code & 1u << 31));
}

/* The strongest filter, and the strongest outside its group, if together they look like a signal. */
INLINE Ints NAMED(KERNEL, _pair)(const Bank *bank, int count, const Floats *powers, Floats total)
{
    Floats strong = {0}, weak = {0};
    Ints first = {0}, second = {0}, group = {0}, zero = {0};
    UNROLLED for (int k = 0; k < count; k++) {
        Ints better = powers[k] > strong;
        strong = (Floats)CHOOSE(better, powers[k], strong);
        first = CHOOSE(better, zero + k, first);
        group = CHOOSE(better, zero + bank->group[k], group);
    }
    UNROLLED for (int k = 0; k < count; k++) {
        Ints better = (powers[k] > weak) & (group != bank->group[k]);
        weak = (Floats)CHOOSE(better, powers[k], weak);
        second = CHOOSE(better, zero + k, second);
    }
    Ints good = (weak > bank->floor) & (weak > strong * bank->balance) & (strong + weak > total * bank->purity);
    return good & CHOOSE(first < second, first * MAX_FILTERS + second, second * MAX_FILTERS + first);
}

/* `count` is a constant at each call, which keeps the filters' state in registers. */
INLINE void NAMED(KERNEL, _run)(const Bank *bank, int count, const Words *quads, Spectra *out, int lane)
{
    Floats last[MAX_FILTERS] = {{0}}, before[MAX_FILTERS] = {{0}}, powers[MAX_FILTERS], total = {0};
    for (int quad = 0; quad < FILTER_FRAME / 4; quad++) {
        UNROLLED for (int byte = 0; byte < 4; byte++) {
            int shift = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? 24 - 8 * byte : 8 * byte;
            Floats sample = NAMED(KERNEL, _expand)(quads[quad] << shift);
            Floats weighted = sample * bank->window[4 * quad + byte];
            total += weighted * sample;
            UNROLLED for (int k = 0; k < count; k++) {
                Floats next = 2 * bank->cosine[k] * last[k] + (weighted - before[k]);
                before[k] = last[k];
                last[k] = next;
            }
        }
    }
    UNROLLED for (int k = 0; k < count; k++) {
        Floats re = last[k] - before[k] * bank->cosine[k];
        Floats im = before[k] * bank->sine[k];
        powers[k] = re * re + im * im;
        memcpy(&out->re[k][lane], &re, sizeof re);
        memcpy(&out->im[k][lane], &im, sizeof im);
    }
    Ints pair = NAMED(KERNEL, _pair)(bank, count, powers, total);
    memcpy(&out->power[lane], &total, sizeof total);
    memcpy(&out->pair[lane], &pair, sizeof pair);
}

TARGET static void KERNEL(const Bank *bank, const uint8_t *const *frames, int channels, Spectra *out)
{
    for (int lane = 0; lane < channels; lane += WIDTH) {
        /* Transposed four samples at a time. Spare lanes repeat the last channel. */
        Words quads[FILTER_FRAME / 4];
        for (int i = 0; i < WIDTH; i++) {
            const uint8_t *frame = frames[lane + i < channels ? lane + i : channels - 1];
            for (int quad = 0; quad < FILTER_FRAME / 4; quad++)
                memcpy((uint32_t *)&quads[quad] + i, frame + 4 * quad, 4);
        }
        if (bank->count == 6)
            NAMED(KERNEL, _run)(bank, 6, quads, out, lane);
        else
            NAMED(KERNEL, _run)(bank, 8, quads, out, lane);
    }
}

#undef Floats
#undef Ints
#undef Words
#undef INLINE
#undef UNROLLED
#undef CHOOSE
#undef KERNEL
#undef WIDTH
#undef TARGET
