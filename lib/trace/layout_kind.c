/*
 * Works out how to read a table's chosen columns: the decimal mark, the unit of time, and whether
 * the rows are counts, rates, a cumulative counter, packets or video frames.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/units.h"
#include "lib/trace/counter_wrap.h"
#include "lib/trace/layout.h"
#include "lib/trace/number.h"
#include "lib/trace/samples.h"

#define DAY 86400

/* Bytes in the largest IP packet. A column with larger values holds no packet lengths. */
#define LARGEST_PACKET 65535

static struct decimal_marks marks_of(const struct preview *preview, int column)
{
    struct decimal_marks marks = {0};

    for (size_t i = 0; i < preview->n_rows; i++)
        decimal_marks_add(&marks, cell_of(&preview->rows[i], column));
    return marks;
}

static bool choose_decimal(struct reader *reader, const struct preview *preview, int column,
                           char *decimal)
{
    struct decimal_marks marks = marks_of(preview, column);

    *decimal = reader->options->decimal;
    if (!*decimal)
        *decimal = decimal_mark_of(&marks);
    for (int k = 0; !*decimal && k < preview->n_columns; k++) {
        struct decimal_marks other = marks_of(preview, k);
        if (preview->columns[k].type == CELL_NUMBER && (other.point || other.comma))
            *decimal = decimal_mark_of(&other);
    }
    /* Where commas part the columns, the point is the decimal mark. */
    if (!*decimal && (!marks.doubtful || (preview->separator == ',' && marks.doubtful_mark == '.')))
        *decimal = '.';
    return *decimal || refuse(reader,
                              "'%s' in %s can be read in two ways; give --decimal point or "
                              "--decimal comma",
                              shown(marks.example).text, column_title(preview, column).text);
}

/* The unit in which the number is a time from 1973 to 2286, or 0. */
static double epoch_unit(long double time)
{
    static const double units[] = {1, 1e-3, 1e-6, 1e-9};

    for (size_t i = 0; i < COUNT_OF(units); i++)
        if (time * units[i] >= 1e8 && time * units[i] < 1e10)
            return units[i];
    return 0;
}

/* Days since 1900, at a step that is whole minutes or seconds but no round part of a second. */
static bool are_serial_days(const struct trend *trend)
{
    double seconds = trend->step * DAY, thousandths = trend->step * 1000;

    return trend->first > 30000 && trend->first < 70000 && seconds > 0.99 && trend->step < 1 &&
           fabs(seconds - round(seconds)) < 0.005 * seconds &&
           fabs(thousandths - round(thousandths)) > 1e-3;
}

static double guess_time_unit(const struct reader *reader, const struct preview *preview,
                              struct layout *layout)
{
    struct trend trend = trend_of(preview, layout->time, layout->time_decimal);
    const char *name = preview->columns[layout->time].name;
    long double value;
    const char *own = scan_any_number(cell_of(preview->rows, layout->time), &value);
    double frame = reader->options->frame;

    if (own && time_unit_of_word(own))
        return time_unit_of_word(own);
    if (time_unit_of_label(name))
        return time_unit_of_label(name);
    if (epoch_unit(trend.first))
        return epoch_unit(trend.first);

    /* A longer step is likelier in a container's ticks, such as 512 or 1001. */
    if (layout->pictures)
        return trend.step < 1 ? 1 : trend.step >= 4 && trend.step <= 200 ? 1e-3 : 0;
    layout->serial_days = preview->has_header && are_serial_days(&trend);
    if (layout->serial_days)
        return DAY;
    if (fabs(frame * 1e3 - trend.step) < 1e-6)
        return 1e-3;
    bool usual = trend.step == 1 || trend.step == frame || fmod(trend.step, 60) == 0;
    return !trend.whole || usual ? 1 : 0;
}

static bool choose_time_unit(struct reader *reader, const struct preview *preview,
                             struct layout *layout)
{
    const char *first = cell_of(preview->rows, layout->time);
    struct timestamp stamp;

    if (layout->time == NO_COLUMN || preview->columns[layout->time].type != CELL_NUMBER)
        return true;
    layout->time_unit = reader->options->time_unit;

