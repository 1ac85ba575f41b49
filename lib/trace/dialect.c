#include "lib/trace/dialect.h"

#include <string.h>

#include "lib/trace/number.h"

#define DIGITS "0123456789"

static bool starts_with_rrd_time(const char *text)
{
    size_t digits = strspn(text, DIGITS);

    return digits >= 9 && text[digits] == ':' && (!text[digits + 1] || text[digits + 1] == ' ');
}

static enum dialect dialect_of(const char *line)
{
    line += strspn(line, " ");
    if (starts_with_rrd_time(line))
        return strstr(line, "e+") || strstr(line, "e-") || strstr(line, "nan") ? DIALECT_RRDTOOL
                                                                               : DIALECT_NONE;
    if (!is_digit(*line) || strchr(line, '\t'))
        return DIALECT_NONE;
    if (strstr(line, " ethertype "))
        return DIALECT_TCPDUMP_E;
    return strstr(line, " > ") && (strstr(line, " IP ") || strstr(line, " IP6 ")) ? DIALECT_TCPDUMP
                                                                                  : DIALECT_NONE;
}

enum dialect guess_dialect(char *const *lines, size_t n)
{
    size_t votes[DIALECT_RRDTOOL + 1] = {0};

    for (size_t i = 0; i < n; i++)
        votes[dialect_of(lines[i])]++;
    for (enum dialect dialect = DIALECT_TCPDUMP; dialect <= DIALECT_RRDTOOL; dialect++)
        if (3 * votes[dialect] > n)
            return dialect;
    return DIALECT_NONE;
}

/* Leaves the time, and the number after the first "length". */
static void adapt_tcpdump(struct row *row)
{
    size_t k = 1;

    while (k + 1 < row->n && strcmp(row->cells[k], "length") != 0)
        k++;
    if (k + 1 >= row->n) {
        row->n = row->n > 0;
        return;
    }
    char *length = row->cells[k + 1];
    length[strspn(length, DIGITS)] = '\0';
    row->cells[1] = length;
    row->n = 2;
}

/* A colon follows each time, and the header has no name for them. */
static void adapt_rrdtool(struct row *row)
{
    static char time[] = "time";

    if (!row->n || row->n == MAX_COLUMNS)
        return;
    if (starts_with_rrd_time(row->cells[0])) {
        row->cells[0][strspn(row->cells[0], DIGITS)] = '\0';
        return;
    }
    memmove(row->cells + 1, row->cells, row->n++ * sizeof *row->cells);
    row->cells[0] = time;
}

void adapt_row(enum dialect dialect, struct row *row)
{
    if (is_tcpdump(dialect))
        adapt_tcpdump(row);
    else if (dialect == DIALECT_RRDTOOL)
        adapt_rrdtool(row);
}
