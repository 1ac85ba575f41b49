/* cacplan queue: overflow, loss and delay of a mix, by the method that suits it best. */
#include "tools/cacplan/queue.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "tools/cacplan/commands.h"
#include "tools/cacplan/estimate.h"
#include "tools/cacplan/network.h"

/* Packets. The layers end by themselves long before. */
#define MAX_ORDER 100000
/* About a second of simulation. */
#define HISTOGRAM_EVENTS 3e7
/* For a link with queues: about 2 s on one core, so only a slow machine ends the run by time. */
#define QUEUES_EVENTS 16000000
#define QUEUES_SECONDS 8

static bool read_pade(const char *text, struct pade *pade, struct error *error)
{
    const char *comma = strchr(text, ',');
    char *first = xasprintf("%.*s", comma ? (int)(comma - text) : 0, text);
    uint64_t n, m;
    bool read = comma && parse_count(first, 0, PADE_MAX_ORDER, &n, error) &&
                parse_count(comma + 1, 0, PADE_MAX_ORDER, &m, error) && n + m > 0;

    free(first);
    if (!read)
        return fail(error, "--pade: '%s' is not two degrees from 0 to %d, not both 0, such as 2,1",
                    shown(text).text, PADE_MAX_ORDER);
    *pade = (struct pade){(unsigned)n, (unsigned)m};
    return true;
}

static bool read_problem(const struct cli_call *call, struct findings *findings,
                         struct error *error)
{
    const struct scenario *scenario = findings->scenario;
    const char *order = cli_value(call, "order"), *pade = cli_value(call, "pade");
    struct queue_problem *problem = &findings->problem;
    uint64_t j = 0;

    if (order && !parse_count(order, 1, MAX_ORDER, &j, error))
        return fail(error, "--order: %s", error->text);
    *problem = (struct queue_problem){.capacity = scenario->spec.capacity,
                                      .buffer = scenario->spec.buffer,
                                      .loads = findings->loads,
                                      .order = (unsigned)j,
                                      .solve_simpler = queue_solve};
    if ((pade && !read_pade(pade, &problem->pade, error)) ||
        !read_split(call, &problem->split_at_capacity, error))
        return false;
    for (const struct load *load = scenario->loads; load < scenario->loads + scenario->n_loads;
         load++) {
        if (load->count == 0)
            continue;
        findings->names[problem->n_loads] = load->name;
        findings->loads[problem->n_loads++] = (struct connections){load->source, load->count};
    }
    return problem->n_loads > 0 || fail(error, "the mix has no connections");
}

static bool solve_named(const char *method, struct findings *findings, struct error *error)
{
    const struct solver *solver = solver_find(method, error);

    if (!solver)
        return fail(error, "--method: %s", error->text);
    if (!queue_solve_with(solver, &findings->problem, findings->answers, error))
        return fail(error, "--method %s: %s", solver->name, error->text);
    queue_borrow_loss(&findings->problem, findings->answers);
    return true;
}

static void solve_others(struct findings *findings)
{
    struct error refusal;

    for (size_t i = 0; solvers[i] && findings->n_answers < QUEUE_MAX_ANSWERS; i++) {
        if ((findings->n_answers == 0 || solvers[i] != findings->answers[0].solver) &&
            queue_solve_with(solvers[i], &findings->problem,
                             &findings->answers[findings->n_answers], &refusal))
            findings->n_answers++;
    }
}

static bool solve(const char *method, struct findings *findings, struct error *error)
{
    findings->compared = method && same_word(method, "all");
    if (method && !findings->compared ? solve_named(method, findings, error)
                                      : queue_solve(&findings->problem, findings->answers, error))
        findings->n_answers = 1;
    if (findings->compared)
        solve_others(findings);
    return findings->n_answers > 0;
}

static bool check_options(const struct cli_call *call, struct error *error)
{
    static const char *const needs[][2] = {
        {"seed", "simulate"}, {"events", "simulate"}, {"backlog", "after"}};
    const char *csv = cli_value(call, "csv");

    for (size_t i = 0; i < COUNT_OF(needs); i++) {
        if (cli_value(call, needs[i][0]) && !cli_value(call, needs[i][1]))
            return fail(error, "--%s needs --%s", needs[i][0], needs[i][1]);
    }
    if (call->json && csv && strcmp(csv, "-") == 0)
        return fail(error, "--csv - and --json both want the standard output; name a file");
    return true;
}

