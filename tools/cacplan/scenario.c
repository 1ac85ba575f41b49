#include "tools/cacplan/scenario.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "tools/cacplan/plot.h"

/* Far above any real link, and still exact in a double. */
#define MAX_COUNT UINT64_C(1000000000000)

static bool choose_policy(const char *name, enum policy *policy, struct error *error)
{
    for (enum policy i = 0; i < POLICY_COUNT; i++) {
        if (strcasecmp(name, policy_names[i]) == 0) {
            *policy = i;
            return true;
        }
    }
    error_set(error, "--policy: there is no policy '%s'; write %s", shown(name).text,
              policy_names[0]);
    for (enum policy i = 1; i < POLICY_COUNT; i++)
        error_set(error, "%s or %s", error->text, policy_names[i]);
    return false;
}

bool read_split(const struct cli_call *call, bool *at_capacity, struct error *error)
{
    const char *split = cli_value(call, "split"), *method = cli_value(call, "method");

    *at_capacity = split && same_word(split, "capacity");
    if (split && (!method || !(same_word(method, "all") || strcasestr(method, "asymptotic") ||
                               strcasestr(method, "sigma") || strcasestr(method, "idc"))))
        return fail(error, "--split needs a --method that matches by asymptotic, sigma or idc");
    return !split || *at_capacity || same_word(split, "mean") ||
           fail(error, "--split: '%s' is neither mean nor capacity", shown(split).text);
}

static bool open_scenario(const struct cli_call *call, struct scenario *scenario,
                          struct error *error)
{
    const char *path = cli_value(call, "config");
    const char *policy = cli_value(call, "policy");

    if (!path)
        return fail(error, "name the configuration with -c FILE");
    if (!plot_check_name(cli_value(call, "plot"), error))
        return false;
    scenario->config = config_load_network(path, error);
    if (!scenario->config)
        return false;
    for (size_t i = 0; i < scenario->config->n_warnings; i++)
        fprintf(stderr, "cacplan: warning: %s\n", scenario->config->warnings[i]);
    scenario->link = config_find_link(scenario->config, call->operands[0]);
    if (!scenario->link)
        return fail(error, "there is no link '%s' in %s", shown(call->operands[0]).text,
                    shown(path).text);
    scenario->spec = scenario->link->spec;
    return !policy || choose_policy(policy, &scenario->spec.policy, error);
}

int scenario_run(const struct cli_call *call,
                 bool (*answer)(const struct cli_call *, struct scenario *, struct error *))
{
    struct scenario scenario = {0};
    struct error error;
    bool answered = open_scenario(call, &scenario, &error) && answer(call, &scenario, &error);

    config_free(scenario.config);
    if (answered)
        return EXIT_DONE;
    return cli_fail(call, scenario.output_lost ? EXIT_UNABLE : EXIT_BAD_INPUT, "%s", error.text);
}

/* NO_QUEUE if the link does not carry it. */
static size_t queue_of(const struct scenario *scenario, const struct class_config *class)
{
    for (size_t i = 0; i < scenario->link->n_classes; i++) {
        if (&scenario->config->classes[scenario->link->classes[i]] == class)
            return link_queue_of(scenario->link, i);
    }
    return NO_QUEUE;
}

bool scenario_add(struct scenario *scenario, const char *class, uint64_t count, struct error *error)
{
    const struct class_config *found = config_find_class(scenario->config, class);
    size_t i = 0;

    if (!found)
        return fail(error, "there is no class '%s'", shown(class).text);
    if (queue_of(scenario, found) == NO_QUEUE)
        return fail(error, "link '%s' does not carry class '%s'", shown(scenario->link->name).text,
                    shown(class).text);
    while (i < scenario->n_loads && scenario->loads[i].class != found)
        i++;
    if (i == scenario->n_loads)
        scenario->loads[scenario->n_loads++] = (struct load){found, 0, queue_of(scenario, found)};
    scenario->loads[i].count += count;
    if (scenario->loads[i].count > MAX_COUNT)
        return fail(error, "class '%s' has more than %" PRIu64 " connections", shown(class).text,
                    MAX_COUNT);
    return true;
}

bool scenario_add_text(struct scenario *scenario, const char *text, struct error *error)
{
    const char *equals = strrchr(text, '=');
    uint64_t count;

    if (!equals)
        return fail(error, "'%s' has no count; write CLASS=N, such as voice=100", shown(text).text);
    if (!parse_count(equals + 1, 0, MAX_COUNT, &count, error))
        return fail(error, "%s: %s", shown(text).text, error->text);
    char *class = xasprintf("%.*s", (int)(equals - text), text);
    bool added = scenario_add(scenario, class, count, error);
    free(class);
    return added;
}

