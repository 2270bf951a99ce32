/* The world outside a gateway, cheap enough to share its cores: each caller's RTP, and the PSAP end of each
 * `udp` span. world.py holds the other half of these structures.
 *
 * Every party says a stream of numbered 10 ms blocks, and finds the other's wherever they fall in a packet. A
 * block is white noise of one amplitude, whose signs spell its speaker and number. It counts only if all its 80
 * bytes are right, or, after a hybrid and a canceller, all its signs. Arrivals are stamped by the kernel, so
 * they do not depend on when this thread gets to read them.
 */
#define _GNU_SOURCE
#include <math.h>
#include <poll.h>
#include <stdint.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

enum { BLOCK = 80, CHANNELS = 24, HEAD = 18, RTP_HEAD = 12, SILENCE = 0xFF, VOICE = 0x46, POSITIVE = 0x80 };
enum { REMEMBERED = 256, TAPE = 500 * BLOCK, DELAYS = 1000, PHASES = 10, BATCH = 4, SIGNS = BLOCK / 8 };
enum { WINK_AFTER = 10, WINK = 25, ANSWER_AFTER = 30, SPEAK_AFTER = 130 }; /* frames */
enum { IDLE, SEIZED, SPILLING, TALKING };
static const double SAMPLE = 1 / 8000.0, PACKET = 0.02, MOST_LATE = 1, LEAST_REST = 0.25;

typedef struct {
    int fd, state, frames, quiet, taped, hears, kept;
    uint32_t next, last;
    int64_t sent, heard;
    double error, seized_at, spilled_at;
    uint8_t line[2 * BLOCK], window[4 * BLOCK];
    double said_at[REMEMBERED];
    uint8_t tape[TAPE];
} Party;

/* The parties are `trunks` channels and then as many callers. Only blocks said from `from` to `to` count. */
typedef struct {
    int running, trunks, echoing;
    double from, to, late;
    int64_t delays[2][DELAYS]; /* by the millisecond: heard by trunks, and by callers */
    uint8_t spelling[256][8];  /* of eight signs */
    uint8_t hybrid[3][256];    /* what comes back, by what the PSAP says (minus, plus, nothing) and is sent */
    int32_t error[128];        /* the square of a magnitude's distance from VOICE */
    Party *parties;
} World;

static double seconds(struct timespec time) { return time.tv_sec + time.tv_nsec / 1e9; }

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    return seconds(time);
}

static const uint32_t ODD = 0x9E3779B1, INVERSE = 0x0E8B2F51;

/* The first 32 signs are the label, scrambled, and the rest are a check on it. */
static void spell(uint32_t label, uint8_t signs[SIGNS])
{
    uint32_t scrambled = label * ODD;
    scrambled = (scrambled ^ scrambled >> 16) * ODD;
    scrambled ^= scrambled >> 16;
    uint64_t check = (scrambled + 0x9E3779B97F4A7C15) * 0xBF58476D1CE4E5B9; /* or a shifted block could pass */
    check = (check ^ check >> 31) * 0x94D049BB133111EB >> 16;
    memcpy(signs, &scrambled, 4);
    memcpy(signs + 4, &check, SIGNS - 4);
}

static uint32_t label_of(const uint8_t signs[SIGNS])
{
    uint32_t label;
    memcpy(&label, signs, 4);
    label = (label ^ label >> 16) * INVERSE;
    return (label ^ label >> 16) * INVERSE;
}

static void say(World *world, Party *party, double time, uint8_t *block)
{
    uint8_t signs[SIGNS];
    spell((uint32_t)(party - world->parties) << 21 | ++party->next, signs);
    for (int i = 0; i < SIGNS; i++)
        memcpy(block + 8 * i, world->spelling[signs[i]], 8);
    party->said_at[party->next % REMEMBERED] = time;
    party->sent += world->from <= time && time < world->to;
}

