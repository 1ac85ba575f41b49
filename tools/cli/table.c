#include "tools/cli/table.h"

#include <locale.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"

#define GAP 2                  /* spaces between columns */
#define BLOCK_BYTES (1U << 20) /* of text held before it is printed, which bounds the memory */

struct cell {
    size_t length; /* bytes */
    size_t width;  /* columns of a terminal */
};

struct table {
    FILE *out;
    const struct column *columns;
    size_t n_columns;
    size_t *widths;
    locale_t utf8; /* loaded for the first character beyond ASCII */

    /* The block that is not printed yet: its cells, and their text end to end. */
    struct cell *cells;
    size_t n_cells, cells_capacity;
    char *text;
    size_t text_length, text_capacity;
};

/* wcwidth() knows only the thread's locale, and the user's may not be UTF-8. */
static size_t character_width(struct table *table, uint32_t character)
{
    if (character < 0x80)
        return 1;
    if (!table->utf8)
        table->utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
    locale_t before = uselocale(table->utf8);
    int width = wcwidth((wchar_t)character);
    uselocale(before);
    return width < 0 ? 1 : (size_t)width;
}

static size_t display_width(struct table *table, const char *text, size_t length)
{
    size_t width = 0;
    size_t size;
    uint32_t character;

    for (size_t i = 0; (size = utf8_decode(text + i, length - i, &character)) != 0; i += size)
        width += character_width(table, character);
    return width;
}

/* Padding is printed only when text follows it, so no line ends in spaces. */
static const char *print_row(const struct table *table, const struct cell *cells, size_t n_cells,
                             const char *text)
{
    size_t owed = 0;

    for (size_t i = 0; i < n_cells; i++) {
        size_t padding = table->widths[i] - cells[i].width;
        size_t before = table->columns[i].alignment == ALIGN_RIGHT ? padding : 0;

        owed += before;
        if (cells[i].length) {
            for (; owed; owed--)
                putc_unlocked(' ', table->out);
            fwrite(text, 1, cells[i].length, table->out);
        }
        owed += padding - before + GAP;
        text += cells[i].length;
    }
    fputc('\n', table->out);
    return text;
}

static void print_block(struct table *table)
{
    const char *text = table->text;

    for (size_t i = 0; i < table->n_cells; i++) {
        size_t *width = &table->widths[i % table->n_columns];
        if (*width < table->cells[i].width)
            *width = table->cells[i].width;
    }
    for (size_t i = 0; i < table->n_cells; i += table->n_columns) {
        size_t left = table->n_cells - i;
        text = print_row(table, table->cells + i, left < table->n_columns ? left : table->n_columns,
                         text);
    }
    table->n_cells = 0;
    table->text_length = 0;
}

struct table *table_begin(FILE *out, const struct column *columns, size_t n_columns)
{
    struct table *table = xcalloc(1, sizeof *table);

    table->out = out;
    table->columns = columns;
    table->n_columns = n_columns;
    table->widths = xcalloc(n_columns, sizeof *table->widths);
    for (size_t i = 0; i < n_columns && columns[i].heading; i++)
        table_bytes(table, columns[i].heading, strlen(columns[i].heading));
    return table;
}

void table_end(struct table *table)
{
    print_block(table);
    if (table->utf8)
        freelocale(table->utf8);
    free(table->widths);
    free(table->cells);
    free(table->text);
    free(table);
}

void table_append(struct table *table, const char *bytes, size_t length)
{
    struct shown safe = shown_bytes(bytes, length);
    size_t size = strlen(safe.text);
    struct cell *cell = &table->cells[table->n_cells - 1];

    table->text = xgrow(table->text, table->text_length + size, &table->text_capacity, 1);
    memcpy(table->text + table->text_length, safe.text, size);
    table->text_length += size;
    cell->length += size;
    cell->width += display_width(table, safe.text, size);
}

void table_bytes(struct table *table, const char *bytes, size_t length)
{
    size_t held = table->text_length + table->n_cells * sizeof *table->cells;

    if (held >= BLOCK_BYTES && table->n_cells % table->n_columns == 0)
        print_block(table);
    table->cells =
        xgrow(table->cells, table->n_cells, &table->cells_capacity, sizeof *table->cells);
    table->cells[table->n_cells++] = (struct cell){0};
    table_append(table, bytes, length);
}

void table_cell(struct table *table, const char *format, ...)
{
    char text[sizeof(struct shown) + 1]; /* enough for shown() to mark what it cuts */
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    table_bytes(table, text, strlen(text));
}
