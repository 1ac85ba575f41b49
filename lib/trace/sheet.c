#include "lib/trace/sheet.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/trace/label.h"
#include "lib/trace/number.h"

#define SHEET_ROWS 2000
#define FILTERED_ROWS 200 /* sought beyond those, if --filter leaves fewer */
#define MOST_LINES (SHEET_ROWS + FILTERED_ROWS)
#define SHEET_BYTES (2 << 20)
#define TYPED_ROWS 200
#define SHOWN_NAME 48

static void read_lines(struct sheet *sheet, struct lines *lines)
{
    const char *text;

    sheet->texts = xcalloc(MOST_LINES, sizeof *sheet->texts);
    sheet->all = xcalloc(MOST_LINES, sizeof *sheet->all);
    for (size_t bytes = 0;
         sheet->n_all < SHEET_ROWS && bytes < SHEET_BYTES && (text = lines_next(lines));) {
        bytes += strlen(text);
        sheet->all[sheet->n_all].line = lines_number(lines);
        sheet->texts[sheet->n_all++] = xstrdup(text);
    }
}

static void keep_cells(struct row *row)
{
    char **cells = xcalloc(row->n + 1, sizeof *cells);

    row->cells = memcpy(cells, row->cells, row->n * sizeof *cells);
}

/* A comment is cut up too, without its mark, since it may be the header. */
static void split_lines(struct sheet *sheet, bool *comments)
{
    char *cells[MAX_COLUMNS];

    for (size_t i = 0; i < sheet->n_all; i++) {
        struct row *row = &sheet->all[i];
        char *text = sheet->texts[i];

        comments[i] = is_comment(text);
        if (comments[i] && text[1] != sheet->separator)
            text += strspn(text, " \t#%/");
        row->cells = cells;
        split_row(text, sheet->separator, row);
        adapt_row(sheet->dialect, row);
        keep_cells(row);
    }
}

/* Each column is of the type that most of its cells have, in rows that hold a number or a time. */
static void type_columns(struct sheet *sheet, const bool *comments)
{
    unsigned(*counts)[CELL_TYPES] = xcalloc(MAX_COLUMNS, sizeof *counts);
    size_t stride = sheet->n_all / TYPED_ROWS | 1, voters = 0;
    size_t widths[MAX_COLUMNS + 1] = {0};

    for (size_t i = 0; i < sheet->n_all; i += stride) {
        size_t last_first = sheet->n_all - 1 - i;
        const struct row *row = &sheet->all[last_first];
        enum cell_type types[MAX_COLUMNS];
        bool data = false;

        for (size_t k = 0; k < row->n && !comments[last_first]; k++) {
            types[k] = cell_type(row->cells[k]);
            data |= types[k] == CELL_NUMBER || types[k] == CELL_STAMP;
        }
        for (size_t k = 0; data && k < row->n; k++)
            counts[k][types[k]]++;
        widths[row->n] += data;
        voters += data;
    }
    for (size_t k = MAX_COLUMNS, reach = 0; k > 0 && !sheet->n_columns; k--)
        if ((reach += widths[k]) > voters / 5)
            sheet->n_columns = (int)k;
    for (int k = 0; k < sheet->n_columns; k++) {
        counts[k][CELL_MISSING] = 0;
        for (enum cell_type type = CELL_NUMBER; type < CELL_TYPES; type++)
            if (counts[k][type] > counts[k][sheet->columns[k].type])
                sheet->columns[k].type = type;
    }
    free(counts);
}

static bool holds_data(const struct sheet *sheet, const struct row *row)
{
    int found = 0, wanted = 0;

    for (int k = 0; k < sheet->n_columns; k++) {
        enum cell_type type = sheet->columns[k].type, here = cell_type(cell_of(row, k));
        if (type != CELL_NUMBER && type != CELL_STAMP)
            continue;
        if (here != type && (type == CELL_STAMP || (here != CELL_MISSING && !found)))
            return false;
        found += here == type;
        wanted++;
    }
    return found && (found > 1 || wanted == 1 || sheet->separator != ' ');
}

/* Between blanks a header has a word for each column. Elsewhere it may name empty ones too. */
static bool may_be_header(const struct sheet *sheet, const struct row *row)
{
    size_t width = (size_t)sheet->n_columns;
    bool lettered = false;

    for (size_t k = 0; k < row->n; k++)
        for (const char *c = row->cells[k]; *c; c++)
            lettered |= is_letter(*c);
    return lettered && (sheet->separator == ' ' ? row->n == width : row->n >= width);
}

static bool holds_only_units(const struct row *row)
{
    for (size_t k = 0; k < row->n; k++) {
        const char *cell = row->cells[k];
        if (*cell && !strchr("([", *cell) && !unit_of_word(cell).bits && !time_unit_of_word(cell))
            return false;
    }
    return true;
}

static bool names_every_column(const struct row *row)
{
    for (size_t k = 0; k < row->n; k++) {
        if (!*row->cells[k])
            return false;
    }
    return true;
}

/* A row of units, known or not, adds to the names above it. */
static bool adds_to(const struct row *header, const struct row *row)
{
    return header && header + 1 == row &&
           (holds_only_units(row) || (names_every_column(header) && !names_every_column(row)));
}

