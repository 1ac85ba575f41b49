/* The first rows of a table, from which the rest is understood: its header and columns. */
#ifndef LIB_TRACE_SHEET_H
#define LIB_TRACE_SHEET_H

#include "lib/trace/dialect.h"
#include "lib/trace/lines.h"

struct column {
    char *name; /* empty if there is no header */
    enum cell_type type;
};

struct sheet {
    char separator;
    enum dialect dialect;
    struct row *rows; /* from the first that holds data, less comments and what --filter drops */
    size_t n_rows;
    size_t n_titles; /* lines before that one, the header among them */
    bool has_header;
    uint64_t header_line;
    struct column columns[MAX_COLUMNS];
    int n_columns;

    /* What owns the rows' memory. */
    char **texts;
    struct row *all; /* the titles come first */
    size_t n_all;
};

/* Call sheet_clear() either way. */
bool sheet_read(struct sheet *sheet, struct reader *reader, struct lines *lines);
void sheet_clear(struct sheet *sheet);

/* Cuts a later line in place, as split_row() does. False for a comment, or if `filter` drops it. */
bool sheet_split(const struct sheet *sheet, const char *filter, char *text, struct row *row);

/* Such as "column 2 ('In')". */
struct shown column_title(const struct sheet *sheet, int column);

#endif
