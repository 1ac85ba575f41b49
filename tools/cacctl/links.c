/* The commands that inspect links: links, link, and fit for a class's measured model. */
#include <inttypes.h>
#include <math.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "tools/cacctl/commands.h"
#include "tools/cacctl/exchange.h"
#include "tools/cacctl/queues.h"
#include "tools/cli/explain.h"

static const struct column link_columns[] = {
    {"LINK", ALIGN_LEFT},         {"STATE", ALIGN_LEFT}, {"CAPACITY", ALIGN_RIGHT},
    {"USED", ALIGN_RIGHT},        {"FULL", ALIGN_RIGHT}, {"MEAN", ALIGN_RIGHT},
    {"CONNECTIONS", ALIGN_RIGHT},
};

static const struct column class_columns[] = {
    {"CLASS", ALIGN_LEFT},      {"CONNECTIONS", ALIGN_RIGHT}, {"MEAN", ALIGN_RIGHT},
    {"EFFECTIVE", ALIGN_RIGHT}, {"PEAK", ALIGN_RIGHT},        {"ROOM", ALIGN_RIGHT},
    {"LIMITED BY", ALIGN_LEFT}, {"ADDITIVE", ALIGN_RIGHT},    {"MANY-SOURCES", ALIGN_RIGHT},
    {"SOURCE", ALIGN_LEFT},
};

static const struct column queued_class_columns[] = {
    {"CLASS", ALIGN_LEFT},      {"CONNECTIONS", ALIGN_RIGHT},   {"MEAN", ALIGN_RIGHT},
    {"EFFECTIVE", ALIGN_RIGHT}, {"PEAK", ALIGN_RIGHT},          {"ROOM", ALIGN_RIGHT},
    {"LIMITED BY", ALIGN_LEFT}, {"LIMITING QUEUE", ALIGN_LEFT}, {"OWN QUEUE", ALIGN_LEFT},
    {"SOURCE", ALIGN_LEFT},
};

static const struct column measured_columns[] = {
    {"MEASURED", ALIGN_LEFT}, {"SOURCE", ALIGN_LEFT},     {"AGE", ALIGN_RIGHT},
    {"FRAMES", ALIGN_RIGHT},  {"EFFECTIVE", ALIGN_RIGHT}, {"DECLARED", ALIGN_RIGHT},
    {"REMARK", ALIGN_LEFT},
};

static const struct column scalable_columns[] = {
    {"SCALABLE", ALIGN_LEFT},
    {"FROM", ALIGN_RIGHT},
    {"TO", ALIGN_RIGHT},
};

static const struct column source_columns[] = {
    {"LARGEST SOURCES", ALIGN_LEFT},
    {"CLASS", ALIGN_LEFT},
    {"COPIES", ALIGN_RIGHT},
    {"MEAN", ALIGN_RIGHT},
};

static const char *state_of(const struct cac_link_state *link)
{
    return link->overbooked ? "overbooked" : link->draining ? "draining" : "open";
}

static struct quantity rate(double bits_per_second)
{
    return isfinite(bits_per_second) ? format_rate(bits_per_second) : (struct quantity){"infinite"};
}

static double percent(const struct cac_link_state *link, double bits_per_second)
{
    return 100 * bits_per_second / link->capacity;
}

static void write_link_members(struct json *json, const struct cac_link_state *link)
{
    json_text(json, "name", link->name);
    json_string(json, "state", state_of(link));
    json_bool(json, "draining", link->draining);
    json_bool(json, "overbooked", link->overbooked);
    json_text(json, "policy", link->policy);
    json_number(json, "capacity", link->capacity);
    json_number(json, "buffer", link->buffer_bytes);
    json_number(json, "overflow", link->overflow);
    json_number(json, "used", link->used);
    json_number(json, "mean", link->mean);
    json_count(json, "connections", link->connections);
    json_count(json, "reservations", link->reservations);
    json_number(json, "mtu", link->mtu_bytes);
    json_number(json, "overhead", link->overhead_bytes);
    json_number(json, "jitter", link->jitter);
    json_number(json, "unmet_jitter", link->unmet_jitter);
    json_bool(json, "multicast", link->multicast);
    json_count(json, "sources", link->sources);
}

static void add_link_row(struct table *table, const struct cac_link_state *link)
{
    table_bytes(table, link->name.data, link->name.length);
    table_cell(table, "%s", state_of(link));
    table_cell(table, "%s", rate(link->capacity).text);
    table_cell(table, "%s", rate(link->used).text);
    table_cell(table, "%.1f%%", percent(link, link->used));
    table_cell(table, "%s", rate(link->mean).text);
    table_cell(table, "%" PRIu64, link->connections);
}

/* Indented under its link. */
static void add_queue_row(struct table *table, const struct cac_link_queue *queue)
{
    table_cell(table, "  ");
    table_append(table, queue->name.data, queue->name.length);
    table_cell(table, "%s", queue_state(queue));
    table_cell(table, "-");
    table_cell(table, "-");
    table_cell(table, "%.1f%%", 100 * queue->full);
    table_cell(table, "%s", rate(queue->mean).text);
    table_cell(table, "%" PRIu64, queue->connections);
}

