/* The other side of tests/bench/echo.py.
 *
 * `echo_peers spandsp TAPS` and `echo_peers speex TAPS` read 16-bit samples: all that was sent, then all that was
 * received. They write what is left of the second, and then the CPU seconds taken, as a double.
 * `echo_peers paths` prints G.168's eight echo paths as spandsp has them, one to a line.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <spandsp.h>
#include <spandsp/g168models.h>
#include <speex/speex_echo.h>

enum { FRAME = 80, MOST_SAMPLES = 1 << 21 };

/* spandsp 0.0.6 prints two lines for every sample. These keep it from paying for them. */
int printf(const char *format, ...) { return 0; }
int __printf_chk(int flag, const char *format, ...) { return 0; }

static void show_path(const int32_t *taps, size_t count)
{
    while (count--)
        fprintf(stdout, count ? "%d " : "%d\n", *taps++);
}

#define SHOW_PATH(n) show_path(line_model_d##n##_coeffs, sizeof line_model_d##n##_coeffs / sizeof(int32_t))

int main(int argc, char **argv)
{
    static int16_t sent[MOST_SAMPLES], left[MOST_SAMPLES / 2];
    if (argc == 2) {
        SHOW_PATH(2), SHOW_PATH(3), SHOW_PATH(4), SHOW_PATH(5), SHOW_PATH(6), SHOW_PATH(7), SHOW_PATH(8), SHOW_PATH(9);
        return 0;
    }
    int count = fread(sent, sizeof *sent, MOST_SAMPLES, stdin) / 2, taps = atoi(argv[2]), rate = 8000;
    const int16_t *received = sent + count;
    echo_can_state_t *spandsp = strcmp(argv[1], "spandsp") ? NULL : echo_can_init(taps, ECHO_CAN_USE_ADAPTION);
    SpeexEchoState *speex = speex_echo_state_init(FRAME, taps);
    speex_echo_ctl(speex, SPEEX_ECHO_SET_SAMPLING_RATE, &rate);

    clock_t start = clock();
    for (int at = 0; spandsp && at < count; at++)
        left[at] = echo_can_update(spandsp, sent[at], received[at]);
    for (int at = 0; !spandsp && at + FRAME <= count; at += FRAME)
        speex_echo_cancellation(speex, received + at, sent + at, left + at);
    double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;

    fwrite(left, sizeof *left, count, stdout);
    fwrite(&seconds, sizeof seconds, 1, stdout);
    return 0;
}
