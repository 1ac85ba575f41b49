/* The list command: the reservations that are held, printed a page at a time as they arrive. */
#include <inttypes.h>

#include "lib/base/memory.h"
#include "lib/base/units.h"
#include "tools/cacctl/commands.h"
#include "tools/cacctl/exchange.h"

static const struct column columns[] = {
    {"ID", ALIGN_LEFT},     {"OWNER", ALIGN_LEFT},   {"CLASS", ALIGN_LEFT}, {"COUNT", ALIGN_RIGHT},
    {"LEASE", ALIGN_RIGHT}, {"MADE BY", ALIGN_LEFT}, {"LINKS", ALIGN_LEFT},
};

static void add_text(struct table *table, struct cac_text text)
{
    if (text.length)
        table_bytes(table, text.data, text.length);
    else
        table_bytes(table, "-", 1);
}

static void add_row(struct table *table, const struct cac_reservation *reservation)
{
    add_text(table, reservation->id);
    add_text(table, reservation->owner);
    add_text(table, reservation->class_name);
    table_cell(table, "%" PRIu32, reservation->count);
    table_cell(table, "%s",
               reservation->lease_ms ? format_time(reservation->lease_left_ms / 1000.0).text : "-");
    add_text(table, reservation->made_by);
    table_bytes(table, "", 0);
    for (size_t i = 0; i < reservation->n_links; i++) {
        if (i)
            table_append(table, " ", 1);
        table_append(table, reservation->links[i].data, reservation->links[i].length);
    }
}

static void write_reservation(struct json *json, const struct cac_reservation *reservation)
{
    json_begin_object(json, NULL);
    json_text(json, "id", reservation->id);
    json_text(json, "owner", reservation->owner);
    json_text(json, "class", reservation->class_name);
    json_count(json, "count", reservation->count);
    json_begin_array(json, "links");
    for (size_t i = 0; i < reservation->n_links; i++)
        json_text(json, NULL, reservation->links[i]);
    json_end_array(json);
    if (reservation->lease_ms) {
        json_number(json, "lease", reservation->lease_left_ms / 1000.0);
        json_number(json, "lease_length", reservation->lease_ms / 1000.0);
    } else {
        json_null(json, "lease");
        json_null(json, "lease_length");
    }
    json_text(json, "made_by", reservation->made_by);
    json_end_object(json);
}

static bool list_reservation(const struct cac_reservation *reservation, void *context)
{
    struct listing *listing = context;

    listing_begin_row(listing);
    if (listing->table)
        add_row(listing->table, reservation);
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