static bool list_link(const struct cac_link_state *link, void *context)
{
    struct listing *listing = context;
    struct json *json = &listing->exchange->json;

    listing_begin_row(listing);
    if (listing->table) {
        add_link_row(listing->table, link);
        for (size_t i = 0; i < link->n_queues; i++) {
            if (link->queues[i]->reserved)
                add_queue_row(listing->table, link->queues[i]);
        }
    } else {
        json_begin_object(json, NULL);
        write_link_members(json, link);
        write_queues(json, link, false);
        json_end_object(json);
    }
    return !ferror(stdout);
}

static int show_links(struct exchange *exchange)
{
    struct listing listing = {exchange, link_columns, .n_columns = COUNT_OF(link_columns)};

    return listing_end(&listing, cac_links(exchange->cac, list_link, &listing));
}

int run_links(const struct cli_call *call)
{
    return exchange_run(call, TIMEOUT_SHORT, show_links, NULL);
}

static void write_class(struct json *json, const struct cac_class *class)
{
    json_begin_object(json, NULL);
    json_text(json, "name", class->name);
    json_count(json, "connections", class->connections);
    json_number(json, "mean", class->mean);
    json_number(json, "peak", class->peak);
    json_number(json, "effective_bandwidth", class->effective_bandwidth);
    json_count(json, "room", class->room);
    json_string(json, "limited_by", cac_reason_name(class->limited_by));
    json_text(json, "source", class->source);
    json_number(json, "age", class->age);
    json_number(json, "declared_effective_bandwidth", class->declared_bandwidth);
    json_bool(json, "background", class->background);
    if (!isnan(class->min_rate)) {
        json_begin_object(json, "scalable");
        json_number(json, "min", class->min_rate);
        json_number(json, "max", class->max_rate);
        json_end_object(json);
    }
    if (class->frame_us > 0) {
        json_number(json, "frame", class->frame_us / 1e6);
        json_count(json, "frames", class->frames);
        json_text(json, "remark", class->remark);
    }
    if (class->queue.length > 0) {
        json_text(json, "queue", class->queue);
        json_text(json, "limiting_queue", class->limiting_queue);
    } else {
        explain_rooms_json(json, class->room_additive, class->room_many_sources);
    }
    json_end_object(json);
}

static void write_source(struct json *json, const struct cac_source *source)
{
    json_begin_object(json, NULL);
    json_text(json, "source", source->name);
    json_text(json, "class", source->class_name);
    json_count(json, "copies", source->copies);
    json_number(json, "mean", source->mean);
    json_end_object(json);
}

static void write_link(struct json *json, const struct cac_link_state *link)
{
    json_begin_object(json, NULL);
    write_link_members(json, link);
    explain_overflow_json(json, link->estimated_overflow, link->time_scale);
    write_queues(json, link, true);
    json_begin_array(json, "classes");
    for (size_t i = 0; i < link->n_classes; i++)
        write_class(json, link->classes[i]);
    json_end_array(json);
    json_begin_array(json, "largest_sources");
    for (size_t i = 0; i < link->n_largest_sources; i++)
        write_source(json, link->largest_sources[i]);
    json_end_array(json);
    json_end_object(json);
}

static void add_class_row(struct table *table, const struct cac_class *class)
{
    table_bytes(table, class->name.data, class->name.length);
    table_cell(table, "%" PRIu64 "%s", class->connections,
               class->background ? " + background" : "");
    table_cell(table, "%s", rate(class->mean).text);
    table_cell(table, "%s", rate(class->effective_bandwidth).text);
    table_cell(table, "%s", rate(class->peak).text);
    table_cell(table, "%" PRIu64, class->room);
    table_cell(table, "%s", cac_reason_name(class->limited_by));
    if (class->queue.length > 0) {
        table_bytes(table, class->limiting_queue.data, class->limiting_queue.length);
        table_bytes(table, class->queue.data, class->queue.length);
    } else {
        table_cell(table, "%" PRIu64, class->room_additive);
        table_cell(table, "%s", explain_room(class->room_many_sources).text);
    }
    table_bytes(table, class->source.data, class->source.length);
}

static void add_measured_row(struct table *table, const struct cac_class *class)
{
    table_bytes(table, class->name.data, class->name.length);
    table_bytes(table, class->source.data, class->source.length);
    table_cell(table, "%s", isnan(class->age) ? "-" : format_time(round(class->age)).text);
    table_cell(table, "%" PRIu32, class->frames);
    table_cell(table, "%s", rate(class->effective_bandwidth).text);
    table_cell(table, "%s", rate(class->declared_bandwidth).text);
    table_bytes(table, class->remark.data, class->remark.length);
}

