/* Included by filters.h once for each KERNEL, with its TARGET attribute, its vector WIDTH, and EACH_QUARTET,
 * which applies a macro to the first of every four lanes. */

#include "filters_pair.h"

#define Words NAMED(KERNEL, _words)

typedef uint32_t Words __attribute__((vector_size(4 * WIDTH)));

/* Mu-law is a tiny floating-point format: its segment and step drop straight into a float's exponent and
 * mantissa, and only the bias is left to take off. Giving sample / SCALE lets one xor undo the code's
 * inversion and complete the exponent. */
INLINE Floats NAMED(KERNEL, _expand)(Words quad, int byte)
{
    Words code = quad << (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? 24 - 8 * byte : 8 * byte);
    Words biased = ((Words)((Ints)code >> 5) & (1u << 31 | 0x7Fu << 19)) ^ (1u << 31 | 1u << 30 | 0xFFu << 18);
    return (Floats)biased - (Floats)((biased & 1u << 31) | (Words)((Floats){0} + 132.0f / SCALE));
}

/* A sample and its mirror image, windowed: their sum and difference. Returns their power. */
INLINE Floats NAMED(KERNEL, _fold)(const Bank *bank, const Words *quads, int quad, int byte, Floats *even, Floats *odd)
{
    Floats early = NAMED(KERNEL, _expand)(quads[quad], byte);
    Floats late = NAMED(KERNEL, _expand)(quads[FILTER_FRAME / 4 - 1 - quad], 3 - byte);
    float weight = bank->window[4 * quad + byte];
    Floats a = early * weight, b = late * weight;
    *even = a + b;
    *odd = a - b;
    return a * early + b * late;
}

/* `count` and `odd_bins` are constants at each call, which keeps the sums in registers, half at a time. */
INLINE void NAMED(KERNEL, _run)(const Bank *bank, int count, int odd_bins, const Words *quads, Spectra *out, int lane)
{
    Floats re[MAX_FILTERS] = {{0}}, im[MAX_FILTERS] = {{0}}, odd[HALF], total = {0};
    int terms = odd_bins ? HALF / 2 : HALF;
    for (int quad = 0; quad < terms / 4; quad++) {
        UNROLLED for (int byte = 0; byte < 4; byte++) {
            int n = 4 * quad + byte;
            Floats even, inner_even, inner_odd;
            total += NAMED(KERNEL, _fold)(bank, quads, quad, byte, &even, &odd[n]);
            if (odd_bins) { /* about a quarter of the frame, the cosine is odd and the sine even */
                total += NAMED(KERNEL, _fold)(bank, quads, HALF / 4 - 1 - quad, 3 - byte, &inner_even, &inner_odd);
                even -= inner_even;
                odd[n] += inner_odd;
            }
            UNROLLED for (int k = 0; k < count; k++)
                re[k] += even * bank->cosine[n][k];
        }
    }
    for (int n = 0; n < terms; n++)
        UNROLLED for (int k = 0; k < count; k++)
            im[k] += odd[n] * bank->sine[n][k];
    NAMED(KERNEL, _report)(bank, count, re, im, total * (float)SCALE, out, lane);
}

/* Compilers see an unpack instruction in each of these lists. */
INLINE void NAMED(KERNEL, _interleave)(Words a, Words b, Words *out)
{
#define LOW(i) a[i], b[i], a[i + 1], b[i + 1]
#define HIGH(i) LOW(i + 2)
    out[0] = (Words){EACH_QUARTET(LOW)};
    out[1] = (Words){EACH_QUARTET(HIGH)};
#undef LOW
#undef HIGH
}

/* Turns a frame for each lane into vectors of four samples from every frame. Spare lanes repeat the last. */
INLINE void NAMED(KERNEL, _transpose)(const uint8_t *const *frames, int channels, Words *quads)
{
    Words rows[FILTER_FRAME / 16][4];
    UNROLLED for (int lane = 0; lane < WIDTH; lane++) {
        const uint8_t *frame = frames[lane < channels ? lane : channels - 1];
        UNROLLED for (int piece = 0; piece < FILTER_FRAME / 16; piece++)
            memcpy((uint8_t *)&rows[piece][lane % 4] + lane / 4 * 16, frame + piece * 16, 16);
    }
    /* Two perfect shuffles transpose each square of four words by four. */
    UNROLLED for (int piece = 0; piece < FILTER_FRAME / 16; piece++) {
        Words half[4];
        NAMED(KERNEL, _interleave)(rows[piece][0], rows[piece][2], half);
        NAMED(KERNEL, _interleave)(rows[piece][1], rows[piece][3], half + 2);
        NAMED(KERNEL, _interleave)(half[0], half[2], quads + 4 * piece);
        NAMED(KERNEL, _interleave)(half[1], half[3], quads + 4 * piece + 2);
    }
}

TARGET static void KERNEL(const Bank *bank, const uint8_t *const *frames, int channels, Spectra *out)
{
    for (int lane = 0; lane < channels; lane += WIDTH) {
        Words quads[FILTER_FRAME / 4];
        NAMED(KERNEL, _transpose)(frames + lane, channels - lane, quads);
        if (bank->odd_bins)
            NAMED(KERNEL, _run)(bank, 6, 1, quads, out, lane);
        else if (bank->count == 6)
            NAMED(KERNEL, _run)(bank, 6, 0, quads, out, lane);
        else
            NAMED(KERNEL, _run)(bank, 8, 0, quads, out, lane);
    }
}

#undef KERNEL
#undef WIDTH
#undef EACH_QUARTET
#undef TARGET
