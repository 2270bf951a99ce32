/* Included by canceller.h once for each KERNEL, with its TARGET attribute and its vector WIDTH. */

#define MY(name) OF(KERNEL, _##name)
#define Floats MY(floats)
#define Ints MY(ints)
#define AT(floats) (*(Floats *)&(floats))
#define EACH(i, count) for (int i = 0; i < (count); i++)
#define EACH_VECTOR(i, count) for (int i = 0; i < (count); i += WIDTH)
#define UNROLLED _Pragma("GCC unroll 10")
#define POWER(spectrum, bin) \
    (AT((spectrum)->re[bin]) * AT((spectrum)->re[bin]) + AT((spectrum)->im[bin]) * AT((spectrum)->im[bin]))

typedef float Floats __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
typedef int32_t Ints __attribute__((vector_size(4 * WIDTH)));

TARGET static inline float MY(sum)(Floats each)
{
    typedef float Four __attribute__((vector_size(16)));
    Four low, high = {0};
    memcpy(&low, &each, sizeof low);
    memcpy(&high, (Four *)&each + 1, sizeof each - sizeof low);
    low += high;
    return (low[0] + low[2]) + (low[1] + low[3]);
}

TARGET static float MY(expand)(const uint8_t *ulaw, float *frame)
{
    Floats total = {0};
    /* Mu-law's segment and step drop straight into a float's exponent and mantissa. */
    EACH(n, BINS) {
        uint32_t code = ~ulaw[n], sign = code >> 7 << 31;
        union { uint32_t bits; float value; } sample = {((code & 0x7F) << 19) + (134u << 23 | 1u << 18)};
        sample.value -= 132;
        sample.bits |= sign;
        frame[n] = sample.value;
    }
    EACH_VECTOR(n, BINS)
        total += AT(frame[n]) * AT(frame[n]);
    return MY(sum)(total);
}

TARGET static float MY(subtract)(const float *a, const float *b, float *difference)
{
    Floats total = {0};
    EACH_VECTOR(n, BINS) {
        Floats each = AT(difference[n]) = AT(a[n]) - AT(b[n]);
        total += each * each;
    }
    return MY(sum)(total);
}

TARGET static void MY(within_rows)(int backward, const Spectrum *in, Spectrum *out)
{
    EACH_VECTOR(bin, BINS) {
        int row = bin / COLUMNS;
        Floats sums[4] = {{0}};
        UNROLLED EACH(column, COLUMNS) {
            Floats cosine = AT(WITHIN_ROW[backward][column].re[bin]), sine = AT(WITHIN_ROW[backward][column].im[bin]);
            float re = in->re[row * COLUMNS + column], im = in->im[row * COLUMNS + column];
            sums[0] += re * cosine, sums[1] += im * sine, sums[2] += re * sine, sums[3] += im * cosine;
        }
        AT(out->re[bin]) = sums[0] - sums[1];
        AT(out->im[bin]) = sums[2] + sums[3];
    }
}

/* Each row of `out` is a sum of the rows of `first` and `second`, by their weights. Either may be NULL. */
TARGET static void MY(across_rows)(const float *first, const float *second, const Weights *weights, float *out)
{
    EACH_VECTOR(column, COLUMNS) {
        Floats sums[ROWS] = {{0}};
        EACH(which, 2) {
            const float *in = which ? second : first;
            EACH(from, in ? ROWS : 0)
                UNROLLED EACH(to, ROWS)
                    sums[to] += AT(in[from * COLUMNS + column]) * weights->of[which][from][to];
        }
        UNROLLED EACH(to, ROWS)
            AT(out[to * COLUMNS + column]) = sums[to];
    }
}

/* Either frame may be NULL, for silence. */
TARGET static void MY(transform)(const float *older, const float *newer, Spectrum *out)
{
    Spectrum half;
    MY(across_rows)(older, newer, &TO_REAL, half.re);
    MY(across_rows)(older, newer, &TO_IMAGINARY, half.im);
    MY(within_rows)(0, &half, out);
}

TARGET static void MY(restore)(const Spectrum *in, const Weights *frame, float *out)
{
    Spectrum half;
    MY(within_rows)(1, in, &half);
    MY(across_rows)(half.re, half.im, frame, out);
}

TARGET static void MY(taps)(const Spectrum *part, float *frame)
{
    MY(restore)(part, &TO_OLDER, frame);
}

TARGET static float MY(predict)(const Spectrum *response, const Past *past, float *echo)
{
    Spectrum total;
    Floats energy = {0};
    EACH_VECTOR(bin, BINS) {
        Floats sums[4] = {{0}};
        EACH(part, past->parts) {
            const Spectrum *x = past->sent[part], *h = response + part;
            sums[0] += AT(x->re[bin]) * AT(h->re[bin]), sums[1] += AT(x->im[bin]) * AT(h->im[bin]);
            sums[2] += AT(x->re[bin]) * AT(h->im[bin]), sums[3] += AT(x->im[bin]) * AT(h->re[bin]);
        }
        AT(total.re[bin]) = sums[0] - sums[1];
        AT(total.im[bin]) = sums[2] + sums[3];
    }
    MY(restore)(&total, &TO_NEWER, echo);
    EACH_VECTOR(n, BINS)
        energy += AT(echo[n]) * AT(echo[n]);
    return MY(sum)(energy);
}

