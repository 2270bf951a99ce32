/* The kernel at AVX-512's width, built from whatever instructions there are, beside the portable one. */
#include <stdio.h>
#include <stdlib.h>

#include "filters.h"

#define KERNEL filter_wide
#define WIDTH 16
#define EACH_QUARTET(f) f(0), f(4), f(8), f(12)
#define TARGET
#include "filters_kernel.h"

static int agree(const Bank *bank, const uint8_t *const *frames, int channels)
{
    Spectra wide = {0}, narrow = {0};
    size_t size = channels * sizeof(float);
    filter_wide(bank, frames, channels, &wide);
    kernel_named("portable")(bank, frames, channels, &narrow);
    int same = narrow.pair[0] && !memcmp(wide.pair, narrow.pair, size) && !memcmp(wide.power, narrow.power, size);
    for (int k = 0; k < bank->count; k++)
        same &= !memcmp(wide.re[k], narrow.re[k], size) && !memcmp(wide.im[k], narrow.im[k], size);
    return same;
}

int main(void)
{
    Bank bank = {.group = {0, 0, 0, 1, 1, 1, 2, 2}};
    uint8_t audio[LANES][FILTER_FRAME];
    const uint8_t *frames[LANES];
    int cases = 0, agreed = 0;
    /* Whole numbers make every product exact, so that fusing an addition with it changes nothing. */
    for (int n = 0; n < HALF; n++) {
        bank.window[n] = 1 << rand() % 3;
        for (int k = 0; k < MAX_FILTERS; k++)
            bank.cosine[n][k] = rand() % 9 - 4, bank.sine[n][k] = rand() % 9 - 4;
    }
    for (int lane = 0; lane < LANES; lane++) {
        for (int n = 0; n < FILTER_FRAME; n++)
            audio[lane][n] = rand();
        frames[lane] = audio[lane];
    }
    for (int version = 0; version < 3; version++) {
        bank.count = version == 2 ? 8 : 6, bank.odd_bins = version == 0;
        for (int channels = 1; channels <= LANES; channels++, cases++)
            agreed += agree(&bank, frames, channels);
    }
    printf("%d of %d agree\n", agreed, cases);
}