static void name_columns(struct sheet *sheet, const bool *comments)
{
    const struct row *header = NULL, *above = NULL, none = {0};

    for (size_t i = 0; i < sheet->n_titles; i++) {
        const struct row *row = &sheet->all[i];
        if (!may_be_header(sheet, row) || (comments[i] && header && !comments[header - sheet->all]))
            continue;
        above = adds_to(header, row) ? header : NULL;
        header = row;
    }
    if (is_tcpdump(sheet->dialect)) {
        sheet->n_columns = 2;
        sheet->columns[0].name = xstrdup("time");
        sheet->columns[1].name = xstrdup("length");
        return;
    }
    sheet->has_header = header;
    sheet->header_line = header ? header->line : 0;
    if (header && header->n > (size_t)sheet->n_columns)
        sheet->n_columns = (int)header->n;
    for (int k = 0; k < sheet->n_columns; k++) {
        const char *name = cell_of(header ? header : &none, k);
        sheet->columns[k].name = above && *name ? xasprintf("%s (%s)", cell_of(above, k), name)
                                                : xstrdup(above ? cell_of(above, k) : name);
    }
}

static bool passes(const char *filter, const struct row *row)
{
    for (size_t k = 0; filter && k < row->n; k++)
        if (strcmp(row->cells[k], filter) == 0)
            return true;
    return !filter;
}

bool sheet_split(const struct sheet *sheet, const char *filter, char *text, struct row *row)
{
    if (is_comment(text))
        return false;
    split_row(text, sheet->separator, row);
    adapt_row(sheet->dialect, row);
    return passes(filter, row);
}

/* The series that --filter asks for may come after all the rows of another. */
static bool gather_rows(struct sheet *sheet, struct reader *reader, struct lines *lines,
                        const bool *comments)
{
    const char *filter = reader->options->filter, *line;
    char *cells[MAX_COLUMNS];

    sheet->rows = xcalloc(MOST_LINES, sizeof *sheet->rows);
    for (size_t i = sheet->n_titles; i < sheet->n_all; i++)
        if (!comments[i] && passes(filter, &sheet->all[i]))
            sheet->rows[sheet->n_rows++] = sheet->all[i];
    while (filter && sheet->n_rows < FILTERED_ROWS && (line = lines_next(lines))) {
        struct row row = {.line = lines_number(lines), .cells = cells};
        char *text = xstrdup(line);
        if (!sheet_split(sheet, filter, text, &row)) {
            free(text);
            continue;
        }
        keep_cells(&row);
        sheet->texts[sheet->n_all] = text;
        sheet->all[sheet->n_all++] = sheet->rows[sheet->n_rows++] = row;
    }
    if (lines_failed(lines))
        return false;
    return sheet->n_rows ||
           refuse(reader,
                  "in a table, --filter keeps the rows with a cell '%s', and there are none",
                  shown(filter ? filter : "").text);
}

static bool check_text(const struct sheet *sheet, struct reader *reader)
{
    for (size_t i = 0; i < sheet->n_all && !reader->options->format; i++)
        if (strcmp(sheet->texts[i], "{") == 0)
            return refuse_at(reader, sheet->all[i].line,
                             "JSON starts here; give --format iperf3 to skip the lines before");
    return !(is_tcpdump(sheet->dialect) && reader->options->filter) ||
           refuse(reader, "--filter needs the capture itself, and this is tcpdump's text");
}

bool sheet_read(struct sheet *sheet, struct reader *reader, struct lines *lines)
{
    const struct trace_options *options = reader->options;
    bool comments[SHEET_ROWS] = {0};

    *sheet = (struct sheet){0};
    read_lines(sheet, lines);
    if (!options->separator)
        sheet->dialect = guess_dialect(sheet->texts, sheet->n_all);
    if (lines_failed(lines) || !check_text(sheet, reader))
        return false;
    sheet->separator = sheet->dialect ? ' ' : options->separator;
    if (!sheet->separator)
        sheet->separator = guess_separator(sheet->texts, sheet->n_all, options->decimal);
    split_lines(sheet, comments);
    type_columns(sheet, comments);
    while (sheet->n_titles < sheet->n_all &&
           (comments[sheet->n_titles] || !holds_data(sheet, &sheet->all[sheet->n_titles])))
        sheet->n_titles++;
    if (sheet->n_titles == sheet->n_all)
        return refuse(reader,
                      "no rows of numbers%s. Give a capture, iperf3's JSON, or a table "
                      "(--separator says what parts its columns). Export values unformatted, and "
                      "from ffprobe with -of csv",
                      sheet->n_all == SHEET_ROWS ? " in the first 2000 lines" : "");
    name_columns(sheet, comments);
    return gather_rows(sheet, reader, lines, comments);
}

void sheet_clear(struct sheet *sheet)
{
    for (size_t i = 0; i < sheet->n_all; i++) {
        free(sheet->texts[i]);
        free(sheet->all[i].cells);
    }
    for (int k = 0; k < sheet->n_columns; k++)
        free(sheet->columns[k].name);
    free(sheet->texts);
    free(sheet->all);
    free(sheet->rows);
}

struct shown column_title(const struct sheet *sheet, int column)
{
    const char *name = sheet->columns[column].name;
    size_t length = strnlen(name, SHOWN_NAME);
    struct shown title;

    while (length && (name[length] & 0xc0) == 0x80)
        length--;
    if (length)
        snprintf(title.text, sizeof title.text, "column %d ('%.256s%s')", column + 1,
                 shown_bytes(name, length).text, name[length] ? "..." : "");
    else
        snprintf(title.text, sizeof title.text, "column %d", column + 1);
    return title;
}