static int recognise(World *world, Party *party, const uint8_t *block, double time)
{
    uint8_t signs[SIGNS], right[SIGNS];
    uint64_t altered = 0, eight, ones = 0x0101010101010101;
    int is_caller = party - world->parties >= world->trunks;
    for (int i = 0; i < SIGNS; i++) {
        memcpy(&eight, block + 8 * i, 8);
        signs[i] = (eight & POSITIVE * ones) * 0x0002040810204081 >> 56;
        altered |= (eight & ~(POSITIVE * ones)) ^ VOICE * ones;
    }
    uint32_t label = label_of(signs), speaker = label >> 21, number = label & 0x1FFFFF;
    spell(label, right);
    int echoed = is_caller && world->echoing;
    if ((altered && !echoed) || speaker >= 2u * world->trunks || memcmp(signs, right, SIGNS))
        return 0;
    if (echoed && speaker == party - world->parties)
        return 1; /* an echo that the canceller has yet to learn */
    if (party->hears < 0)
        party->hears = speaker;
    Party *far = &world->parties[speaker];
    double said = far->said_at[number % REMEMBERED];
    int fresh = party->hears == (int)speaker && number > party->last && far->next - number < REMEMBERED;
    if (fresh && world->from <= said && said < world->to) {
        unsigned milliseconds = (time - said) * 1000;
        int64_t error = 0;
        for (int i = 0; altered && i < BLOCK; i++)
            error += world->error[block[i] & ~POSITIVE];
        world->delays[is_caller][milliseconds < DELAYS ? milliseconds : DELAYS - 1]++;
        party->error += error;
        party->heard++;
    }
    if (fresh)
        party->last = number;
    return 1;
}

/* `time` is that of the first of these samples. */
static void hear(World *world, Party *party, const uint8_t *audio, int count, double time)
{
    int at = 0, end = party->kept + count;
    memcpy(party->window + party->kept, audio, count);
    while (at + BLOCK <= end) {
        const uint8_t *block = party->window + at;
        at += *block != SILENCE && recognise(world, party, block, time + (at - party->kept) * SAMPLE) ? BLOCK : 1;
    }
    memmove(party->window, party->window + at, party->kept = end - at);
}

/* Tapes the spill, and answers once it has been followed by silence. */
static void take_spill(Party *trunk, const uint8_t *audio, double time)
{
    int end = BLOCK;
    while (end && audio[end - 1] == SILENCE)
        end--;
    if (end)
        trunk->spilled_at = time + end * SAMPLE;
    trunk->quiet = end ? 0 : trunk->quiet + 1;
    if (trunk->taped < TAPE) {
        memcpy(trunk->tape + trunk->taped, audio, BLOCK);
        trunk->taped += BLOCK;
    }
    /* The gateway's own silence after a spill is 100 ms. The caller is cut through then. */
    if (trunk->spilled_at && trunk->quiet == 8)
        trunk->state = TALKING, trunk->frames = 0;
}

/* Adds to what the PSAP says the echo of what it was sent, 2 to 8 ms ago by the trunk. */
static void reflect(World *world, Party *trunk, uint8_t *audio)
{
    const uint8_t *sent = trunk->line + BLOCK - 16 - 2 * ((trunk - world->parties) % CHANNELS);
    for (int i = 0; i < BLOCK; i++)
        audio[i] = world->hybrid[(audio[i] >> 7) + (audio[i] == SILENCE)][sent[i]];
}

/* One frame of a trunk, in place. Returns whether the PSAP is off-hook. */
static int attend(World *world, Party *trunk, int seized, uint8_t *audio, double time)
{
    uint8_t *heard = trunk->line + BLOCK;
    memcpy(trunk->line, heard, BLOCK);
    memcpy(heard, audio, BLOCK);
    memset(audio, SILENCE, BLOCK);
    trunk->frames++;
    if (!seized)
        trunk->state = IDLE;
    else if (trunk->state == IDLE)
        *trunk = (Party){.fd = trunk->fd, .state = SEIZED, .hears = -1, .seized_at = time};
    else if (trunk->state == SEIZED && trunk->frames == WINK_AFTER + WINK)
        trunk->state = SPILLING;
    else if (trunk->state == SPILLING)
        take_spill(trunk, heard, time);
    int answered = trunk->state == TALKING && trunk->frames > ANSWER_AFTER;
    if (answered)
        hear(world, trunk, heard, BLOCK, time);
    if (answered && trunk->frames > SPEAK_AFTER)
        say(world, trunk, now(), audio);
    if (world->echoing && seized)
        reflect(world, trunk, audio);
    return answered || (trunk->state == SEIZED && trunk->frames >= WINK_AFTER);
}

typedef struct {
    uint8_t data[HEAD + CHANNELS * BLOCK];
    int length;
    double time;
} Packet;