    /* 20240131130500 is no likely time since 1970 in any unit. */
    if (!layout->time_unit && strspn(first, "0123456789") >= 12 && strncmp(first, "20", 2) == 0 &&
        scan_timestamp(first, &stamp))
        return true;
    if (!choose_decimal(reader, preview, layout->time, &layout->time_decimal))
        return false;
    if (!layout->time_unit)
        layout->time_unit = guess_time_unit(reader, preview, layout);
    return layout->time_unit || refuse(reader,
                                       "the times in %s have no unit; give --time-unit s, ms, us "
                                       "or ns, or the length of a tick",
                                       column_title(preview, layout->time).text);
}

enum time_status time_of_row(const struct layout *layout, struct calendar *calendar,
                             const struct row *row, long double *seconds)
{
    const char *cell = cell_of(row, layout->time);
    struct timestamp stamp, clock;

    if (layout->time_unit) {
        const char *own = scan_number(cell, layout->time_decimal, seconds);
        double unit = own && *own ? time_unit_of_word(own) : layout->time_unit;
        if (!own || !unit || fabsl(*seconds) * unit > 1e12)
            return TIME_UNREADABLE;
        /* As a double, 0.001 is too coarse to multiply a time since 1970 by. */
        *seconds = *seconds * roundl(unit * 1e12L) / 1e12L;
        if (layout->serial_days)
            *seconds = roundl(*seconds);
        return TIME_OK;
    }
    if (!scan_timestamp(cell, &stamp))
        return TIME_UNREADABLE;
    if (layout->clock != NO_COLUMN) {
        if (!scan_timestamp(cell_of(row, layout->clock), &clock))
            return TIME_UNREADABLE;
        stamp.seconds = clock.seconds;
    }
    return calendar_seconds(calendar, &stamp, seconds);
}

/* What the first rows look like, in the order of time. */
struct row_stats {
    size_t steps, rose, fell, same; /* of the values; a counter's wrap is a rise */
    size_t on_grid, skips;          /* of the times */
    double step;
    long double largest;
    bool packet_sized;
};

/* Only for telling a counter from counts. Whether it really wrapped is judged later, by its rate.
 */
static bool looks_like_reset(long double before, long double now)
{
    return now < before && !(counter_if_wrapped(before, now) < 0x1p31L);
}

static struct row_stats stats_of(const struct preview *preview, const struct layout *layout,
                                 enum date_order order)
{
    double *steps = xcalloc(preview->n_rows, sizeof *steps);
    struct calendar calendar = {.given = order};
    struct row_stats stats = {.packet_sized = true};
    long double time = 0, value, time_before = 0, before = NAN;
    size_t n = 0;

    for (size_t i = 0; i < preview->n_rows; i++) {
        const struct row *row = &preview->rows[i];
        if ((layout->time != NO_COLUMN && time_of_row(layout, &calendar, row, &time) != TIME_OK) ||
            !scan_number(cell_of(row, layout->value), layout->decimal, &value))
            continue;
        stats.packet_sized &= value > 0 && value <= LARGEST_PACKET && value == floorl(value);
        stats.largest = fmaxl(stats.largest, value);
        if (!isnan(before)) {
            bool reset = time < time_before ? looks_like_reset(value, before)
                                            : looks_like_reset(before, value);
            stats.steps++;
            stats.same += value == before;
            stats.fell += reset;
            stats.rose += !reset && value != before;
            if (fabsl(time - time_before) >= 1e-9)
                steps[n++] = (double)fabsl(time - time_before);
        }
        before = value;
        time_before = time;
    }
    stats.step = usual_step(steps, n);
    for (size_t i = 0; i < n; i++) {
        stats.on_grid += fabs(steps[i] / stats.step - 1) <= 0.25;
        stats.skips += steps[i] > 1.5 * stats.step;
    }
    free(steps);
    return stats;
}

static bool look_like_packets(const struct row_stats *stats, const char *name)
{
    if (label_has(name, "len length") || (label_has(name, "size") && label_has(name, "packet pkt")))
        return true;
    if (!stats->packet_sized || stats->step >= 1)
        return false;

    /* A voice codec keeps to a grid too, but with one size and with pauses. */
    return 10 * stats->on_grid < 7 * stats->steps ||
           (stats->skips && 10 * stats->same >= 9 * stats->steps);
}

