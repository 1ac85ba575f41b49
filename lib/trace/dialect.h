/* Tools whose output is nearly a table. */
#ifndef LIB_TRACE_DIALECT_H
#define LIB_TRACE_DIALECT_H

#include "lib/trace/cells.h"

enum dialect {
    DIALECT_NONE,
    DIALECT_TCPDUMP,   /* whose lengths leave out the headers */
    DIALECT_TCPDUMP_E, /* with -e, whose first length is that on the wire */
    DIALECT_RRDTOOL,   /* of `rrdtool fetch` */
};

static inline bool is_tcpdump(enum dialect dialect)
{
    return dialect == DIALECT_TCPDUMP || dialect == DIALECT_TCPDUMP_E;
}

enum dialect guess_dialect(char *const *lines, size_t n);

/* Turns the cells of a line that was cut at its blanks into those of a table. */
void adapt_row(enum dialect dialect, struct row *row);

#endif
