/*
 * Aligned columns for a terminal. Cells are added left to right and row by row, and every one goes
 * through shown(). A long table is printed a block at a time, so its memory is bounded; a column
 * can then widen from one block to the next.
 */
#ifndef TOOLS_CLI_TABLE_H
#define TOOLS_CLI_TABLE_H

#include <stdio.h>

enum alignment {
    ALIGN_LEFT,
    ALIGN_RIGHT,
};

struct column {
    const char *heading; /* NULL in every column for a table without headings */
    enum alignment alignment;
};

struct table;

/* `columns` must last until table_end(), which prints what is left and frees the table. */
struct table *table_begin(FILE *out, const struct column *columns, size_t n_columns);
void table_end(struct table *table);

void table_cell(struct table *table, const char *format, ...) __attribute__((format(printf, 2, 3)));
void table_bytes(struct table *table, const char *bytes, size_t length);

/* Adds to the cell before, which can so grow longer than shown() allows. */
void table_append(struct table *table, const char *bytes, size_t length);

#endif
