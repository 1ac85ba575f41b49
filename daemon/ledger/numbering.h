/*
 * Small numbers for the names of links or classes. A name keeps its number across reloads, so a
 * reload never has to visit the reservations.
 */
#ifndef DAEMON_LEDGER_NUMBERING_H
#define DAEMON_LEDGER_NUMBERING_H

#include "proto/wire.h"

#define NO_ID UINT16_MAX

struct numbering {
    size_t n_ids;           /* every id is below this */
    struct wire_str *by_id; /* data is NULL for an id not in use */
    uint16_t *buckets;
    size_t mask;
};

/* Numbers n different names, which it borrows, into `ids`. `before` may be NULL. */
void numbering_init(struct numbering *names, const struct numbering *before, size_t n,
                    const char *const *list, uint16_t *ids);
void numbering_clear(struct numbering *names);

/* NO_ID if there is no such name. */
uint16_t numbering_find(const struct numbering *names, struct wire_str name);

#endif
