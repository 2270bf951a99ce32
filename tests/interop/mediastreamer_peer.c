/* Linphone's real-time text stream: types its standard input, and prints what it reads.
 *
 * Usage: peer FAR_PORT PAYLOAD_TYPE [ITS_SRTP_KEY FAR_SRTP_KEY]. The first line printed is its own port. */

#include <locale.h>
#include <mediastreamer2/mediastream.h>
#include <mediastreamer2/msrtt4103.h>
#include <stdio.h>
#include <stdlib.h>
#include <wchar.h>

enum { T140 = 111, RED = 112 };

static void show(void *unused, MSFilter *sink, unsigned int event, void *data) {
    if (event == MS_RTT_4103_RECEIVED_CHAR) {
        printf("%u\n", ((RealtimeTextReceivedCharacter *)data)->character);
        fflush(stdout);
    }
}

int main(int count, char **arguments) {
    setlocale(LC_ALL, "C.UTF-8");
    bctbx_set_log_level_mask(NULL, BCTBX_LOG_FATAL);
    ortp_init();
    RtpProfile *profile = rtp_profile_new("text");
    payload_type_t140.flags = payload_type_t140_red.flags = PAYLOAD_TYPE_FLAG_CAN_SEND | PAYLOAD_TYPE_FLAG_CAN_RECV;
    rtp_profile_set_payload(profile, T140, &payload_type_t140);
    rtp_profile_set_payload(profile, RED, &payload_type_t140_red);

    TextStream *stream = text_stream_new2(ms_factory_new_with_voip(), "127.0.0.1", -1, -1);
    MSMediaStreamSessions *sessions = &stream->ms.sessions;
    if (count == 5) {
        ms_media_stream_sessions_set_srtp_send_key_b64(sessions, MS_AES_128_SHA1_80, arguments[3]);
        ms_media_stream_sessions_set_srtp_recv_key_b64(sessions, MS_AES_128_SHA1_80, arguments[4]);
    }
    int far = atoi(arguments[1]);
    text_stream_start(stream, profile, "127.0.0.1", far, "127.0.0.1", far + 1, atoi(arguments[2]));
    ms_filter_add_notify_callback(stream->rttsink, show, NULL, TRUE);
    printf("%d\n", rtp_session_get_local_port(sessions->rtp_session));
    fflush(stdout);

    for (wint_t character; (character = getwchar()) != WEOF;)
        text_stream_putchar32(stream, character);
    return 0;
}
