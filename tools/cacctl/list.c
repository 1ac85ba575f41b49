/* The list command: the reservations that are held, printed a page at a time as they arrive. */
#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/units.h"
#include "tools/cacctl/commands.h"
#include "tools/cacctl/exchange.h"

static const struct column columns[] = {
    {"ID", ALIGN_LEFT},          {"OWNER", ALIGN_LEFT},     {"CLASS", ALIGN_LEFT},
    {"COUNT", ALIGN_RIGHT},      {"LEASE", ALIGN_RIGHT},    {"AGE", ALIGN_RIGHT},
    {"PRECEDENCE", ALIGN_RIGHT}, {"FALLBACK", ALIGN_RIGHT}, {"MADE BY", ALIGN_LEFT},
    {"LINKS", ALIGN_LEFT},
};

static void append(struct table *table, const char *text)
{
    table_append(table, text, strlen(text));
}

/* Such as "camera at 1.5 Mbit/s from cam-3", and the count. */
static void add_traffic(struct table *table, const struct cac_held_stream *stream)
{
    table_text(table, stream->class_name);
    if (stream->rate) {
        append(table, " at ");
        append(table, format_rate((double)stream->rate).text);
    }
    if (stream->source.length > 0) {
        append(table, " from ");
        table_append(table, stream->source.data, stream->source.length);
    }
    table_cell(table, "%" PRIu32, stream->count);
}

static void add_path(struct table *table, const struct cac_held_stream *stream)
{
    table_bytes(table, "", 0);
    for (size_t i = 0; i < stream->n_links; i++) {
        append(table, i ? " " : "");
        table_append(table, stream->links[i].data, stream->links[i].length);
    }
}

static void add_blanks(struct table *table, size_t count)
{
    for (size_t i = 0; i < count; i++)
        table_bytes(table, "", 0);
}

/* For a number whose 0 means none. */
static void add_optional(struct table *table, size_t value)
{
    if (value)
        table_cell(table, "%zu", value);
    else
        table_cell(table, "-");
}

/* Each further stream has a row of its own, with only its traffic and path. */
static void add_rows(struct table *table, const struct cac_reservation *reservation)
{
    table_text(table, reservation->id);
    table_text(table, reservation->owner);
    add_traffic(table, reservation->streams[0]);
    table_cell(table, "%s",
               reservation->lease_ms ? format_time(reservation->lease_left_ms / 1000.0).text : "-");
    table_cell(table, "%s",
               isfinite(reservation->age) ? format_time(floor(reservation->age)).text : "-");
    add_optional(table, reservation->precedence);
    add_optional(table, reservation->choice);
    table_text(table, reservation->made_by);
    add_path(table, reservation->streams[0]);
    for (size_t i = 1; i < reservation->n_streams; i++) {
        add_blanks(table, 2);
        add_traffic(table, reservation->streams[i]);
        add_blanks(table, 5);
        add_path(table, reservation->streams[i]);
    }
}

static bool list_reservation(const struct cac_reservation *reservation, void *context)
{
    struct listing *listing = context;

    listing_begin_row(listing);
    if (listing->table)
        add_rows(listing->table, reservation);
    else
        write_reservation(&listing->exchange->json, reservation);
    return !ferror(stdout);
}

static int list(struct exchange *exchange)
{
    struct listing listing = {exchange, columns, .n_columns = COUNT_OF(columns)};
    int status = cac_list(exchange->cac, cli_value(exchange->call, "link"),
                          cli_value(exchange->call, "owner"), list_reservation, &listing);

    return listing_end(&listing, status);
}

int run_list(const struct cli_call *call)
{
    if (!option_not_empty(call, "link") || !option_not_empty(call, "owner"))
        return EXIT_BAD_INPUT;
    return exchange_run(call, TIMEOUT_SHORT, list, NULL);
}
