/* spandsp's side of tests/bench/dsp.py: the loops are here so that it pays nothing for Python. */
#include <stdint.h>
#include <string.h>

#include <spandsp.h>

enum { BLOCK = 160, MAX_CHANNELS = 24, MAX_DIGITS = 128 };

/* Writes one spill to `ulaw`, `repeats` times over. Returns its length. */
int generate(const char *digits, int repeats, uint8_t *ulaw)
{
    bell_mf_tx_state_t *tx = bell_mf_tx_init(NULL);
    int16_t pcm[BLOCK];
    int length = 0, count;
    while (repeats--) {
        bell_mf_tx_put(tx, digits, -1);
        for (length = 0; (count = bell_mf_tx(tx, pcm, BLOCK)) > 0; length += count)
            for (int i = 0; i < count; i++)
                ulaw[length + i] = linear_to_ulaw(pcm[i]);
    }
    bell_mf_tx_free(tx);
    return length;
}

/* Reads `channels` rows of linear audio a block at a time, and leaves a row of digits for each in `heard`. */
#define DETECT(kind)                                                                                \
    void detect_##kind(const int16_t *pcm, int channels, int length, char heard[][MAX_DIGITS + 1])  \
    {                                                                                               \
        kind##_rx_state_t *rx[MAX_CHANNELS];                                                        \
        for (int c = 0; c < channels; c++)                                                          \
            rx[c] = kind##_rx_init(NULL, NULL, NULL);                                               \
        for (int at = 0; at + BLOCK <= length; at += BLOCK)                                         \
            for (int c = 0; c < channels; c++)                                                      \
                kind##_rx(rx[c], pcm + c * length + at, BLOCK);                                     \
        for (int c = 0; c < channels; c++) {                                                        \
            kind##_rx_get(rx[c], heard[c], MAX_DIGITS);                                             \
            kind##_rx_free(rx[c]);                                                                  \
        }                                                                                           \
    }

DETECT(bell_mf)
DETECT(dtmf)
