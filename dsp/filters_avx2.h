/* The kernel for AVX2, in 16-bit integers. Its table look-ups and paired multiplications take about half the
 * instructions that floats do, and have no portable spelling. A lane of 32 bits holds two terms of one channel. */
#include <immintrin.h>

#define KERNEL filter_avx2
#define WIDTH 8
#define TARGET __attribute__((target("avx2,fma")))
#include "filters_pair.h"

#define EACH_HALF(...) _mm256_broadcastsi128_si256(_mm_setr_epi8(__VA_ARGS__))
#define LOAD(terms) _mm256_load_si256((const __m256i *)(terms))

/* In each lane of `codes[j]`: sample 2j and its mirror image, and then the same for 2j + 1. */
INLINE void gather_codes(const uint8_t *const *frames, int channels, __m256i *codes)
{
    __m256i rows[HALF / 8][4];
    UNROLLED for (int lane = 0; lane < 4; lane++) {
        const __m128i *low = (const __m128i *)frames[lane < channels ? lane : 0];
        const __m128i *high = (const __m128i *)frames[lane + 4 < channels ? lane + 4 : 0];
        UNROLLED for (int piece = 0; piece < 2; piece++) {
            __m256i early = _mm256_loadu2_m128i(high + piece, low + piece);
            __m256i late = _mm256_shuffle_epi8(_mm256_loadu2_m128i(high + 4 - piece, low + 4 - piece),
                                               EACH_HALF(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0));
            rows[2 * piece][lane] = _mm256_unpacklo_epi8(early, late);
            rows[2 * piece + 1][lane] = _mm256_unpackhi_epi8(early, late);
        }
        rows[4][lane] = _mm256_shuffle_epi8(_mm256_loadu2_m128i(high + 2, low + 2),
                                            EACH_HALF(0, 15, 1, 14, 2, 13, 3, 12, 4, 11, 5, 10, 6, 9, 7, 8));
    }
    UNROLLED for (int row = 0; row < HALF / 8; row++) {
        const __m256i *of = rows[row];
        __m256i a = _mm256_unpacklo_epi32(of[0], of[1]), b = _mm256_unpacklo_epi32(of[2], of[3]);
        __m256i c = _mm256_unpackhi_epi32(of[0], of[1]), d = _mm256_unpackhi_epi32(of[2], of[3]);
        *codes++ = _mm256_unpacklo_epi64(a, b);
        *codes++ = _mm256_unpackhi_epi64(a, b);
        *codes++ = _mm256_unpacklo_epi64(c, d);
        *codes++ = _mm256_unpackhi_epi64(c, d);
    }
}

/* Samples and their mirror images, windowed: their sums and differences. Returns their power.
 *
 * Half a sample is a power of two times a signed byte, once mu-law's bias is rounded to an eighth of a step. */
INLINE Floats fold_codes(__m256i codes, __m256i window, __m256i *even, __m256i *odd)
{
    __m256i segments = _mm256_srli_epi16(codes, 4) & _mm256_set1_epi8(15);
    __m256i steps = _mm256_slli_epi16(codes, 2) & _mm256_set1_epi8(15 << 2);
    __m256i twos = _mm256_shuffle_epi8(EACH_HALF(-128, 64, 32, 16, 8, 4, 2, 1, -128, 64, 32, 16, 8, 4, 2, 1), segments);
    __m256i tops = _mm256_shuffle_epi8(
        EACH_HALF(-125, -125, -124, -122, -118, -110, -93, -60, 125, 125, 124, 122, 118, 110, 93, 60), segments);
    __m256i bytes = _mm256_sub_epi8(tops, _mm256_sign_epi8(steps, tops));
    __m256i sums = _mm256_maddubs_epi16(twos, bytes);
    __m256i differences = _mm256_maddubs_epi16(twos, _mm256_sign_epi8(bytes, _mm256_set1_epi16(-255)));
    *even = _mm256_mulhrs_epi16(sums, window);
    *odd = _mm256_mulhrs_epi16(differences, window);
    return _mm256_cvtepi32_ps(_mm256_add_epi32(_mm256_madd_epi16(*even, sums), _mm256_madd_epi16(*odd, differences)));
}

INLINE void correlate(const __m256i *terms, int length, const Terms (*weights)[MAX_FILTERS], int count, float unit,
                      Floats *out)
{
    __m256i sums[MAX_FILTERS] = {{0}};
    _Pragma("GCC unroll 2") for (int j = 0; j < length; j++)
        UNROLLED for (int k = 0; k < count; k++)
            sums[k] = _mm256_add_epi32(sums[k], _mm256_madd_epi16(terms[j], LOAD(weights[j][k])));
    UNROLLED for (int k = 0; k < count; k++)
        out[k] = _mm256_cvtepi32_ps(sums[k]) * unit;
}

INLINE void run_whole(const Bank *bank, int count, int odd_bins, const __m256i *even, const __m256i *odd, Floats total,
                      Spectra *out, int lane)
{
    Floats re[MAX_FILTERS], im[MAX_FILTERS];
    int length = odd_bins ? HALF / 4 : HALF / 2;
    correlate(even, length, bank->whole.cosine, count, bank->whole.unit / TURN_UNITS, re);
    correlate(odd, length, bank->whole.sine, count, bank->whole.unit / TURN_UNITS, im);
    filter_avx2_report(bank, count, re, im, total * bank->whole.unit, out, lane);
}

TARGET static void filter_avx2(const Bank *bank, const uint8_t *const *frames, int channels, Spectra *out)
{
    __m256i swap = EACH_HALF(2, 3, 0, 1, 6, 7, 4, 5, 10, 11, 8, 9, 14, 15, 12, 13);
    for (int lane = 0; lane < channels; lane += WIDTH) {
        __m256i codes[HALF / 2], even[HALF / 2], odd[HALF / 2];
        Floats total = {0};
        gather_codes(frames + lane, channels - lane, codes);
        _Pragma("GCC unroll 2") for (int j = 0; j < HALF / 2; j++)
            total += fold_codes(codes[j], LOAD(bank->whole.window[j]), &even[j], &odd[j]);
        if (bank->odd_bins) {
            UNROLLED for (int j = 0; j < HALF / 4; j++) {
                even[j] = _mm256_sub_epi16(even[j], _mm256_shuffle_epi8(even[HALF / 2 - 1 - j], swap));
                odd[j] = _mm256_add_epi16(odd[j], _mm256_shuffle_epi8(odd[HALF / 2 - 1 - j], swap));
            }
            run_whole(bank, 6, 1, even, odd, total, out, lane);
        } else if (bank->count == 6)
            run_whole(bank, 6, 0, even, odd, total, out, lane);
        else
            run_whole(bank, 8, 0, even, odd, total, out, lane);
    }
}

#undef EACH_HALF
#undef LOAD
#undef KERNEL
#undef WIDTH
#undef TARGET
