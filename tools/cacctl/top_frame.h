/* One picture of cacctl top: every link, the fullest first, each above its queues. */
#ifndef TOOLS_CACCTL_TOP_FRAME_H
#define TOOLS_CACCTL_TOP_FRAME_H

#include <time.h>

#include "tools/cacctl/exchange.h"

struct frame {
    time_t taken_at;
    struct cac_link_state *links; /* names and queues are the frame's own; there is no policy */
    size_t n_links;
    size_t capacity;
};

struct canvas {
    size_t columns;
    size_t rows;
    bool colours;
    const char *line_start;
};

/* Returns a status of libcac, and leaves the frame empty unless that is CAC_OK. */
int frame_fetch(struct frame *frame, struct cac *cac);
void frame_clear(struct frame *frame);

/* The last line has no end, since on a full screen that would scroll. `trouble` may be NULL. */
void frame_draw(const struct frame *frame, const struct canvas *canvas, const char *trouble);
void frame_write_json(const struct frame *frame, struct json *json);

#endif
