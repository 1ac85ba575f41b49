/* cacplan capacity: the room for a class, beside what simpler ways of allocating would give. */
#include <math.h>
#include <stdlib.h>

#include "lib/admit/overflow_estimate.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "tools/cacplan/commands.h"
#include "tools/cacplan/plot.h"
#include "tools/cacplan/scenario.h"
#include "tools/cli/explain.h"
#include "tools/cli/table.h"

/* The class asked about is the scenario's first. */
struct answer {
    double mean, peak, bandwidth;
    struct room room;
    bool overbooked;
    uint64_t by_peak_rate;
    uint64_t by_mean_rate;
    uint64_t by_policy[POLICY_COUNT];
    struct overflow_estimate now;
    struct overflow_estimate full; /* with the room taken up */
    struct queue_answer {
        bool overbooked;
        struct overflow_estimate now, full;
    } queues[LINK_MAX_QUEUES];
};

static bool tables_are_quick(const struct scenario *scenario)
{
    double effort = 0;

    for (size_t i = 0; i < scenario->n_loads; i++)
        effort += charge_table_effort(&scenario->loads[i].class->source) *
                  (is_own_size(scenario->loads[i].size) ? 1 : 1 + MOST_CORNERS);
    return effort <= ESTIMATE_MAX_EFFORT;
}

/* The steps' effective bandwidths, weighted as one connection is charged. It has been priced. */
static double bandwidth_at(const struct tariff *tariff, struct size size)
{
    struct corner corners[MOST_CORNERS];
    double bandwidth = 0;

    if (is_own_size(size))
        return tariff->bandwidth;
    for (size_t i = size_corners(size, corners); i-- > 0;) {
        struct tariff *step = tariff_step(tariff, corners[i].step);
        bandwidth += weight_connections(corners[i].weight) * step->bandwidth;
        tariff_free(step);
    }
    return bandwidth;
}

/* What the daemon would answer. */
static void decide(const struct scenario *scenario, struct mix *mix, struct answer *answer)
{
    const struct load *load = &scenario->loads[0];
    struct sharing sharing;

    scenario_sharing(scenario, mix, &sharing);
    answer->room = scenario_room(scenario, &sharing, mix, 0);
    sharing_clear(&sharing);
    answer->mean = source_mean(load->source);
    answer->peak = source_top_rate(load->source);
    answer->bandwidth = bandwidth_at(mix_tariff(mix, 0), size_on(scenario->link, load->size));
    answer->overbooked = mix_overbooked(mix);
}

/* UINT64_MAX on a link with queues. */
static uint64_t additive_room(const struct scenario *scenario)
{
    struct link_spec spec = scenario->spec;

    if (scenario->link->queues)
        return UINT64_MAX;
    spec.policy = POLICY_ADDITIVE;
    struct mix *mix = scenario_mix(scenario, &spec);
    uint64_t room = scenario_room(scenario, NULL, mix, 0).connections;
    mix_free(mix);
    return room;
}

static void explain(const struct scenario *scenario, struct mix *tabled, struct answer *answer)
{
    size_t n_queues = scenario->spec.n_queues;

    answer->by_policy[POLICY_MANY_SOURCES] = scenario_room(scenario, NULL, tabled, 0).connections;
    answer->now = mix_estimate_overflow(tabled);
    for (size_t i = 0; i < n_queues; i++) {
        answer->queues[i].overbooked = mix_queue_overbooked(tabled, i);
        answer->queues[i].now = mix_estimate_queue(tabled, i);
    }
    scenario_mix_add(scenario, tabled, 0, answer->room.connections);
    answer->full = mix_estimate_overflow(tabled);
    for (size_t i = 0; i < n_queues; i++)
        answer->queues[i].full = mix_estimate_queue(tabled, i);
}

static struct answer work_out(const struct scenario *scenario)
{
    struct link_spec spec = scenario->spec;
    struct mix *mix = scenario_mix(scenario, &spec);
    struct answer answer = {
        .by_peak_rate = scenario_room_by_rate(scenario, 0, source_top_rate),
        .by_mean_rate = scenario_room_by_rate(scenario, 0, source_mean),
        .by_policy[POLICY_ADDITIVE] = additive_room(scenario),
        .by_policy[POLICY_MANY_SOURCES] = UINT64_MAX,
        .now = ESTIMATE_UNKNOWN,
        .full = ESTIMATE_UNKNOWN,
    };

