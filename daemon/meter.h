/* What was measured of one class on one link, and the fit made from it. The loop owns these. */
#ifndef DAEMON_METER_H
#define DAEMON_METER_H

#include "daemon/network.h"
#include "daemon/window.h"

/* Never changed once made, so any thread that holds it may read it. */
struct fitted {
    atomic_uint holders;
    enum method method;
    uint32_t frame_us;
    int64_t sampled_at; /* of its last sample; in Unix milliseconds, so as to outlast a restart */
    struct source source;
};

/* Takes `source` over. Each holder frees it. */
struct fitted *fitted_new(enum method method, uint32_t frame_us, int64_t sampled_at,
                          struct source source);
struct fitted *fitted_share(struct fitted *fitted);
void fitted_free(struct fitted *fitted);

/* Times are the ledger's, and may lie before its clock's zero. */
struct meter {
    uint16_t link_id;
    uint16_t class_id;
    uint32_t frame_us;
    struct window window;
    int64_t sampled_at;
    uint64_t absurd;  /* frames dropped as such, since samples began to come */
    uint64_t ignored; /* and those that were repeats or late */
    bool has_news;    /* samples have come since a fit was last begun */
    int64_t due_at;   /* when the next may begin */

    struct fitted *fit; /* NULL while the declared model is in force */
    int64_t fitted_at;
    struct fitted *arrived; /* from the store, and not yet priced */
    bool unstored;
    char remark[200]; /* on the last attempt */
};

struct meters {
    struct meter **all;
    size_t n;
    size_t capacity;
    size_t n_unstored;
    size_t frames; /* the sizes of the windows, added up */
};

/* NULL if the class has had neither samples nor a fit on the link. */
static inline struct meter *link_meter(const struct link *link, size_t place)
{
    return link->meters ? link->meters[place] : NULL;
}

/* Finds or makes it. The class must be on the link, and have `refit`. */
struct meter *meters_get(struct meters *meters, struct network *network, uint16_t link_id,
                         uint16_t class_id);
void meters_size_window(struct meters *meters, struct meter *meter, size_t size);
void meters_mark(struct meters *meters, struct meter *meter, bool unstored);
void meters_clear(struct meters *meters);

/* The link of `new` on which a meter of `old` goes on, or NULL. Reads only what never changes. */
struct link *meter_new_link(const struct network *old, const struct network *new, uint16_t link_id,
                            uint16_t class_id);

/* At a reload. Those with no place in `new` end. */
void meters_move(struct meters *meters, const struct network *old, struct network *new);

#endif
