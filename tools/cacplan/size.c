/* cacplan size: the least capacity, and the least buffer, at which the link's rule admits a mix. */
#include <math.h>
#include <stdlib.h>

#include "lib/base/units.h"
#include "lib/config/field.h"
#include "tools/cacplan/commands.h"
#include "tools/cacplan/scenario.h"

/* Only numbers of so many digits are tried, so the one printed is the one that was seen to work. */
#define TEXT_DIGITS 4
#define JSON_DIGITS 7

struct search {
    const struct scenario *scenario;
    int digits;
    struct link_spec (*link_with)(const struct scenario *scenario, double value);
};

static struct link_spec with_capacity(const struct scenario *scenario, double capacity)
{
    struct link_spec spec = scenario->spec;

    if (scenario->link->buffer_is_time)
        spec.buffer = spec.buffer / spec.capacity * capacity;
    spec.capacity = capacity;
    return spec;
}

static struct link_spec with_buffer(const struct scenario *scenario, double bytes)
{
    struct link_spec spec = scenario->spec;

    spec.buffer = 8 * bytes;
    return spec;
}

static bool carries(const struct search *search, double value)
{
    struct link_spec spec = search->link_with(search->scenario, value);
    struct mix *mix = scenario_mix(search->scenario, &spec);
    bool fits = !mix_overbooked(mix);

    mix_free(mix);
    return fits;
}

static double rounded(double value, int digits)
{
    char text[32];

    snprintf(text, sizeof text, "%.*e", digits - 1, value);
    return strtod(text, NULL);
}

/* Between `low` and `high`, which have few digits. NAN if even `high` will not do. */
static double least_between(const struct search *search, double low, double high)
{
    if (carries(search, low))
        return low;
    if (!carries(search, high))
        return NAN;
    for (;;) {
        double middle =
            rounded(high > 2 * low ? sqrt(low * high) : (low + high) / 2, search->digits);
        if (middle <= low || middle >= high)
            return high;
        *(carries(search, middle) ? &high : &low) = middle;
    }
}

static double least_capacity(const struct scenario *scenario, int digits)
{
    double mean = scenario_rate(scenario, source_mean);
    double low = fmin(fmax(rounded(0.9 * mean, 2), RATE_MIN), RATE_MAX);

    return least_between(&(struct search){scenario, digits, with_capacity}, low, RATE_MAX);
}

/* In bytes. */
static double least_buffer(const struct scenario *scenario, int digits)
{
    struct search search = {scenario, digits, with_buffer};

    return carries(&search, 0) ? 0 : least_between(&search, 1, SIZE_MAX_BITS / 8);
}

static void print_json(const struct scenario *scenario)
{
    struct json json = {.out = stdout};

    json_begin_object(&json, NULL);
    json_string(&json, "link", scenario->link->name);
    json_string(&json, "policy", policy_names[scenario->spec.policy]);
    json_number(&json, "capacity", least_capacity(scenario, JSON_DIGITS));
    json_number(&json, "buffer", least_buffer(scenario, JSON_DIGITS));
    json_number(&json, "link_capacity", scenario->spec.capacity);
    json_number(&json, "link_buffer", scenario->spec.buffer / 8);
    json_number(&json, "overflow_target", scenario->spec.overflow);
    json_number(&json, "mean", scenario_rate(scenario, source_mean));
    json_number(&json, "peak", scenario_rate(scenario, source_top_rate));
    json_end_object(&json);
}

static void print_text(const struct scenario *scenario)
{
    const struct link_spec *spec = &scenario->spec;
    double mean = scenario_rate(scenario, source_mean);
    double capacity = least_capacity(scenario, TEXT_DIGITS);
    double buffer = 8 * least_buffer(scenario, TEXT_DIGITS);

    scenario_print(scenario);
    printf("Mean rate %s, sum of peaks %s, policy %s\n\n", format_rate(mean).text,
           format_rate(scenario_rate(scenario, source_top_rate)).text, policy_names[spec->policy]);
    printf("least capacity  %s, with a buffer of %s\n",
           isnan(capacity) ? "none will do" : format_rate(capacity).text,
           scenario->link->buffer_is_time ? format_time(spec->buffer / spec->capacity).text
                                          : format_size(spec->buffer).text);
    if (isnan(buffer))
        printf("least buffer    none will do at %s%s\n", format_rate(spec->capacity).text,
               mean >= spec->capacity ? ", which the mean rate fills" : "");
    else
        printf("least buffer    %s (%s), at %s\n", format_size(buffer).text,
               format_time(buffer / spec->capacity).text, format_rate(spec->capacity).text);
    scenario_explain_buckets(scenario);
}

static bool answer_size(const struct cli_call *call, struct scenario *scenario, struct error *error)
{
    if (!scenario_add_operands(scenario, call, error))
        return false;
    if (scenario_rate(scenario, source_mean) == 0)
        return fail(error, "the mix is empty; give a class a count above 0");
    (call->json ? print_json : print_text)(scenario);
    return true;
}

int run_size(const struct cli_call *call)
{
    return scenario_run(call, answer_size);
}
