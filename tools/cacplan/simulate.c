/* cacplan simulate: what a mix does to a link's queue, found without the admission rules. */
#include <math.h>

#include "lib/base/units.h"
#include "lib/simulator/replay.h"
#include "tools/cacplan/commands.h"
#include "tools/cacplan/estimate.h"
#include "tools/cacplan/network.h"
#include "tools/cacplan/replay.h"
#include "tools/cacplan/scenario.h"

static void print_json(const struct scenario *scenario, const struct recording *recording,
                       const struct simulation *simulation, const struct estimate *estimate)
{
    struct json json = {.out = stdout};

    json_begin_object(&json, NULL);
    scenario_json(scenario, &json);
    recording_json(recording, &json);
    json_number(&json, "load", estimate->load);
    estimate_json(&json, estimate, scenario->spec.overflow);
    effort_json(&json, simulation, estimate);
    json_end_object(&json);
}

static void print_figures(const struct estimate *estimate)
{
    const struct interval *interval = &estimate->interval;

    printf("\nLoad       %.4g%%\n", 100 * estimate->load);
    if (isnan(estimate->overflow))
        puts("Overflow   unknown");
    else if (interval->low == interval->high)
        printf("Overflow   %g\n", estimate->overflow);
    else if (estimate->overflow == 0)
        printf("Overflow   none seen (95%% interval 0 to %.3g)\n", interval->high);
    else
        printf("Overflow   %.3g (95%% interval %.3g to %.3g)\n", estimate->overflow, interval->low,
               interval->high);
    if (isnan(estimate->loss))
        puts("Loss       unknown");
    else if (estimate->loss == 0 && interval->high > 0)
        puts("Loss       none seen");
    else
        printf("Loss       %.3g\n", estimate->loss);
    if (isfinite(estimate->mean_wait))
        printf("Mean wait  %s\n\n", format_time(estimate->mean_wait).text);
    else
        printf("Mean wait  %s\n\n", estimate->unstable ? "unbounded" : "unknown");
}

static void print_verdict(const struct estimate *estimate, double target, const char *limit)
{
    switch (judge(estimate, target)) {
    case VERDICT_WITHIN:
        printf("Within the target of %g%s.\n", target,
               estimate->interval.high == 0 ? ": this mix can never fill the buffer" : "");
        break;
    case VERDICT_ABOVE:
        printf("Above the target of %g%s.\n", target,
               estimate->unstable ? ": the mean rate is not below the capacity" : "");
        break;
    case VERDICT_TOO_RARE:
        if (estimate->resolution >= 1)
            printf("The run was too short to observe the target of %g. Allow more %s.\n", target,
                   limit);
        else
            printf("The target of %g is too rare to observe in this run, which can show nothing "
                   "below %.2g.\nIt would take at least %.3g times the %s.\n",
                   target, estimate->resolution, ceil(estimate->resolution / target), limit);
        break;
    case VERDICT_UNDECIDED:
        printf("The target of %g lies inside the interval. To tell them apart, %s %s.\n", target,
               estimate->ending == ENDING_PRECISION ? "ask for a smaller" : "allow more",
               estimate->ending == ENDING_PRECISION ? "--precision" : limit);
        break;
    }
}

static void print_text(const struct scenario *scenario, const struct recording *recording,
                       const struct simulation *simulation, const struct estimate *estimate)
{
    const char *limit =
        estimate->ending == ENDING_EVENTS || simulation->seconds == 0 ? "--events" : "--time";

    scenario_print(scenario);
    recording_print(recording);
    print_figures(estimate);
    print_verdict(estimate, scenario->spec.overflow, limit);
    if (estimate->unsettled)
        printf("The queue had not settled, so the figures may be low. Allow more %s.\n", limit);
    if (estimate->ending != ENDING_CERTAIN)
        print_effort(simulation, estimate);
}

static bool simulate_mix(const struct cli_call *call, struct scenario *scenario,
                         const struct simulation *simulation, struct estimate *estimate,
                         struct error *error)
{
    struct connections connections[SCENARIO_MAX_LOADS];

    if (!scenario_add_operands(scenario, call, error))
        return false;
    for (size_t i = 0; i < scenario->n_loads; i++) {
        const struct load *load = &scenario->loads[i];
        connections[i] = (struct connections){load->source, load->count};
    }
    return simulate(simulation, &scenario->spec, connections, scenario->n_loads, estimate, error);
}

static bool answer_simulate(const struct cli_call *call, struct scenario *scenario,
                            struct error *error)
{
    struct recording recording;
    struct simulation simulation;
    struct estimate estimate;

    if (!read_simulation(call, &simulation, error))
        return false;
    offer_progress(&simulation);
    if (scenario->link->queues)
        return check_no_replay(call, "a link with queues", error) &&
               answer_queues(call, scenario, &simulation, error);
    bool answered = recording_open(&recording, call, scenario, error);
    if (answered && recording.path)
        answered = simulate_replay(&simulation, &scenario->spec, &recording.trace.series,
                                   recording.copies, &estimate, error);
    else if (answered)
        answered = simulate_mix(call, scenario, &simulation, &estimate, error);
    if (answered)
        erase_progress(&simulation);
    if (answered)
        (call->json ? print_json : print_text)(scenario, &recording, &simulation, &estimate);
    recording_clear(&recording);
    return answered;
}

int run_simulate(const struct cli_call *call)
{
    return has_paths(call) ? answer_paths(call) : scenario_run(call, answer_simulate);
}