    decide(scenario, mix, &answer);
    if (spec.policy != POLICY_MANY_SOURCES && tables_are_quick(scenario)) {
        spec.policy = POLICY_MANY_SOURCES;
        mix_free(mix);
        mix = scenario_mix(scenario, &spec);
    }
    if (spec.policy == POLICY_MANY_SOURCES)
        explain(scenario, mix, &answer);
    mix_free(mix);
    return answer;
}

static void overflows_json(struct json *json, struct overflow_estimate now,
                           struct overflow_estimate full)
{
    explain_overflow_json(json, now.overflow, now.time_scale);
    json_begin_object(json, "when_full");
    explain_overflow_json(json, full.overflow, full.time_scale);
    json_end_object(json);
}

static void queues_json(struct json *json, const struct scenario *scenario,
                        const struct answer *answer)
{
    json_string(json, "queue", link_queue_name(scenario->link, scenario->loads[0].queue));
    json_string(json, "limiting_queue", link_queue_name(scenario->link, answer->room.queue));
    json_begin_array(json, "queues");
    for (size_t i = 0; i < scenario->spec.n_queues; i++) {
        if (!scenario->spec.queues[i].reserved)
            continue;
        json_begin_object(json, NULL);
        json_string(json, "name", link_queue_name(scenario->link, i));
        json_bool(json, "overbooked", answer->queues[i].overbooked);
        overflows_json(json, answer->queues[i].now, answer->queues[i].full);
        json_end_object(json);
    }
    json_end_array(json);
}

static void print_json(const struct scenario *scenario, const struct answer *answer)
{
    static const char *const limits[] = {[LIMIT_BANDWIDTH] = "bandwidth",
                                         [LIMIT_PACKET_SCALE] = "packet_scale",
                                         [LIMIT_SHARE] = "share"};
    struct json json = {.out = stdout};

    json_begin_object(&json, NULL);
    scenario_json(scenario, &json);
    json_string(&json, "class", scenario->loads[0].class->name);
    size_json(&json, scenario->loads[0].size);
    json_string(&json, "policy", policy_names[scenario->spec.policy]);
    json_number(&json, "mean", answer->mean);
    json_number(&json, "peak", answer->peak);
    json_number(&json, "effective_bandwidth", answer->bandwidth);
    json_count(&json, "room", answer->room.connections);
    json_string(&json, "limited_by", limits[answer->room.limit]);
    json_bool(&json, "overbooked", answer->overbooked);
    json_count(&json, "by_peak_rate", answer->by_peak_rate);
    json_count(&json, "by_mean_rate", answer->by_mean_rate);
    explain_rooms_json(&json, answer->by_policy[POLICY_ADDITIVE],
                       answer->by_policy[POLICY_MANY_SOURCES]);
    overflows_json(&json, answer->now, answer->full);
    if (scenario->link->queues)
        queues_json(&json, scenario, answer);
    json_end_object(&json);
}

static void print_row(struct table *table, const char *allocation, uint64_t room, const char *note)
{
    table_cell(table, "%s", allocation);
    table_cell(table, "%s", explain_room(room).text);
    table_cell(table, "%s", note);
}

/* A queue's cap is refused for the same reason, but is part of the policy's room. */
static bool is_limited_by_shares(const struct scenario *scenario, const struct answer *answer)
{
    return answer->room.connections < answer->by_policy[scenario->spec.policy];
}

static const char *verdict(const struct scenario *scenario, const struct answer *answer)
{
    if (is_limited_by_shares(scenario, answer))
        return "the link's policy";
    if (answer->overbooked)
        return "what cacd admits: the link is already overbooked";
    if (answer->room.limit == LIMIT_PACKET_SCALE)
        return "what cacd admits; limited by packets arriving together";
    return "what cacd admits";
}