static bool find_transient(const struct cli_call *call, struct findings *findings,
                           struct error *error)
{
    const char *after = cli_value(call, "after"), *backlog = cli_value(call, "backlog");

    findings->has_transient = after;
    if (!after)
        return true;
    if (!parse_time(after, &findings->transient.after, error))
        return fail(error, "--after: %s", error->text);
    if (backlog && !parse_size(backlog, &findings->transient.start, error))
        return fail(error, "--backlog: %s", error->text);
    return ndd1_transient(&findings->problem, &findings->transient, error) ||
           fail(error, "--after needs a mix that suits the method ndd1: like periodic sources at a "
                       "constant rate");
}

static bool simulate_too(const struct cli_call *call, struct findings *findings,
                         struct error *error)
{
    const struct link_spec *spec = &findings->scenario->spec;
    size_t n = findings->problem.n_loads;
    struct simulation simulation;

    findings->simulated = cli_value(call, "simulate");
    if (!findings->simulated)
        return true;
    if (!read_simulation(call, &simulation, error) ||
        !simulate(&simulation, spec, findings->loads, n, &findings->estimate, error))
        return false;
    if (findings->estimate.unstable)
        findings->histogram.unstable = true;
    else
        findings->histogram = histogram_simulate(&(struct histogram_request){
            spec->capacity, spec->buffer, findings->loads, n, simulation.seed,
            .events = simulation.events ? (double)simulation.events : HISTOGRAM_EVENTS});
    return true;
}

static bool show(const struct cli_call *call, struct scenario *scenario,
                 const struct findings *findings, struct error *error)
{
    const char *csv = cli_value(call, "csv"), *plot = cli_value(call, "plot");

    scenario->output_lost = (plot && !findings_plot(findings, plot, error)) ||
                            (csv && !findings_csv(findings, csv, error));
    if (scenario->output_lost)
        return false;
    if (!csv || strcmp(csv, "-") != 0)
        (call->json ? findings_json : findings_print)(findings);
    return true;
}

/* No solver knows a scheduler, so a link with queues is simulated. */
static bool simulate_queues(const struct cli_call *call, struct scenario *scenario,
                            struct error *error)
{
    static const char *const plain_only[] = {"order", "pade",  "split",  "csv",
                                             "plot",  "after", "backlog"};
    const char *method = cli_value(call, "method");
    struct simulation simulation;

    for (size_t i = 0; i < COUNT_OF(plain_only); i++) {
        if (cli_value(call, plain_only[i]))
            return fail(error, "--%s needs a link without queues", plain_only[i]);
    }
    if (method && !same_word(method, "simulation") && !same_word(method, "all"))
        return fail(error, "--method: the only method for a link with queues is simulation");
    if (!read_simulation(call, &simulation, error))
        return false;
    if (simulation.events == 0) {
        simulation.events = QUEUES_EVENTS;
        simulation.seconds = QUEUES_SECONDS;
    }
    return answer_queues(call, scenario, &simulation, error);
}

static bool answer_queue(const struct cli_call *call, struct scenario *scenario,
                         struct error *error)
{
    if (scenario->link->queues)
        return simulate_queues(call, scenario, error);

    struct findings *findings = xcalloc(1, sizeof *findings);
    findings->scenario = scenario;
    bool answered = check_options(call, error) && scenario_add_operands(scenario, call, error) &&
                    read_problem(call, findings, error) && find_transient(call, findings, error) &&
                    solve(cli_value(call, "method"), findings, error) &&
                    simulate_too(call, findings, error) && show(call, scenario, findings, error);
    for (size_t i = 0; i < findings->n_answers; i++)
        queue_answer_clear(&findings->answers[i]);
    histogram_clear(&findings->histogram);
    free(findings);
    return answered;
}

int run_queue(const struct cli_call *call)
{
    return scenario_run(call, answer_queue);
}