static bool guess_kind(struct reader *reader, const struct preview *preview, struct layout *layout)
{
    const char *name = preview->columns[layout->value].name;
    struct row_stats stats = stats_of(preview, layout, reader->options->date_order);
    bool timed = layout->time != NO_COLUMN;
    bool named = (label_has(name, "counter cumulative") || strcasestr(name, "InOctets") ||
                  strcasestr(name, "OutOctets") || strstr(name, "_total")) &&
                 !label_has(name, "increase delta diff");
    bool rising = stats.rose >= 8 && 8 * stats.fell <= stats.rose &&
                  (20 * stats.fell <= stats.rose || stats.fell == 1);

    /* A 32-bit counter that wraps every few rows does not seem to rise, but fills its range. */
    bool fills = timed && stats.largest > 0.97 * 0x1p32 && stats.largest < 0x1p32 &&
                 stats.rose > 2 * stats.fell;

    layout->kind = KIND_COUNT;
    if (named ? 2 * stats.fell <= stats.rose && 5 * stats.fell <= stats.steps + 5 : rising && timed)
        layout->kind = KIND_COUNTER;
    else if (named || rising || fills)
        return refuse(reader,
                      "%s %s; give --kind counter if it is a running total, or else "
                      "--kind count",
                      column_title(preview, layout->value).text,
                      named    ? "is named like a counter but often falls"
                      : rising ? "keeps rising"
                               : "runs up to 2^32");
    else if (timed && look_like_packets(&stats, name))
        layout->kind = KIND_PACKETS;
    return true;
}

static bool choose_kind(struct reader *reader, const struct preview *preview, struct layout *layout)
{
    layout->kind = reader->options->kind;
    if (layout->kind == KIND_PACKETS && layout->time == NO_COLUMN)
        return refuse(reader, "packets need times; name their column with --time-column");
    if (layout->kind && layout->kind != KIND_RATE && layout->unit.is_rate && reader->options->unit)
        return refuse(reader, "--unit is a rate, which does not go with that --kind");
    if (!layout->kind && (layout->unit.is_rate || layout->pictures))
        layout->kind = layout->unit.is_rate ? KIND_RATE : KIND_VIDEO;
    return layout->kind || guess_kind(reader, preview, layout);
}

static void note_layout(struct reader *reader, const struct preview *preview,
                        const struct layout *layout, const char *source)
{
    static const char *const kinds[] = {
        [KIND_COUNT] = "a count for each frame", [KIND_RATE] = "rates",
        [KIND_COUNTER] = "a cumulative counter", [KIND_PACKETS] = "a list of packets",
        [KIND_VIDEO] = "a list of video frames",
    };
    bool rate = layout->kind == KIND_RATE;
    struct quantity size = rate ? format_rate(layout->unit.bits) : format_size(layout->unit.bits);
    char unit[128] = "with the unit that each has";

    if (layout->unit.bits == 8 || layout->unit.bits == 1)
        snprintf(size.text, sizeof size.text, "%s", layout->unit.bits == 8 ? "bytes" : "bits");
    if (source)
        snprintf(unit, sizeof unit, "in %s%s%s, %s", is_digit(size.text[0]) ? "units of " : "",
                 size.text,
                 layout->kind == KIND_COUNT        ? " per frame"
                 : rate && !is_digit(size.text[0]) ? " per second"
                                                   : "",
                 source);
    note(reader, "Read %s as %s%s", reader->name.text, kinds[layout->kind],
         reader->options->kind ? "" : " (--kind)");
    note(reader, "  values from %s, %s", column_title(preview, layout->value).text, unit);
    struct decimal_marks marks = marks_of(preview, layout->value);
    if (marks.doubtful || marks.comma)
        note(reader, "  the decimal mark is a %s (--decimal)",
             layout->decimal == ',' ? "comma" : "point");
    if (layout->time_unit)
        note(reader, "  times from %s, in units of %s (--time-unit)",
             column_title(preview, layout->time).text, format_time(layout->time_unit).text);
    else if (layout->time != NO_COLUMN)
        note(reader, "  times from %s%s%s", column_title(preview, layout->time).text,
             layout->clock == NO_COLUMN ? "" : " and ",
             layout->clock == NO_COLUMN ? "" : column_title(preview, layout->clock).text);
}

bool choose_interpretation(struct reader *reader, const struct preview *preview,
                           struct layout *layout)
{
    const char *source;

    if (!choose_decimal(reader, preview, layout->value, &layout->decimal) ||
        !choose_time_unit(reader, preview, layout) ||
        !choose_unit(reader, preview, layout, &source) || !choose_kind(reader, preview, layout))
        return false;
    note_layout(reader, preview, layout, source);
    return true;
}
