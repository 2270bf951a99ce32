/* The world outside a gateway, cheap enough to share its cores: each caller's RTP, and the PSAP end of each
 * `udp` span. world.py holds the other half of these structures.
 *
 * Every party says a stream of numbered 10 ms blocks, and finds the other's wherever they fall in a packet. A
 * block counts only if all its 80 bytes are right. Arrivals are stamped by the kernel, so they do not depend on
 * when this thread gets to read them.
 */
#define _GNU_SOURCE
#include <poll.h>
#include <stdint.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

enum { BLOCK = 80, CHANNELS = 24, HEAD = 18, RTP_HEAD = 12, SILENCE = 0xFF, MARK = 0xB0, NOISES = 64 };
enum { REMEMBERED = 256, TAPE = 500 * BLOCK, DELAYS = 1000, PHASES = 10, BATCH = 4 };
enum { WINK_AFTER = 10, WINK = 25, ANSWER_AFTER = 30 }; /* frames */
enum { IDLE, SEIZED, SPILLING, TALKING };
static const double SAMPLE = 1 / 8000.0, PACKET = 0.02;

typedef struct {
    int fd, state, frames, quiet, taped, hears, kept;
    uint32_t next, last;
    int64_t sent, heard;
    double delay, seized_at, spilled_at, said_at[REMEMBERED];
    uint8_t window[4 * BLOCK], tape[TAPE];
} Party;

/* The parties are `trunks` channels and then as many callers. Only blocks said from `from` to `to` count. */
typedef struct {
    int running, trunks;
    double from, to, late;
    int64_t delays[2][DELAYS]; /* by the millisecond: heard by trunks, and by callers */
    uint8_t noise[NOISES][BLOCK];
    Party *parties;
} World;

static double seconds(struct timespec time) { return time.tv_sec + time.tv_nsec / 1e9; }

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    return seconds(time);
}

/* A mark, ten hexadecimal digits and noise, all at the level of speech. */
static void compose(const World *world, uint64_t speaker, uint32_t number, uint8_t *block)
{
    memcpy(block, world->noise[(number + speaker) % NOISES], BLOCK);
    block[0] = MARK;
    for (int i = 0; i < 10; i++)
        block[1 + i] = (i % 2 ? 0x40 : 0xC0) | ((speaker << 24 | number) >> 4 * i & 15);
}

static void say(World *world, Party *party, double time, uint8_t *block)
{
    compose(world, party - world->parties, ++party->next, block);
    party->said_at[party->next % REMEMBERED] = time;
    party->sent += world->from <= time && time < world->to;
}

static int recognise(World *world, Party *party, const uint8_t *block, double time)
{
    uint8_t right[BLOCK];
    uint64_t label = 0;
    for (int i = 0; i < 10; i++)
        label |= (uint64_t)(block[1 + i] & 15) << 4 * i;
    uint32_t speaker = label >> 24, number = label & 0xFFFFFF;
    compose(world, speaker, number, right);
    if (speaker >= 2u * world->trunks || memcmp(block, right, BLOCK))
        return 0;
    if (party->hears < 0)
        party->hears = speaker;
    Party *far = &world->parties[speaker];
    double said = far->said_at[number % REMEMBERED];
    int fresh = party->hears == (int)speaker && number > party->last && far->next - number < REMEMBERED;
    if (fresh && world->from <= said && said < world->to) {
        unsigned milliseconds = (time - said) * 1000;
        world->delays[party - world->parties >= world->trunks][milliseconds < DELAYS ? milliseconds : DELAYS - 1]++;
        party->delay += time - said;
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
        at += *block == MARK && recognise(world, party, block, time + (at - party->kept) * SAMPLE) ? BLOCK : 1;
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

/* One frame of a trunk, in place. Returns whether the PSAP is off-hook. */
static int attend(World *world, Party *trunk, int seized, uint8_t *audio, double time)
{
    trunk->frames++;
    if (!seized)
        trunk->state = IDLE;
    else if (trunk->state == IDLE)
        *trunk = (Party){.fd = trunk->fd, .state = SEIZED, .hears = -1, .seized_at = time};
    else if (trunk->state == SEIZED && trunk->frames == WINK_AFTER + WINK)
        trunk->state = SPILLING;
    else if (trunk->state == SPILLING)
        take_spill(trunk, audio, time);
    else if (trunk->state == TALKING && trunk->frames > ANSWER_AFTER) {
        hear(world, trunk, audio, BLOCK, time);
        say(world, trunk, now(), audio);
        return 1;
    }
    memset(audio, SILENCE, BLOCK);
    return trunk->state == SEIZED && trunk->frames >= WINK_AFTER;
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
    for (int n = 0, count = receive(caller->fd, packets); n < count; n++)
        if (packets[n].length == sizeof rtp && (packets[n].data[1] & 127) == 0)
            hear(world, caller, packets[n].data + RTP_HEAD, 2 * BLOCK, packets[n].time);
}

/* Wakes every 2 ms, and not for each packet. Callers are spread over the 20 ms, as real ones are. */
void run(World *world)
{
    int spans = world->trunks / CHANNELS;
    Party *callers = world->parties + world->trunks;
    struct pollfd watched[spans];
    for (int i = 0; i < spans; i++)
        watched[i] = (struct pollfd){.fd = world->parties[i * CHANNELS].fd, .events = POLLIN};
    double due = now();
    for (int phase = 0; __atomic_load_n(&world->running, __ATOMIC_RELAXED); phase = (phase + 1) % PHASES) {
        due += PACKET / PHASES;
        clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &(struct timespec){due, (due - (time_t)due) * 1e9}, NULL);
        double late = now() - due;
        if (late > world->late)
            world->late = late;
        if (poll(watched, spans, 0) > 0)
            for (int i = 0; i < spans; i++)
                if (watched[i].revents)
                    serve_span(world, &world->parties[i * CHANNELS]);
        for (int i = phase; i < world->trunks; i += PHASES)
            if (callers[i].state == TALKING)
                serve_caller(world, &callers[i]);
    }
}