bool scenario_add_background(struct scenario *scenario, struct error *error)
{
    const struct link_config *link = scenario->link;

    return link->background == NO_BACKGROUND ||
           scenario_add(scenario, scenario->config->classes[link->classes[link->background]].name,
                        1, error);
}

static const struct class_config *class_of_share(const struct scenario *scenario, size_t i)
{
    return &scenario->config->classes[scenario->link->classes[scenario->link->shares[i].class]];
}

void scenario_add_share_classes(struct scenario *scenario)
{
    for (size_t i = 0; i < scenario->link->n_shares; i++)
        scenario_add(scenario, class_of_share(scenario, i)->name, 0, &(struct error){0});
}

void scenario_sharing(const struct scenario *scenario, const struct mix *mix,
                      struct sharing *sharing)
{
    struct share shares[LINK_MAX_SHARES] = {0};
    size_t background = NO_BACKGROUND;

    for (size_t i = 0; i < scenario->link->n_shares; i++) {
        shares[i] = scenario->link->shares[i];
        for (shares[i].class = 0;
             scenario->loads[shares[i].class].class != class_of_share(scenario, i);)
            shares[i].class ++;
        if (scenario->link->shares[i].class == scenario->link->background)
            background = shares[i].class;
    }
    sharing_init(sharing, shares, scenario->link->n_shares, background, mix);
}

bool scenario_add_operands(struct scenario *scenario, const struct cli_call *call,
                           struct error *error)
{
    for (size_t i = 1; i < call->n_operands; i++) {
        if (!scenario_add_text(scenario, call->operands[i], error))
            return false;
    }
    return scenario_add_background(scenario, error);
}

struct mix *scenario_mix(const struct scenario *scenario, const struct link_spec *spec)
{
    struct tariff *tariffs[CONFIG_MAX_CLASSES];

    for (size_t i = 0; i < scenario->n_loads; i++)
        tariffs[i] = tariff_price(&scenario->loads[i].class->source, spec, scenario->loads[i].queue,
                                  (struct pricing){0});
    struct mix *mix = mix_new(scenario->n_loads, tariffs);
    for (size_t i = 0; i < scenario->n_loads; i++)
        mix_add(mix, i, scenario->loads[i].count);
    return mix;
}

double scenario_rate(const struct scenario *scenario, source_rate *rate)
{
    double total = 0;

    for (size_t i = 0; i < scenario->n_loads; i++)
        total += (double)scenario->loads[i].count * rate(&scenario->loads[i].class->source);
    return total;
}

uint64_t scenario_room_by_rate(const struct scenario *scenario, size_t load, source_rate *rate)
{
    double left = scenario->spec.capacity - scenario_rate(scenario, rate);
    /* An exact fit must not lose its last connection to rounding. */
    double room = floor(left / rate(&scenario->loads[load].class->source) * (1 + 1e-14));

    return (uint64_t)fmin(fmax(room, 0), (double)MIX_MAX_CONNECTIONS);
}

void scenario_print(const struct scenario *scenario)
{
    const struct link_spec *spec = &scenario->spec;
    bool any = false;

    printf("Link %s: %s, buffer %s (%s), overflow at most %g\n", shown(scenario->link->name).text,
           format_rate(spec->capacity).text, format_size(spec->buffer).text,
           format_time(spec->buffer / spec->capacity).text, spec->overflow);
    for (size_t i = 0; i < scenario->n_loads; i++) {
        const struct load *load = &scenario->loads[i];
        if (load->count == 0)
            continue;
        printf("%s%" PRIu64 " %s", any ? ", " : "Carrying ", load->count,
               shown(load->class->name).text);
        any = true;
    }
    if (any)
        putchar('\n');
}

void scenario_json(const struct scenario *scenario, struct json *json)
{
    json_string(json, "link", scenario->link->name);
    json_number(json, "capacity", scenario->spec.capacity);
    json_number(json, "buffer", scenario->spec.buffer / 8);
    json_number(json, "overflow_target", scenario->spec.overflow);
}

static bool has_bucket(const struct source *source)
{
    for (size_t i = 0; i < source->n_parts; i++) {
        if (source->parts[i].arrivals.kind == ARRIVALS_BUCKET)
            return true;
    }
    return false;
}

void scenario_explain_buckets(const struct scenario *scenario)
{
    if (scenario->spec.policy != POLICY_ADDITIVE || scenario->spec.only_buckets)
        return;
    for (size_t i = 0; i < scenario->n_loads; i++) {
        if (has_bucket(&scenario->loads[i].class->source)) {
            puts(
                "\nUnder additive, a token bucket costs its peak unless all of the link's classes\n"
                "are buckets without refit. Try --policy many-sources.");
            return;
        }
    }
}