static int receive(int fd, Packet packets[BATCH])
{
    struct mmsghdr messages[BATCH];
    struct iovec vectors[BATCH];
    _Alignas(struct cmsghdr) char stamps[BATCH][CMSG_SPACE(sizeof(struct timespec))];
    for (int i = 0; i < BATCH; i++) {
        vectors[i] = (struct iovec){packets[i].data, sizeof packets[i].data};
        messages[i].msg_hdr = (struct msghdr){
            .msg_iov = &vectors[i], .msg_iovlen = 1, .msg_control = stamps[i], .msg_controllen = sizeof stamps[i]};
    }
    int count = recvmmsg(fd, messages, BATCH, MSG_DONTWAIT, NULL);
    for (int i = 0; i < count; i++) {
        packets[i].length = messages[i].msg_len;
        packets[i].time = seconds(*(struct timespec *)CMSG_DATA((struct cmsghdr *)stamps[i]));
    }
    return count;
}

static void serve_span(World *world, Party *trunks)
{
    Packet frames[BATCH];
    for (int n = 0, count = receive(trunks->fd, frames); n < count; n++) {
        uint8_t *frame = frames[n].data;
        for (int i = 0; i < CHANNELS; i++) {
            uint8_t *bits = &frame[6 + (i / 2 ^ 1)], nibble = 15 << i % 2 * 4;
            int off_hook = attend(world, &trunks[i], *bits & nibble, frame + HEAD + i * BLOCK, frames[n].time);
            *bits = (*bits & ~nibble) | (off_hook ? nibble : 0);
        }
        frame[1] = 2; /* signalling, and no yellow alarm */
        send(trunks->fd, frame, frames[n].length, MSG_DONTWAIT);
    }
}

static void serve_caller(World *world, Party *caller)
{
    Packet packets[BATCH];
    uint8_t rtp[RTP_HEAD + 2 * BLOCK] = {0x80, 0, [11] = 1};
    uint32_t sequence = caller->next / 2, timestamp = caller->next * BLOCK;
    rtp[2] = sequence >> 8, rtp[3] = sequence;
    for (int i = 0; i < 4; i++)
        rtp[7 - i] = timestamp >> 8 * i;
    double time = now();
    say(world, caller, time, rtp + RTP_HEAD);
    say(world, caller, time + BLOCK * SAMPLE, rtp + RTP_HEAD + BLOCK);
    send(caller->fd, rtp, sizeof rtp, MSG_DONTWAIT);
    for (int n = 0, count = sequence % 2 ? receive(caller->fd, packets) : 0; n < count; n++) /* two at a time */
        if (packets[n].length == sizeof rtp && (packets[n].data[1] & 127) == 0)
            hear(world, caller, packets[n].data + RTP_HEAD, 2 * BLOCK, packets[n].time);
}

/* Wakes every 2 ms, and not for each packet. Callers are spread over the 20 ms, as real ones are.
 *
 * At real-time priority a thread that has fallen behind would never sleep again, and could starve the host. So
 * it rests for a share of the time that it has just worked, and gives up a long backlog, which shows in `late`. */
void run(World *world)
{
    int spans = world->trunks / CHANNELS;
    Party *callers = world->parties + world->trunks;
    struct pollfd watched[spans];
    for (int i = 0; i < spans; i++)
        watched[i] = (struct pollfd){.fd = world->parties[i * CHANNELS].fd, .events = POLLIN};
    double due = now(), woke = due;
    for (int phase = 0; __atomic_load_n(&world->running, __ATOMIC_RELAXED); phase = (phase + 1) % PHASES) {
        due += PACKET / PHASES;
        double done = now(), until = fmax(due, done + LEAST_REST * fmin(done - woke, PACKET));
        clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &(struct timespec){until, fmod(until, 1) * 1e9}, NULL);
        woke = now();
        world->late = fmax(world->late, woke - due);
        if (woke - due > MOST_LATE)
            due = woke;
        if (poll(watched, spans, 0) > 0)
            for (int i = 0; i < spans; i++)
                if (watched[i].revents)
                    serve_span(world, &world->parties[i * CHANNELS]);
        for (int i = phase; i < world->trunks; i += PHASES)
            if (callers[i].state == TALKING)
                serve_caller(world, &callers[i]);
    }
}
