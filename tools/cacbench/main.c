/* cacbench: loads a cacd, or a Redis that does the same job, and reports its speed. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "lib/base/memory.h"
#include "tools/cacbench/report.h"

static volatile sig_atomic_t interrupted;

static void on_signal(int number)
{
    (void)number;
    interrupted = 1;
}

static void prepare_process(void)
{
    static const int endings[] = {SIGINT, SIGTERM, SIGHUP};
    struct rlimit files;

    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        struct sigaction inherited;

        /* Under nohup, a hang-up must stay ignored. */
        sigaction(endings[i], NULL, &inherited);
        if (endings[i] != SIGHUP || inherited.sa_handler != SIG_IGN)
            sigaction(endings[i], &(struct sigaction){.sa_handler = on_signal}, NULL);
    }
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}

static bool run_phases(struct engine *engine, const struct load *load, struct results *results,
                       struct error *error)
{
    static const enum phase measured[] = {
        [MODE_CHURN] = PHASE_CHURN, [MODE_FILL] = PHASE_FILL, [MODE_PING] = PHASE_PING};

    if (!engine_run(engine, PHASE_GREET, &results->greeting, error))
        return false;
    if (load->mode == MODE_CHURN && !engine_run(engine, PHASE_FILL, &results->build_up, error))
        return false;
    if (!engine_run(engine, measured[load->mode], &results->measured, error))
        return false;
    results->interrupted = interrupted;
    if (load->keep || (load->mode == MODE_FILL && !results->interrupted))
        return true;
    return engine_run(engine, PHASE_CLEAN, &results->clean_up, error);
}

/* Sets `error` unless the status is EXIT_DONE. */
static enum exit_status judge(const struct load *load, const struct results *results,
                              struct error *error)
{
    const struct tally *tallies[] = {&results->build_up, &results->measured, &results->clean_up};
    uint64_t accepted = results->measured.outcomes[OUTCOME_ACCEPTED];

    for (size_t i = 0; i < COUNT_OF(tallies); i++) {
        if (tally_errors(tallies[i]) == 0)
            continue;
        if (tallies[i]->outcomes[OUTCOME_BAD_INPUT]) {
            error_set(error, "%s", tallies[i]->first_error.text);
            return EXIT_BAD_INPUT;
        }
        error_set(error, "some requests failed, the first with: %s", tallies[i]->first_error.text);
        return EXIT_UNABLE;
    }
    if (load->mode != MODE_FILL)
        return EXIT_DONE;
    if (results->interrupted) {
        error_set(error, "the fill was interrupted");
        return EXIT_UNABLE;
    }
    if (accepted < load->hold) {
        error_set(error, "only %" PRIu64 " of %" PRIu64 " fitted", accepted, load->hold);
        return EXIT_REFUSED;
    }
    return EXIT_DONE;
}

static int conclude(const struct cli_call *call, const struct load *load,
                    const struct results *results)
{
    struct error error;
    enum exit_status status = judge(load, results, &error);

    if (status == EXIT_BAD_INPUT)
        return cli_fail(call, status, "%s", error.text);
    if (call->json)
        report_json(load, results, status, status == EXIT_DONE ? NULL : error.text);
    else
        report_text(load, results);
    if (status != EXIT_DONE)
        fprintf(stderr, "cacbench: %s\n", error.text);
    return status;
}

static int give_up(const struct cli_call *call, const struct load *load, uint64_t left,
                   const struct error *error)
{
    if (left == 0)
        return cli_fail(call, EXIT_UNABLE, "%s", error->text);
    return cli_fail(call, EXIT_UNABLE, "%s; up to %" PRIu64 " reservations of owner %s may be left",
                    error->text, left, load->owner);
}

static int run(const struct cli_call *call)
{
    struct load load;
    struct error error;

    if (!load_read(&load, call, &error))
        return cli_fail(call, EXIT_BAD_INPUT, "%s", error.text);
    prepare_process();
    struct engine *engine = engine_new(&load, &interrupted, &error);
    if (!engine)
        return give_up(call, &load, 0, &error);

    struct results *results = xcalloc(1, sizeof *results);
    bool finished = run_phases(engine, &load, results, &error);
    results->left = engine_held(engine);
    engine_free(engine);
    int status =
        finished ? conclude(call, &load, results) : give_up(call, &load, results->left, &error);
    free(results);
    return status;
}

static const struct cli_command command = {
    .name = "cacbench",
    .operands = "CLASS LINK...",
    .most_operands = CLI_UNLIMITED,
    .options = load_options,
    .run = run,
};

static const struct cli_program program = {
    .name = "cacbench",
    .summary = "Admit and release from many clients, and report throughput and latency.",
    .sole_command = &command,
    .epilogue = "Exit status: 0 done, 1 a fill did not fit, 2 bad input, 3 server unreachable or "
                "unable.",
};

int main(int argc, char **argv)
{
    return cli_main(&program, argc, argv);
}