static void print_overflows(const struct scenario *scenario, const struct answer *answer,
                            struct overflow_estimate now, struct overflow_estimate full)
{
    const char *indent = scenario->link->queues ? "  " : "";
    bool idle = scenario_rate(scenario, source_mean) == 0;

    printf("%sOverflow now:  %s\n", indent,
           explain_overflow(idle, now.overflow, now.time_scale).text);
    printf("%sWhen full:     %s\n", indent,
           explain_overflow(idle && answer->room.connections == 0, full.overflow, full.time_scale)
               .text);
}

static void print_queues(const struct scenario *scenario, const struct answer *answer)
{
    if (!is_limited_by_shares(scenario, answer))
        printf("The room is limited by the %s of queue %s.\n",
               answer->room.limit == LIMIT_SHARE ? "cap" : "promise",
               shown(link_queue_name(scenario->link, answer->room.queue)).text);
    for (size_t i = 0; i < scenario->spec.n_queues; i++) {
        if (!scenario->spec.queues[i].reserved)
            continue;
        printf("Queue %s%s\n", shown(link_queue_name(scenario->link, i)).text,
               answer->queues[i].overbooked ? " is overbooked" : "");
        print_overflows(scenario, answer, answer->queues[i].now, answer->queues[i].full);
    }
}

static void print_text(const struct scenario *scenario, const struct answer *answer)
{
    static const struct column columns[] = {
        {"ALLOCATION", ALIGN_LEFT}, {"ROOM", ALIGN_RIGHT}, {"NOTE", ALIGN_LEFT}};

    scenario_print(scenario);
    printf("Class %s%s%s: mean %s, effective bandwidth %s, peak %s\n\n",
           shown(scenario->loads[0].name).text, scenario->link->queues ? " in queue " : "",
           shown(link_queue_name(scenario->link, scenario->loads[0].queue)).text,
           format_rate(answer->mean).text, format_rate(answer->bandwidth).text,
           format_rate(answer->peak).text);

    struct table *table = table_begin(stdout, columns, COUNT_OF(columns));
    print_row(table, "peak rate", answer->by_peak_rate, "ignores silences, and the buffer");
    for (enum policy policy = 0; policy < POLICY_COUNT; policy++) {
        if (policy == scenario->spec.policy)
            print_row(table, policy_names[policy], answer->by_policy[policy],
                      verdict(scenario, answer));
        else if (!scenario->link->queues)
            print_row(table, policy_names[policy], answer->by_policy[policy], "the other policy");
    }
    if (is_limited_by_shares(scenario, answer))
        print_row(table, "with shares", answer->room.connections, "what cacd admits");
    print_row(table, "mean rate", answer->by_mean_rate, "ignores bursts, and keeps no promise");
    table_end(table);
    putchar('\n');
    if (scenario->link->queues)
        print_queues(scenario, answer);
    else
        print_overflows(scenario, answer, answer->now, answer->full);
    scenario_explain_buckets(scenario);
}

/* On each border of the picture: about one for every six pixels. */
#define POINTS 121

enum rule {
    BY_MANY_SOURCES,
    BY_ADDITIVE,
    BY_PEAK_RATE,
    RULES
};

struct border {
    double x[POINTS + 1], y[POINTS + 1];
};

/* The scenario and the mix hold the same connections. */
struct region {
    struct scenario scenario;
    struct mix *mix;
    size_t across;  /* the class along the x axis */
    uint64_t fixed; /* its background connection, if it has one */
};

static void set_count(struct region *region, size_t load, uint64_t count)
{
    scenario_mix_remove(&region->scenario, region->mix, load, region->scenario.loads[load].count);
    scenario_mix_add(&region->scenario, region->mix, load, count);
    region->scenario.loads[load].count = count;
}

static uint64_t room_by(struct region *region, enum rule rule, size_t load)
{
    return rule == BY_PEAK_RATE
               ? scenario_room_by_rate(&region->scenario, load, source_top_rate)
               : scenario_room(&region->scenario, NULL, region->mix, load).connections;
}

static struct curve trace_border(struct region *region, enum rule rule, struct border *border)
{
    static const char *const labels[RULES] = {"many-sources", "additive", "peak rate"};
    size_t across = region->across;

