/* cacplan match: many connections of a class as one two-state source, printed as a class. */
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "lib/config/write.h"
#include "lib/model/bandwidth.h"
#include "lib/solve/matching/match.h"
#include "tools/cacplan/commands.h"
#include "tools/cacplan/scenario.h"
#include "tools/cli/table.h"

struct match {
    enum matching method;
    char *name;
    struct source source; /* empty if the method failed */
    struct error failure;
};

struct matches {
    const struct scenario *scenario;
    size_t n;
    struct match all[MATCH_COUNT];
};

static bool choose_methods(const char *name, struct matches *matches, struct error *error)
{
    for (enum matching method = 0; method < MATCH_COUNT; method++) {
        if (same_word(name, "all") || same_word(name, matching_names[method]))
            matches->all[matches->n++].method = method;
    }
    return matches->n > 0 ||
           fail(error,
                "--method: there is no method '%s'; write moment, asymptotic, sigma, idc or all",
                shown(name).text);
}

static bool choose_names(const char *given, struct matches *matches, struct error *error)
{
    const struct load *load = &matches->scenario->loads[0];
    char *stem = given ? xstrdup(given) : xasprintf("%s-x%" PRIu64, load->class->name, load->count);
    bool valid = config_check_name(stem, error);

    for (struct match *match = matches->all; match < matches->all + matches->n; match++) {
        match->name = matches->n > 1 ? xasprintf("%s-%s", stem, matching_names[match->method])
                                     : xstrdup(stem);
        valid = valid && config_check_name(match->name, error);
    }
    free(stem);
    return valid || fail(error, "--name: %s", error->text);
}

static bool read_lag(const char *text, double *lag, struct error *error)
{
    *lag = 0;
    if (text && !parse_time(text, lag, error))
        return fail(error, "--lag: %s", error->text);
    return !text || *lag > 0 || fail(error, "--lag: write a time above 0, such as 500ms");
}

static bool match_load(const struct load *load, struct match_options options, struct match *match)
{
    const struct source *source = &load->class->source;

    options.method = match->method;
    for (size_t i = 0; i < source->n_parts; i++) {
        double copies = (double)load->count * source->parts[i].count;
        if (!match_part(&match->source, &source->parts[i], copies, &options, &match->failure)) {
            source_clear(&match->source);
            return false;
        }
    }
    return true;
}

/* IDC(∞), in packets of the mean size; not finite for fluid. */
static double dispersion(const struct source *source)
{
    double variance = 0, poisson = 0;

    for (const struct part *part = source->parts; part < source->parts + source->n_parts; part++) {
        variance += part->count * match_variance(part);
        poisson += part->count * part_mean(part) * part->arrivals.packet;
    }
    return poisson > 0 ? variance / poisson : NAN;
}

/* Of `count` connections as the link carries them, in bit/s. */
struct rates {
    double mean, peak, effective;
};

static struct rates rates_of(const struct matches *matches, const struct source *source,
                             double count)
{
    struct link_spec planned = matches->scenario->spec;
    struct source carried;

    planned.buffer -= planned.jitter;
    source_copy(&carried, source);
    source_add_overhead(&carried, planned.overhead, planned.mtu);
    struct rates rates = {count * source_mean(&carried), count * source_top_rate(&carried),
                          count * source_bandwidth(&carried, link_theta(&planned))};
    source_clear(&carried);
    return rates;
}

static char *write_classes(const struct matches *matches)
{
    char *text = xstrdup("classes:\n");

    for (const struct match *match = matches->all; match < matches->all + matches->n; match++) {
        if (match->source.n_parts == 0)
            continue;
        char *block;
        size_t length;
        FILE *out = open_memstream(&block, &length);
        if (!out)
            out_of_memory();
        config_write_heading(out, match->name);
        config_write_model(out, &match->source);
        if (fclose(out) != 0)
            out_of_memory();
        char *longer = xasprintf("%s%s", text, block + strlen("classes:\n"));
        free(block);
        free(text);
        text = longer;
    }
    return text;
}

static void json_figures(struct json *json, const struct matches *matches,
                         const struct source *source, double count)
{
    struct rates rates = rates_of(matches, source, count);

    json_number(json, "mean", rates.mean);
    json_number(json, "peak", rates.peak);
    json_number(json, "idc", dispersion(source));
    json_number(json, "effective_bandwidth", rates.effective);
}

static void json_parts(struct json *json, const struct source *source)
{
    json_begin_array(json, "parts");
    for (const struct part *part = source->parts; part < source->parts + source->n_parts; part++) {
        json_begin_object(json, NULL);
        json_begin_array(json, "rates");
        for (size_t i = 0; i < part->states; i++)
            json_number(json, NULL, part->rates[i]);
        json_end_array(json);
        json_begin_array(json, "leaving");
        for (size_t i = 0; i < part->states; i++)
            json_number(json, NULL, part->states > 1 ? part->transitions[1 + i] : 0);
        json_end_array(json);
        json_end_object(json);
    }
    json_end_array(json);
}

