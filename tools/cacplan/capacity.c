/* cacplan capacity: the room for a class, beside what simpler ways of allocating would give. */
#include <inttypes.h>
#include <math.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/config/units.h"
#include "tools/cacplan/commands.h"
#include "tools/cacplan/scenario.h"
#include "tools/cli/table.h"

/* The class asked about is the scenario's first. */
struct answer {
    double mean, peak, bandwidth;
    struct room room;
    bool overbooked;
    uint64_t by_peak_rate;
    uint64_t by_mean_rate;
};

static uint64_t room_by_rate(const struct scenario *scenario, double (*rate)(const struct source *))
{
    double left = scenario->spec.capacity;

    for (size_t i = 0; i < scenario->n_loads; i++)
        left -= (double)scenario->loads[i].count * rate(&scenario->loads[i].class->source);
    /* An exact fit must not lose its last connection to rounding. */
    double room = floor(left / rate(&scenario->loads[0].class->source) * (1 + 1e-14));
    return (uint64_t)fmin(fmax(room, 0), (double)MIX_MAX_CONNECTIONS);
}

static struct answer work_out(const struct scenario *scenario)
{
    struct priced priced = scenario_price(scenario, &scenario->spec);
    struct answer answer = {
        .mean = priced.tariffs[0]->mean,
        .peak = priced.tariffs[0]->top_rate,
        .bandwidth = priced.tariffs[0]->bandwidth,
        .room = mix_room(priced.mix, 0),
        .overbooked = mix_overbooked(priced.mix),
        .by_peak_rate = room_by_rate(scenario, source_top_rate),
        .by_mean_rate = room_by_rate(scenario, source_mean),
    };

    priced_clear(&priced);
    return answer;
}

static void print_json(const struct scenario *scenario, const struct answer *answer)
{
    struct json json = {.out = stdout};

    json_begin_object(&json, NULL);
    scenario_json(scenario, &json);
    json_string(&json, "class", scenario->loads[0].class->name);
    json_string(&json, "policy", policy_names[scenario->spec.policy]);
    json_number(&json, "mean", answer->mean);
    json_number(&json, "peak", answer->peak);
    json_number(&json, "effective_bandwidth", answer->bandwidth);
    json_count(&json, "room", answer->room.connections);
    json_string(&json, "limited_by",
                answer->room.limit == LIMIT_PACKET_SCALE ? "packet_scale" : "bandwidth");
    json_bool(&json, "overbooked", answer->overbooked);
    json_count(&json, "by_peak_rate", answer->by_peak_rate);
    json_count(&json, "by_mean_rate", answer->by_mean_rate);
    json_end_object(&json);
}

static void print_row(struct table *table, const char *allocation, uint64_t room, const char *note)
{
    table_cell(table, "%s", allocation);
    table_cell(table, "%" PRIu64, room);
    table_cell(table, "%s", note);
}

static const char *verdict(const struct answer *answer)
{
    if (answer->overbooked)
        return "what cacd admits: the link is already overbooked";
    if (answer->room.limit == LIMIT_PACKET_SCALE)
        return "what cacd admits; limited by packets arriving together";
    return "what cacd admits";
}

static void print_text(const struct scenario *scenario, const struct answer *answer)
{
    static const struct column columns[] = {
        {"ALLOCATION", ALIGN_LEFT}, {"ROOM", ALIGN_RIGHT}, {"NOTE", ALIGN_LEFT}};

    scenario_print(scenario);
    printf("Class %s: mean %s, effective bandwidth %s, peak %s\n\n",
           shown(scenario->loads[0].class->name).text, format_rate(answer->mean).text,
           format_rate(answer->bandwidth).text, format_rate(answer->peak).text);

    struct table *table = table_begin(stdout, columns, COUNT_OF(columns));
    print_row(table, "peak rate", answer->by_peak_rate, "ignores silences, and the buffer");
    print_row(table, policy_names[scenario->spec.policy], answer->room.connections,
              verdict(answer));
    print_row(table, "mean rate", answer->by_mean_rate, "ignores bursts, and keeps no promise");
    table_end(table);
}

static bool answer_capacity(const struct cli_call *call, struct scenario *scenario,
                            struct error *error)
{
    const char *with;

    if (!scenario_add(scenario, call->operands[1], 0, error))
        return false;
    for (size_t i = 0; (with = cli_nth_value(call, "with", i)); i++) {
        if (!scenario_add_text(scenario, with, error))
            return false;
    }
    struct answer answer = work_out(scenario);
    (call->json ? print_json : print_text)(scenario, &answer);
    return true;
}

int run_capacity(const struct cli_call *call)
{
    return scenario_run(call, answer_capacity);
}
