/* Rows that are printed as they arrive, as a table or as a JSON array. */
#ifndef TOOLS_CACCTL_LISTING_H
#define TOOLS_CACCTL_LISTING_H

#include "tools/cacctl/session.h"
#include "tools/cli/table.h"

struct listing {
    struct session *session;
    const struct column *columns;
    size_t n_columns;
    bool begun;
    struct table *table; /* NULL under --json */
};

/* Comes before each row. Nothing is printed until the first, so a failure can stand alone. */
void listing_begin_row(struct listing *listing);

/* Returns the exit status. An array that was cut short gets the failure as its last element. */
int listing_end(struct listing *listing, int status);

#endif