static void print_json(const struct matches *matches, const char *classes)
{
    const struct load *load = &matches->scenario->loads[0];
    struct json json = {.out = stdout};

    json_begin_object(&json, NULL);
    scenario_json(matches->scenario, &json);
    json_string(&json, "class", load->class->name);
    json_count(&json, "count", load->count);
    json_figures(&json, matches, &load->class->source, (double)load->count);
    json_begin_array(&json, "matches");
    for (const struct match *match = matches->all; match < matches->all + matches->n; match++) {
        json_begin_object(&json, NULL);
        json_string(&json, "method", matching_names[match->method]);
        if (match->source.n_parts == 0) {
            json_string(&json, "error", match->failure.text);
        } else {
            json_string(&json, "name", match->name);
            json_figures(&json, matches, &match->source, 1);
            json_parts(&json, &match->source);
        }
        json_end_object(&json);
    }
    json_end_array(&json);
    json_string(&json, "yaml", classes);
    json_end_object(&json);
}

static void add_figures(struct table *table, const struct matches *matches,
                        const struct source *source, double count)
{
    struct rates rates = rates_of(matches, source, count);
    double idc = dispersion(source);

    table_cell(table, "%s", format_rate(rates.mean).text);
    table_cell(table, "%s", format_rate(rates.peak).text);
    if (isnan(idc))
        table_cell(table, "-");
    else
        table_cell(table, "%.4g", idc);
    table_cell(table, "%s",
               isfinite(rates.effective) ? format_rate(rates.effective).text : "infinite");
}

static void print_report(const struct matches *matches)
{
    static const struct column columns[] = {{"SOURCE", ALIGN_LEFT},
                                            {"MEAN", ALIGN_RIGHT},
                                            {"PEAK", ALIGN_RIGHT},
                                            {"IDC", ALIGN_RIGHT},
                                            {"EFFECTIVE", ALIGN_RIGHT}};
    const struct load *load = &matches->scenario->loads[0];
    const struct match *end = matches->all + matches->n;
    struct table *table = table_begin(stderr, columns, COUNT_OF(columns));
    double needed = rates_of(matches, &load->class->source, (double)load->count).effective;
    bool cheaper = false;

    table_cell(table, "%" PRIu64 " %s", load->count, load->class->name);
    add_figures(table, matches, &load->class->source, (double)load->count);
    for (const struct match *match = matches->all; match < end; match++) {
        if (match->source.n_parts == 0)
            continue;
        table_cell(table, "%s", matching_names[match->method]);
        add_figures(table, matches, &match->source, 1);
        cheaper = cheaper || rates_of(matches, &match->source, 1).effective < 0.999 * needed;
    }
    table_end(table);
    for (const struct match *match = matches->all; match < end; match++) {
        if (match->source.n_parts == 0)
            fprintf(stderr, "%s: %s\n", matching_names[match->method], match->failure.text);
    }
    if (cheaper)
        fprintf(stderr,
                "cacplan: warning: on link '%s' a match costs less than its sources, so admitting "
                "by it can break the promise\n",
                shown(matches->scenario->link->name).text);
}

static bool match_and_print(const struct cli_call *call, struct matches *matches,
                            struct error *error)
{
    const struct load *load = &matches->scenario->loads[0];
    const char *method = cli_value(call, "method");
    bool any = false;
    /* The printed class is without the link's overhead, and so is the capacity that it is for. */
    struct match_options options = {
        .spare =
            (matches->scenario->spec.capacity - scenario_rate(matches->scenario, source_mean)) *
            (source_mean(&load->class->source) / source_mean(load->source))};

    if (matches->scenario->link->queues)
        return fail(error,
                    "link '%s' has queues, and a match is made for one FIFO; name a plain link",
                    shown(matches->scenario->link->name).text);
    if (load->count == 0)
        return fail(error, "there is nothing to match; give the class a count above 0");
    if (!choose_methods(method ? method : matching_names[MATCH_MOMENT], matches, error) ||
        !choose_names(cli_value(call, "name"), matches, error) ||
        !read_lag(cli_value(call, "lag"), &options.lag, error) ||
        !read_split(call, &options.split_at_capacity, error))
        return false;
    for (size_t i = 0; i < matches->n; i++)
        any = match_load(load, options, &matches->all[i]) || any;
    if (!any)
        return fail(error, "class '%s': %s", shown(load->class->name).text,
                    matches->all[0].failure.text);

    char *classes = write_classes(matches);
    if (call->json) {
        print_json(matches, classes);
    } else {
        print_report(matches);
        fputs(classes, stdout);
    }
    free(classes);
    return true;
}

static bool answer_match(const struct cli_call *call, struct scenario *scenario,
                         struct error *error)
{
    struct matches matches = {.scenario = scenario};
    bool answered = scenario_add_operands(scenario, call, error) &&
                    (is_own_size(scenario->loads[0].size) ||
                     fail(error, "match takes no rate and no copies")) &&
                    match_and_print(call, &matches, error);

    for (size_t i = 0; i < matches.n; i++) {
        free(matches.all[i].name);
        source_clear(&matches.all[i].source);
    }
    return answered;
}

int run_match(const struct cli_call *call)
{
    return scenario_run(call, answer_match);
}
