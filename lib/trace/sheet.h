/* The first rows of a table, from which the rest is understood: its header and columns. */
#ifndef LIB_TRACE_SHEET_H
#define LIB_TRACE_SHEET_H

#include "lib/trace/cells.h"
#include "lib/trace/lines.h"

struct column {
    char *name; /* empty if there is no header */
    enum cell_type type;
};

struct sheet {
    char separator;
    struct row *rows; /* without comments, from the first that holds data */
    size_t n_rows;
    size_t n_titles; /* lines before that one, the header among them */
    bool has_header;
    uint64_t line_with_unit; /* a title that names a unit of data, or 0 */
    struct column columns[MAX_COLUMNS];
    int n_columns;

    /* What owns the rows' memory. */
    char **texts;
    struct row *all;
    size_t n_all;
};

/* Call sheet_clear() either way. */
bool sheet_read(struct sheet *sheet, struct reader *reader, struct lines *lines);
void sheet_clear(struct sheet *sheet);

/* Such as "column 2 ('In')". */
struct shown column_title(const struct sheet *sheet, int column);

#endif