/* A step spreads a part over two frames of taps. This cuts it back to one, and shrinks the taps that are noise. */
TARGET static void MY(trim)(Filter *filter, int part, float trust)
{
    float taps[BINS];
    Floats doubt = {0};
    MY(taps)(filter->response + part, taps);
    EACH_VECTOR(bin, BINS)
        doubt += AT(filter->doubt[part][bin]);
    float noise = trust * SPREAD * MY(sum)(doubt) / ROWS + 1e-12f;
    UNROLLED EACH(row, ROWS) {
        float *run = taps + row * COLUMNS;
        Floats squares = {0};
        EACH_VECTOR(n, COLUMNS)
            squares += AT(run[n]) * AT(run[n]);
        /* Taps that shrank for ever would become subnormal, and slow. */
        float energy = MY(sum)(squares), kept = (energy > 1e-18f) * (1 - SHRINK * noise / (energy + noise));
        EACH_VECTOR(n, COLUMNS)
            AT(run[n]) *= kept;
    }
    MY(transform)(taps, NULL, filter->response + part);
}

/* Leaves in `gain` the inverse of the error's expected power in each bin. Returns the filter's share of that.
 *
 * A bin that brings back more than was sent teaches nothing. It may even be the far end's own voice, of which
 * we are sending back an echo from somewhere else. */
TARGET static float MY(weigh)(const Filter *filter, const Past *past, const Spectrum *error, float energy, float *gain)
{
    Floats total = {0};
    Ints possible[BINS / WIDTH] = {{0}};
    EACH_VECTOR(bin, BINS) {
        Floats expected = {0}, least = POWER(error, bin) / past->loudest;
        EACH(part, past->parts) {
            Floats power = POWER(past->sent[part], bin);
            expected += power * AT(filter->doubt[part][bin]);
            possible[bin / WIDTH] |= power > least;
        }
        total += AT(gain[bin]) = expected;
    }
    float expected = MY(sum)(total), noise = (LEAKAGE * expected + ALL_ERROR * energy) / BINS + LEAST_NOISE;
    EACH_VECTOR(bin, BINS) {
        Floats inverse = 1 / (AT(gain[bin]) + OWN_ERROR * POWER(error, bin) + noise);
        AT(gain[bin]) = (Floats)(possible[bin / WIDTH] & (Ints)inverse);
    }
    return expected;
}

TARGET static void MY(step)(Filter *filter, int part, const Spectrum *x, const Spectrum *error, const float *gain,
                            float kept, float added)
{
    Spectrum *h = filter->response + part;
    Floats strength = {0};
    EACH_VECTOR(bin, BINS) {
        Floats doubt = AT(filter->doubt[part][bin]), share = doubt * AT(gain[bin]);
        Floats x_re = AT(x->re[bin]), x_im = AT(x->im[bin]), e_re = AT(error->re[bin]), e_im = AT(error->im[bin]);
        Floats re = AT(h->re[bin]) + STEP * share * (x_re * e_re + x_im * e_im);
        Floats im = AT(h->im[bin]) + STEP * share * (x_re * e_im - x_im * e_re);
        AT(h->re[bin]) = re, AT(h->im[bin]) = im;
        AT(filter->doubt[part][bin]) = doubt * (kept - CERTAINTY * share * (x_re * x_re + x_im * x_im)) + added;
        strength += re * re + im * im;
    }
    filter->strength[part] = MY(sum)(strength) / BINS;
}

TARGET static float MY(adapt)(Filter *filter, const Past *past, const float *frame, float energy, float drift)
{
    Spectrum error;
    float gain[BINS], all = 0, most = 1e-12f;
    MY(transform)(NULL, frame, &error);
    float expected = MY(weigh)(filter, past, &error, energy, gain);
    float trust = past->energy / (past->energy + FAINT + ERROR_MARGIN * energy);
    EACH(part, past->parts) {
        all += filter->strength[part];
        most = filter->strength[part] > most ? filter->strength[part] : most;
    }
    float focus = trust * FOCUS * all / (all + CLEAR), added = trust * (WANDER * all + drift);
    EACH(part, past->parts) {
        float kept = 1 - focus * (1 - sqrtf(filter->strength[part] / most));
        MY(step)(filter, part, past->sent[part], &error, gain, kept, added);
    }
    EACH(count, TRIMS)
        MY(trim)(filter, filter->turn = (filter->turn + 1) % past->parts, trust);
    return expected;
}

static const Arithmetic MY(arithmetic) = {MY(expand), MY(subtract), MY(transform), MY(taps), MY(predict), MY(adapt)};

#undef MY
#undef Floats
#undef Ints
#undef AT
#undef EACH
#undef EACH_VECTOR
#undef UNROLLED
#undef POWER
#undef KERNEL
#undef WIDTH
#undef TARGET
