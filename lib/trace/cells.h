/* Cutting a line of a table into cells. */
#ifndef LIB_TRACE_CELLS_H
#define LIB_TRACE_CELLS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MAX_COLUMNS 256
#define ONE_COLUMN '\n' /* as a separator, since no line holds it */

struct row {
    uint64_t line;
    size_t n; /* up to the last cell that is not empty */
    char **cells;
};

/*
 * Cuts `text` in place, into row->cells, which has room for MAX_COLUMNS; any more are left out.
 * Cells lose their quotes and outer blanks. The separator ' ' is any run of blanks, but for those
 * within a date or before a unit.
 */
void split_row(char *text, char separator, struct row *row);

static inline const char *cell_of(const struct row *row, int column)
{
    return column >= 0 && (size_t)column < row->n ? row->cells[column] : "";
}

bool is_comment(const char *text);

/* Of a number, it has no unit or one of data or time. */
enum cell_type {
    CELL_MISSING,
    CELL_NUMBER,
    CELL_STAMP,
    CELL_PICTURE,
    CELL_WORD,
    CELL_TYPES
};

enum cell_type cell_type(const char *text);

/* The separator of a table, from its first lines. */
char guess_separator(char *const *lines, size_t n, char decimal);

#endif
