/* The owners command: what each owner holds, beside its quotas. */
#include <inttypes.h>
#include <math.h>

#include "lib/base/memory.h"
#include "lib/base/units.h"
#include "tools/cacctl/commands.h"
#include "tools/cacctl/exchange.h"

static const struct column columns[] = {
    {"OWNER", ALIGN_LEFT}, {"RESERVATIONS", ALIGN_RIGHT}, {"QUOTA", ALIGN_RIGHT},
    {"RATE", ALIGN_RIGHT}, {"QUOTA", ALIGN_RIGHT},
};

static void add_row(struct table *table, const struct cac_owner *owner)
{
    table_text(table, owner->name);
    table_cell(table, "%" PRIu64, owner->reservations);
    if (owner->max_reservations == CAC_NO_QUOTA)
        table_cell(table, "-");
    else
        table_cell(table, "%" PRIu64, owner->max_reservations);
    table_cell(table, "%s", format_rate(owner->rate).text);
    table_cell(table, "%s", isfinite(owner->max_rate) ? format_rate(owner->max_rate).text : "-");
}

static void write_owner(struct json *json, const struct cac_owner *owner)
{
    json_begin_object(json, NULL);
    json_text(json, "name", owner->name);
    json_count(json, "reservations", owner->reservations);
    json_number(json, "rate", owner->rate);
    if (owner->max_reservations == CAC_NO_QUOTA)
        json_null(json, "max_reservations");
    else
        json_count(json, "max_reservations", owner->max_reservations);
    json_number(json, "max_rate", owner->max_rate);
    json_end_object(json);
}

static bool list_owner(const struct cac_owner *owner, void *context)
{
    struct listing *listing = context;

    listing_begin_row(listing);
    if (listing->table)
        add_row(listing->table, owner);
    else
        write_owner(&listing->exchange->json, owner);
    return !ferror(stdout);
}

static int show_owners(struct exchange *exchange)
{
    struct listing listing = {exchange, columns, .n_columns = COUNT_OF(columns)};

    return listing_end(&listing, cac_owners(exchange->cac, list_owner, &listing));
}

int run_owners(const struct cli_call *call)
{
    return exchange_run(call, TIMEOUT_SHORT, show_owners, NULL);
}
