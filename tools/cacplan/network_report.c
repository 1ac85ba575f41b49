/* The simulated figures of queues and paths, for a person and as JSON. */
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/units.h"
#include "tools/cacplan/estimate.h"
#include "tools/cacplan/network.h"
#include "tools/cli/table.h"

#define FIGURE_COLUMNS                                                                             \
    {"TARGET", ALIGN_RIGHT}, {"OVERFLOW", ALIGN_RIGHT}, {"95% INTERVAL", ALIGN_LEFT},              \
        {"LOSS", ALIGN_RIGHT}, {"MEAN WAIT", ALIGN_RIGHT},                                         \
    {                                                                                              \
        "VERDICT", ALIGN_LEFT                                                                      \
    }

static const struct estimate *estimate_at(const struct network *network, size_t link, size_t queue)
{
    return &network->estimates[network_gauge(&network->topology, (struct stop){link, queue})];
}

static void put_fraction(struct table *table, double fraction)
{
    if (fraction > 0)
        table_cell(table, "%.3g", fraction);
    else
        table_cell(table, "%s", isnan(fraction) ? "-" : "none seen");
}

/* Returns the verdict as a bit of a set. */
static unsigned put_figures(struct table *table, const struct estimate *estimate, double target)
{
    table_cell(table, "%g", target);
    put_fraction(table, estimate->overflow);
    table_cell(table, "%.2g to %.2g", estimate->interval.low, estimate->interval.high);
    put_fraction(table, estimate->loss);
    if (isfinite(estimate->mean_wait))
        table_cell(table, "%s", format_time(estimate->mean_wait).text);
    else
        table_cell(table, "%s", isinf(estimate->mean_wait) ? "unbounded" : "-");
    table_cell(table, "%s%s", verdict_names[judge(estimate, target)],
               estimate->unstable    ? ", overloaded"
               : estimate->unsettled ? ", not settled"
                                     : "");
    return 1U << judge(estimate, target);
}

static unsigned print_queues(const struct network *network)
{
    static const struct column columns[] = {
        {"LINK", ALIGN_LEFT}, {"QUEUE", ALIGN_LEFT}, {"LOAD", ALIGN_RIGHT}, FIGURE_COLUMNS};
    struct table *table = table_begin(stdout, columns, COUNT_OF(columns));
    unsigned verdicts = 0;

    for (size_t i = 0; i < network->topology.n_links; i++) {
        const struct link_config *link = network->links[i];
        for (size_t queue = 0; queue < link_queues(&link->spec); queue++) {
            const struct estimate *estimate = estimate_at(network, i, queue);
            if (!link_queue(&link->spec, queue).reserved)
                continue;
            table_cell(table, "%s", link->name);
            table_cell(table, "%s", link->queues ? link_queue_name(link, queue) : "-");
            table_cell(table, "%.1f%%", 100 * estimate->load);
            verdicts |= put_figures(table, estimate, link_queue(&link->spec, queue).overflow);
        }
    }
    table_end(table);
    return verdicts;
}

static unsigned print_paths(const struct network *network)
{
    static const struct column columns[] = {{"CLASS", ALIGN_LEFT},
                                            {"N", ALIGN_RIGHT},
                                            {"PATH", ALIGN_LEFT},
                                            {"PROMISE", ALIGN_RIGHT},
                                            FIGURE_COLUMNS};
    struct table *table = table_begin(stdout, columns, COUNT_OF(columns));
    unsigned verdicts = 0;

    for (size_t i = 0; i < network->topology.n_flows; i++) {
        const struct flow *flow = &network->topology.flows[i];
        struct path_promise promise = flow_promise(&network->topology, flow);
        char *class = streams_name(network->streams[i].class, network->streams[i].size);
        table_cell(table, "%s", class);
        free(class);
        table_cell(table, "%" PRIu64, flow->connections.count);
        table_bytes(table, "", 0);
        for (size_t hop = 0; hop < flow->n_stops; hop++) {
            const char *name = network->links[flow->stops[hop].link]->name;
            table_append(table, ",", hop > 0);
            table_append(table, name, strlen(name));
        }
        table_cell(table, "%s", format_time(promise.wait).text);
        verdicts |= put_figures(table, &network->estimates[i], promise.overflow);
    }
    table_end(table);
    return verdicts;
}

void network_print(const struct network *network)
{
    if (network->scenario) {
        scenario_print(network->scenario);
        puts("\nMethod: simulation (approximate)\n");
    }
    unsigned verdicts = print_queues(network);
    putchar('\n');
    if (!network->scenario) {
        verdicts |= print_paths(network);
        putchar('\n');
    }
    if (verdicts & 1U << VERDICT_ABOVE)
        puts("A promise is broken: the overflow is above its target.");
    else if (verdicts == 1U << VERDICT_WITHIN)
        puts("Every overflow is within its target.");
    else
        puts(
            "No overflow is shown to be above its target. Allow more --events to decide them all.");
    print_effort(&network->simulation, network->estimates);
}

static void queue_json(struct json *json, const struct network *network, size_t index, size_t queue)
{
    const struct link_config *link = network->links[index];
    struct queue_spec spec = link_queue(&link->spec, queue);

    json_begin_object(json, NULL);
    json_string(json, "link", link->name);
    if (link->queues)
        json_string(json, "name", link_queue_name(link, queue));
    else
        json_null(json, "name");
    json_number(json, "wait", spec.buffer / link->spec.capacity);
    json_number(json, "overflow_target", spec.overflow);
    json_number(json, "load", estimate_at(network, index, queue)->load);
    estimate_json(json, estimate_at(network, index, queue), spec.overflow);
    json_end_object(json);
}

static void path_json(struct json *json, const struct network *network, size_t index)
{
    const struct flow *flow = &network->topology.flows[index];
    struct path_promise promise = flow_promise(&network->topology, flow);

    json_begin_object(json, NULL);
    json_string(json, "class", network->streams[index].class->name);
    size_json(json, network->streams[index].size);
    json_count(json, "connections", flow->connections.count);
    json_begin_array(json, "links");
    for (size_t hop = 0; hop < flow->n_stops; hop++)
        json_string(json, NULL, network->links[flow->stops[hop].link]->name);
    json_end_array(json);
    json_number(json, "wait", promise.wait);
    json_number(json, "overflow_target", promise.overflow);
    estimate_json(json, &network->estimates[index], promise.overflow);
    json_end_object(json);
}

void network_json(const struct network *network)
{
    const struct topology *topology = &network->topology;
    struct json json = {.out = stdout};

    json_begin_object(&json, NULL);
    if (network->scenario)
        scenario_json(network->scenario, &json);
    json_string(&json, "method", "simulation");
    json_bool(&json, "exact", false);
    json_begin_array(&json, "queues");
    for (size_t link = 0; link < topology->n_links; link++) {
        for (size_t i = 0; i < link_queues(topology->links[link]); i++) {
            if (link_queue(topology->links[link], i).reserved)
                queue_json(&json, network, link, i);
        }
    }
    json_end_array(&json);
    json_begin_array(&json, "paths");
    for (size_t i = 0; i < topology->n_flows; i++)
        path_json(&json, network, i);
    json_end_array(&json);
    effort_json(&json, &network->simulation, network->estimates);
    json_end_object(&json);
}
