#include "tools/cacbench/report.h"

#include <inttypes.h>

#include "lib/base/memory.h"
#include "lib/base/units.h"
#include "tools/cli/json.h"

static const struct {
    const char *label;
    const char *key;
    double fraction;
} quantiles[] = {
    {"p50", "p50", 0.5},
    {"p99", "p99", 0.99},
    {"p99.9", "p999", 0.999},
    {"max", "max", 1},
};

static uint64_t changes_of(const struct tally *tally)
{
    return tally->outcomes[OUTCOME_ACCEPTED] + tally->outcomes[OUTCOME_RELEASED];
}

static double per_second(const struct tally *tally, double amount)
{
    return tally->seconds > 0 ? amount / tally->seconds : 0;
}

static void print_counts(const struct load *load, const struct tally *tally)
{
    const uint64_t *count = tally->outcomes;

    if (load->mode == MODE_PING) {
        printf("rate      %.0f pings a second\n", per_second(tally, (double)count[OUTCOME_PONG]));
        printf("replies   %" PRIu64 " pings", count[OUTCOME_PONG]);
    } else {
        printf("rate      %.0f changes a second\n", per_second(tally, (double)changes_of(tally)));
        printf("replies   %" PRIu64 " accepted, %" PRIu64 " released, %" PRIu64
               " rejected, %" PRIu64 " not held",
               count[OUTCOME_ACCEPTED], count[OUTCOME_RELEASED], count[OUTCOME_REJECTED],
               count[OUTCOME_NOT_HELD]);
    }
    printf(", %" PRIu64 " errors\n", tally_errors(tally));
}

void report_text(const struct load *load, const struct results *results)
{
    const struct tally *tally = &results->measured;

    printf("load      %" PRIu64 " client%s at depth %" PRIu64 " for %s%s\n", load->clients,
           load->clients == 1 ? "" : "s", load->depth, format_time(tally->seconds).text,
           results->interrupted ? ", interrupted" : "");
    if (load->mode == MODE_CHURN && load->hold)
        printf("built up  %" PRIu64 " of %" PRIu64 " reservations\n",
               results->build_up.outcomes[OUTCOME_ACCEPTED], load->hold);
    print_counts(load, tally);
    for (size_t i = 0; tally->latency.count && i < COUNT_OF(quantiles); i++)
        printf("%s%s %s%s", i ? "" : "latency   ", quantiles[i].label,
               format_time(histogram_quantile(&tally->latency, quantiles[i].fraction)).text,
               i + 1 < COUNT_OF(quantiles) ? ", " : "\n");
    printf("own cpu   %.0f%% of a core\n", 100 * per_second(tally, tally->cpu_seconds));
    if (results->left)
        printf("left      %" PRIu64 " held by owner %s\n", results->left, load->owner);
}

static void write_tally(struct json *json, const struct tally *tally)
{
    json_number(json, "seconds", tally->seconds);
    json_count(json, "changes", changes_of(tally));
    json_number(json, "changes_per_second", per_second(tally, (double)changes_of(tally)));
    json_count(json, "replies", tally->latency.count);
    json_number(json, "replies_per_second", per_second(tally, (double)tally->latency.count));
    json_count(json, "accepted", tally->outcomes[OUTCOME_ACCEPTED]);
    json_count(json, "released", tally->outcomes[OUTCOME_RELEASED]);
    json_count(json, "rejected", tally->outcomes[OUTCOME_REJECTED]);
    json_count(json, "not_held", tally->outcomes[OUTCOME_NOT_HELD]);
    json_count(json, "errors", tally_errors(tally));
    json_begin_object(json, "latency");
    for (size_t i = 0; i < COUNT_OF(quantiles); i++)
        json_number(json, quantiles[i].key,
                    histogram_quantile(&tally->latency, quantiles[i].fraction));
    json_end_object(json);
    json_number(json, "own_cpu", per_second(tally, tally->cpu_seconds));
}

void report_json(const struct load *load, const struct results *results, enum exit_status status,
                 const char *failure)
{
    struct json json = {.out = stdout};

    json_begin_object(&json, NULL);
    json_string(&json, "status", !failure ? "ok" : status == EXIT_REFUSED ? "refused" : "unable");
    if (failure)
        json_string(&json, "error", failure);
    json_count(&json, "clients", load->clients);
    json_count(&json, "depth", load->depth);
    json_bool(&json, "interrupted", results->interrupted);
    json_count(&json, "built_up", results->build_up.outcomes[OUTCOME_ACCEPTED]);
    write_tally(&json, &results->measured);
    json_count(&json, "left", results->left);
    json_string(&json, "owner", load->owner);
    json_end_object(&json);
}
