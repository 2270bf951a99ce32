/* The few DAHDI requests that the pump makes, so that the build needs no DAHDI headers. */

#include <sys/ioctl.h>

typedef struct __attribute__((packed)) {
    int number; /* 0 asks about the channel's own span */
    char names[60];
    int alarms;
    char rest[246];
} SpanStatus;

#define DAHDI_FLUSH _IOW(0xDA, 3, int)
#define DAHDI_GETEVENT _IOR(0xDA, 8, int)
#define DAHDI_SPANSTAT _IOWR(0xDA, 10, SpanStatus)
#define DAHDI_ECHOCANCEL _IOW(0xDA, 33, int)
#define DAHDI_SETTXBITS _IOW(0xDA, 43, int)
#define DAHDI_GETRXBITS _IOR(0xDA, 43, int)

#define DAHDI_FLUSH_AUDIO 3
#define DAHDI_ALARM_YELLOW 4
#define DAHDI_ALARM_RED 8
#define DAHDI_ALARM_BLUE 16
#define DAHDI_EVENT_WAITS 500 /* the errno of a read or write while an event is unread */