static void print_measured(const struct cac_link_state *link)
{
    struct table *table = NULL;

    for (size_t i = 0; i < link->n_classes; i++) {
        if (link->classes[i]->frame_us == 0)
            continue;
        if (!table) {
            putchar('\n');
            table = table_begin(stdout, measured_columns, COUNT_OF(measured_columns));
        }
        add_measured_row(table, link->classes[i]);
    }
    if (table)
        table_end(table);
}

static void print_scalable(const struct cac_link_state *link)
{
    struct table *table = NULL;

    for (size_t i = 0; i < link->n_classes; i++) {
        const struct cac_class *class = link->classes[i];

        if (isnan(class->min_rate))
            continue;
        if (!table) {
            putchar('\n');
            table = table_begin(stdout, scalable_columns, COUNT_OF(scalable_columns));
        }
        table_text(table, class->name);
        table_cell(table, "%s", format_at_least(format_rate, class->min_rate).text);
        table_cell(table, "%s", format_at_most(format_rate, class->max_rate).text);
    }
    if (table)
        table_end(table);
}

static void print_sources(const struct cac_link_state *link)
{
    if (link->n_largest_sources == 0)
        return;
    putchar('\n');
    struct table *table = table_begin(stdout, source_columns, COUNT_OF(source_columns));
    for (size_t i = 0; i < link->n_largest_sources; i++) {
        const struct cac_source *source = link->largest_sources[i];

        table_text(table, source->name);
        table_text(table, source->class_name);
        table_cell(table, "%" PRIu64, source->copies);
        table_cell(table, "%s", rate(source->mean).text);
    }
    table_end(table);
}

/* Of a plain link. Queues have their own. */
static void print_promise(const struct cac_link_state *link)
{
    double buffer_bits = 8 * link->buffer_bytes;

    printf("buffer        %s (%s)\n", format_size(buffer_bits).text,
           format_time(buffer_bits / link->capacity).text);
    if (!isnan(link->jitter))
        printf("jitter        %s\n", format_time(link->jitter).text);
    printf("overflow      at most %g\n", link->overflow);
    printf("overflow now  %s\n",
           explain_overflow(link->mean == 0, link->estimated_overflow, link->time_scale).text);
}

static void print_classes(const struct cac_link_state *link)
{
    struct table *table =
        link->n_queues > 0
            ? table_begin(stdout, queued_class_columns, COUNT_OF(queued_class_columns))
            : table_begin(stdout, class_columns, COUNT_OF(class_columns));

    for (size_t i = 0; i < link->n_classes; i++)
        add_class_row(table, link->classes[i]);
    table_end(table);
}

static void print_link(const struct cac_link_state *link)
{
    printf("link          %s\n", shown_bytes(link->name.data, link->name.length).text);
    printf("state         %s%s\n", state_of(link),
           link->overbooked && link->draining ? ", draining" : "");
    printf("policy        %s\n", shown_bytes(link->policy.data, link->policy.length).text);
    printf("capacity      %s\n", rate(link->capacity).text);
    if (link->multicast)
        puts("multicast     copies at one rate cross it once");
    if (link->overhead_bytes > 0)
        printf("overhead      %s a packet, with an mtu of %s\n",
               format_size(8 * link->overhead_bytes).text, format_size(8 * link->mtu_bytes).text);
    if (link->n_queues == 0)
        print_promise(link);
    printf("used          %s (%.1f%%)\n", rate(link->used).text, percent(link, link->used));
    printf("mean          %s (%.1f%%)\n", rate(link->mean).text, percent(link, link->mean));
    printf("connections   %" PRIu64 "\n", link->connections);
    if (link->sources > 0)
        printf("sources       %" PRIu64 "\n", link->sources);
    printf("reservations  %" PRIu64 "\n\n", link->reservations);
    if (link->n_queues > 0)
        print_queues(link);
    print_classes(link);
    print_scalable(link);
    print_sources(link);
    print_measured(link);
    print_unmet_jitter(link);
}

static int show_link(struct exchange *exchange)
{
    const struct cac_link_state *link;
    int status = cac_explain(exchange->cac, exchange->call->operands[0], &link);

    if (status != CAC_OK)
        return exchange_failure(exchange, status);
    if (exchange->call->json)
        write_link(&exchange->json, link);
    else
        print_link(link);
    return EXIT_DONE;
}

int run_link(const struct cli_call *call)
{
    return exchange_run(call, TIMEOUT_SHORT, show_link, NULL);
}

static int show_fit(struct exchange *exchange)
{
    const char *const *names = exchange->call->operands;
    struct cac_text yaml;
    int status = cac_fit(exchange->cac, names[0], names[1], &yaml);

    if (status != CAC_OK)
        return exchange_failure(exchange, status);
    if (exchange->call->json) {
        exchange_begin_ok(exchange);
        json_text(&exchange->json, "yaml", yaml);
        json_end_object(&exchange->json);
    } else {
        print_lines(stdout, yaml);
    }
    return EXIT_DONE;
}

int run_fit(const struct cli_call *call)
{
    return exchange_run(call, TIMEOUT_SHORT, show_fit, NULL);
}
