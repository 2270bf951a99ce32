/* libss7's ANSI ISUP as a far tandem, without the MTP below it.
 *
 * Each line of input is `rx HEX`, `iam CIC`, `rel CIC`, `grs CIC` or `cgb CIC`. The output is a line of
 * `tx HEX` for each message sent and of `event ...` for each understood, and then an empty line.
 */
#include <stdio.h>
#include <string.h>
#include <sys/time.h>

#include <libss7.h>

enum { OURS = 0x040506, THEIRS = 0x010203, LABEL_BYTES = 7, LAST_CIC = 4 };

/* The library exports these, but its header leaves them out. */
struct label { unsigned type, dpc, opc; unsigned char sls; };
struct ss7_msg;
unsigned char *ss7_msg_userpart(struct ss7_msg *);
int isup_receive(struct ss7 *, void *link, struct label *, unsigned char *, int);

/* These two take the place of the library's own, which would need a signalling link. */
static int length;
void ss7_msg_userpart_len(struct ss7_msg *message, int bytes) { length = bytes; }
int mtp3_transmit(struct ss7 *ss7, unsigned char part, struct label label, int priority,
                  struct ss7_msg *message, void *link)
{
    printf("tx ");
    for (int at = LABEL_BYTES; at < length; at++)
        printf("%02x", ss7_msg_userpart(message)[at]);
    printf("\n");
    return 0;
}

static void complain(struct ss7 *ss7, char *text) { printf("error %.*s\n", (int)strcspn(text, "\n"), text); }
static void ignore(struct ss7 *ss7, char *text) {}
static void forget(struct ss7 *ss7, struct isup_call *call, int lock) {}
static void unused(struct ss7 *ss7, int cic, unsigned dpc) {}
static int hang_up(struct ss7 *ss7, int cic, unsigned dpc, int cause, int how) { return SS7_CIC_IDLE; }

static void react(struct ss7 *ss7, ss7_event *e)
{
    unsigned char none[255] = {0};

    printf("event %s", ss7_event2str(e->e) + strlen("ISUP_EVENT_"));
    if (e->e == ISUP_EVENT_IAM)
        printf(" called=%s calling=%s category=%d oli=%d digits=%s type=%d scheme=%d", e->iam.called_party_num,
               e->iam.calling_party_num, e->iam.calling_party_cat, e->iam.oli_ani2, e->iam.gen_dig_number,
               e->iam.gen_dig_type, e->iam.gen_dig_scheme);
    if (e->e == ISUP_EVENT_REL)
        printf(" cause=%d", e->rel.cause);
    if (e->e == ISUP_EVENT_GRS || e->e == ISUP_EVENT_GRA || e->e == ISUP_EVENT_CGBA || e->e == ISUP_EVENT_CGB ||
        e->e == ISUP_EVENT_CGU || e->e == ISUP_EVENT_CQM)
        printf(" %d-%d", e->grs.startcic, e->grs.endcic);
    printf("\n");

    if (e->e == ISUP_EVENT_IAM) {
        isup_acm(ss7, e->iam.call);
        isup_cpg(ss7, e->iam.call, CPG_EVENT_ALERTING);
        isup_anm(ss7, e->iam.call);
    }
    if (e->e == ISUP_EVENT_REL)
        isup_rlc(ss7, e->rel.call);
    if (e->e == ISUP_EVENT_GRS) {
        isup_gra(ss7, e->grs.call, e->grs.endcic, none);
        isup_free_call_if_clear(ss7, e->grs.call);
    }
    if (e->e == ISUP_EVENT_CGB)
        isup_cgba(ss7, e->cgb.call, e->cgb.endcic, e->cgb.status);
    if (e->e == ISUP_EVENT_CGU)
        isup_cgua(ss7, e->cgu.call, e->cgu.endcic, e->cgu.status);
    if (e->e == ISUP_EVENT_CQM)
        isup_cqr(ss7, e->cqm.startcic, e->cqm.endcic, THEIRS, (unsigned char[]){0x0C, 0x0C, 0x0C, 0x0C});
    if (e->e == ISUP_EVENT_GRA)
        isup_free_call_if_clear(ss7, e->gra.call);
}

static struct isup_call *wireless_call(struct ss7 *ss7, int cic)
{
    struct isup_call *call = isup_new_call(ss7, cic, THEIRS, 1);

    isup_set_called(call, "911", SS7_NAI_NATIONAL, ss7);
    isup_set_calling(call, "9195550142", SS7_NAI_NATIONAL, 0, SS7_SCREENING_NETWORK_PROVIDED);
    isup_set_charge(call, "9195550143", SS7_ANI_CALLING_PARTY_NATIONAL_NUMBER, 1);
    isup_set_calling_party_category(call, 0xE0);
    isup_set_oli(call, 62);
    isup_set_gen_digits(call, "9192110144", 13, 0);
    isup_set_jip_digits(call, "919555");
    return call;
}

int main(void)
{
    struct ss7 *ss7 = ss7_new(SS7_ANSI);
    struct isup_call *call = NULL;
    struct label label = {SS7_ANSI, OURS, THEIRS, 0};
    unsigned char bytes[300], marks[255] = {1, 1};
    char verb[4], word[600];

    ss7_set_error(complain);
    ss7_set_message(ignore);
    ss7_set_call_null(forget);
    ss7_set_notinservice(unused);
    ss7_set_hangup(hang_up);
    ss7_set_pc(ss7, OURS);
    while (scanf("%3s %599s", verb, word) == 2) {
        int count = 0, cic = word[0] - '0';

        if (!strcmp(verb, "rx")) {
            while (sscanf(word + 2 * count, "%2hhx", bytes + count) == 1)
                count++;
            isup_receive(ss7, NULL, &label, bytes, count);
        }
        if (!strcmp(verb, "iam"))
            isup_iam(ss7, call = wireless_call(ss7, cic));
        if (!strcmp(verb, "rel"))
            isup_rel(ss7, call, 17);
        if (!strcmp(verb, "grs"))
            isup_grs(ss7, isup_new_call(ss7, cic, THEIRS, 0), LAST_CIC);
        if (!strcmp(verb, "cgb"))
            isup_cgb(ss7, isup_new_call(ss7, cic, THEIRS, 0), LAST_CIC, marks, 0);
        for (ss7_event *event; (event = ss7_check_event(ss7));)
            react(ss7, event);
        printf("\n");
        fflush(stdout);
    }
    return 0;
}
