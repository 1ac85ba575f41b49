/* The terminal on stdout, taken over. It is given back however the program ends or is suspended. */
#ifndef TOOLS_CACCTL_TOP_SCREEN_H
#define TOOLS_CACCTL_TOP_SCREEN_H

#include "tools/cacctl/top_frame.h"

enum screen_event {
    SCREEN_TIME_UP,
    SCREEN_STALE, /* it was resized, or others have written on it */
    SCREEN_QUIT,
};

bool screen_is_available(void);
void screen_open(void);
void screen_close(void);

/* Its size now. */
struct canvas screen_canvas(void);
void screen_show(const struct frame *frame, const char *trouble);

/* `until` is by monotonic_ns(). */
enum screen_event screen_wait(uint64_t until);

#endif