    region->scenario.spec.policy = rule == BY_ADDITIVE ? POLICY_ADDITIVE : POLICY_MANY_SOURCES;
    region->scenario.loads[across].count = region->fixed;
    region->mix = scenario_mix(&region->scenario, &region->scenario.spec);
    uint64_t most = room_by(region, rule, across);
    size_t n = most < POINTS ? most + 1 : POINTS;
    for (size_t i = 0; i < n; i++) {
        uint64_t count = i == 0 ? 0 : most * i / (n - 1);
        set_count(region, across, region->fixed + count);
        border->x[i] = (double)count;
        border->y[i] = (double)room_by(region, rule, 0);
    }
    mix_free(region->mix);
    border->x[n] = (double)most;
    border->y[n] = 0;
    return (struct curve){labels[rule], STROKE_LINE, n + 1, border->x, border->y};
}

static char *plot_title(const struct scenario *scenario)
{
    const struct link_spec *spec = &scenario->spec;

    if (spec->n_queues > 0)
        return xasprintf("What %s admits: %s, with its queues", scenario->link->name,
                         format_rate(spec->capacity).text);
    return xasprintf("What %s admits: %s, buffer %s, overflow %g", scenario->link->name,
                     format_rate(spec->capacity).text, format_size(spec->buffer).text,
                     spec->overflow);
}

/* Draws the first class against the last, whatever their counts. Others and background stay. */
static bool plot_region(const struct scenario *scenario, const char *path, struct error *error)
{
    struct region region = {.scenario = *scenario, .across = scenario->n_loads - 1};
    const struct link_spec *spec = &region.scenario.spec;
    struct border borders[RULES];
    struct curve curves[RULES];
    size_t n_curves = 0;

    region.scenario.loads[0].count = region.scenario.loads[region.across].count = 0;
    if (!scenario_add_background(&region.scenario, error))
        return false;
    region.fixed = region.scenario.loads[region.across].count;
    for (enum rule rule = 0; rule < RULES; rule++) {
        if (rule != BY_ADDITIVE || spec->n_queues == 0)
            curves[n_curves++] = trace_border(&region, rule, &borders[rule]);
    }

    char *title = plot_title(scenario);
    char *across = xasprintf("%s\n(connections)", shown(scenario->loads[region.across].name).text);
    char *up = xasprintf("%s\n(connections)", shown(scenario->loads[0].name).text);
    struct chart chart = {
        .title = title,
        .x_label = across,
        .y_label = up,
        .n_curves = n_curves,
        .curves = curves,
    };
    bool drawn = plot_charts(path, &chart, 1, error);
    free(title);
    free(across);
    free(up);
    return drawn;
}

/* Without --with, the picture's second class is the first other one that the link carries. */
static bool add_second_class(struct scenario *scenario, struct error *error)
{
    for (size_t i = 0; scenario->n_loads < 2 && i < scenario->link->n_classes; i++) {
        if (!scenario_add(scenario, scenario->config->classes[scenario->link->classes[i]].name, 0,
                          error))
            return false;
    }
    return scenario->n_loads >= 2 ||
           fail(error, "--plot draws two classes, and link '%s' carries only one",
                shown(scenario->link->name).text);
}

static bool answer_capacity(const struct cli_call *call, struct scenario *scenario,
                            struct error *error)
{
    const char *plot = cli_value(call, "plot");
    const char *with;
    struct streams asked = {0};

    if (!read_size_options(call, &asked.size, error) ||
        !scenario_add_streams(scenario, call->operands[1], asked, error))
        return false;
    for (size_t i = 0; (with = cli_nth_value(call, "with", i)); i++) {
        if (!scenario_add_text(scenario, with, OWN_SIZE, error))
            return false;
    }
    if (plot && !add_second_class(scenario, error))
        return false;
    scenario->output_lost = plot && !plot_region(scenario, plot, error);
    if (scenario->output_lost || !scenario_add_background(scenario, error))
        return false;
    scenario_add_share_classes(scenario);
    struct answer answer = work_out(scenario);
    (call->json ? print_json : print_text)(scenario, &answer);
    return true;
}

int run_capacity(const struct cli_call *call)
{
    return scenario_run(call, answer_capacity);
}
