#include "daemon/reconfig/refit.h"

#include <stdio.h>
#include <stdlib.h>

#include "daemon/base/log.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "lib/fit/live.h"

#define POLL_EVERY_MS 50 /* between scans for fits that are due or stale */

struct refit_job {
    struct job base;
    struct measurement *measurement; /* for the loop only */
    struct live_input input;
    struct tariff *declared;
    double floor;
    struct fitted *restored; /* if not NULL, there is nothing to fit and only this to price */

    struct fit fit;
    struct tariff *tariff; /* NULL if it failed */
    struct error failure;
};

static void run(struct job *base)
{
    struct refit_job *job = (struct refit_job *)base;

    if (job->restored)
        job->tariff = tariff_for_fit(&job->restored->source, job->declared, job->floor);
    else if (fit_live(&job->input, &job->fit, &job->failure))
        job->tariff = tariff_for_fit(&job->fit.source, job->declared, job->floor);
}

static void discard(void *context)
{
    struct refit_job *job = context;

    free(job->input.series.bits);
    free(job->input.connections);
    source_clear(&job->fit.source);
    fitted_free(job->restored);
    tariff_free(job->declared);
    tariff_free(job->tariff);
    free(job);
}

static struct refit_job *job_new(struct worker *worker, const struct ledger *ledger,
                                 struct measurement *measurement)
{
    const struct network *network = ledger->network;
    const struct class_config *class = network->classes[measurement->class_id];
    struct refit_job *job = xcalloc(1, sizeof *job);
    struct live_input *input = &job->input;

    job->base = (struct job){.worker = worker, .run = run, .discard = discard};
    job->measurement = measurement;
    job->floor = class->refit.floor;
    job->declared = tariff_ref(
        network_declared(network, &network->links[measurement->link_id], measurement->class_id));
    job->restored = fitted_ref(measurement->restored);
    if (job->restored)
        return job;
    input->method = class->refit.method;
    input->arrivals = live_arrivals(&class->source);
    input->series.frame = measurement->frame_us / 1e6;
    input->series.bits = xreallocarray(NULL, measurement->window.size, sizeof *input->series.bits);
    input->connections = xreallocarray(NULL, measurement->window.size, sizeof *input->connections);
    input->series.n = window_copy(&measurement->window, input->series.bits, input->connections);
    measurement->has_new_frames = false;
    measurement->due_at = (int64_t)ledger->now + (int64_t)(class->refit.every * 1000);
    return job;
}

static void log_about(const struct network *network, const struct measurement *measurement,
                      const char *what, const char *detail)
{
    log_info("link %s, class %s: %s%s",
             shown(network->links[measurement->link_id].config->name).text,
             shown(network->classes[measurement->class_id]->name).text, what, detail);
}

/* Takes `fit` and `tariff` over. */
static void put_in_force(const struct network *network, struct measurement *measurement,
                         struct fitted *fit, struct tariff *tariff)
{
    struct link *link = &network->links[measurement->link_id];
    bool was_overbooked = mix_overbooked(link->mix);

    fitted_free(measurement->fit);
    measurement->fit = fit;
    link_set_tariff(link, measurement->class_id, tariff);
    if (mix_overbooked(link->mix) != was_overbooked)
        log_about(network, measurement, "with this model the link is ",
                  was_overbooked ? "no longer overbooked" : "overbooked, and takes nothing new");
}

static void adopt(struct ledger *ledger, struct refit_job *job)
{
    struct measurement *measurement = job->measurement;
    const char *remark = job->tariff ? job->fit.remark : job->failure.text;
    int64_t sampled_at = unix_time_ms() - ((int64_t)ledger->now - measurement->sampled_at);

    if (*remark && strncmp(remark, measurement->remark, sizeof measurement->remark - 1) != 0)
        log_about(ledger->network, measurement,
                  job->tariff ? "" : "the model stays as it is: ", remark);
    snprintf(measurement->remark, sizeof measurement->remark, "%.*s",
             (int)sizeof measurement->remark - 1, remark);
    if (!job->tariff)
        return;
    if (!measurement->fit)
        log_about(ledger->network, measurement, "a fit is in force, with a mean rate of ",
                  format_rate(job->tariff->mean).text);
    put_in_force(ledger->network, measurement,
                 fitted_new(job->fit.method, measurement->frame_us, sampled_at, job->fit.source),
                 tariff_ref(job->tariff));
    job->fit.source = (struct source){0};
    measurement->fitted_at = (int64_t)ledger->now;
    measurements_set_unstored(&ledger->measurements, measurement, true);
}

static void adopt_restored(struct ledger *ledger, struct refit_job *job)
{
    struct measurement *measurement = job->measurement;

    put_in_force(ledger->network, measurement, fitted_ref(job->restored), tariff_ref(job->tariff));
    measurement->fitted_at = measurement->sampled_at;
    if (measurement->restored == job->restored) {
        fitted_free(measurement->restored);
        measurement->restored = NULL;
    }
}

static bool is_stale(const struct ledger *ledger, const struct measurement *measurement)
{
    return (double)((int64_t)ledger->now - measurement->sampled_at) >
           1000 * ledger->network->classes[measurement->class_id]->refit.stale;
}

/* Dates a fit that has come from the store, and forgets it if it is stale. */
static bool has_restored_fit(struct ledger *ledger, struct measurement *measurement)
{
    if (!measurement->restored)
        return false;
    int64_t age = unix_time_ms() - measurement->restored->sampled_at;
    measurement->sampled_at = (int64_t)ledger->now - (age > 0 ? age : 0);
    if (is_stale(ledger, measurement)) {
        measurements_end_fit(&ledger->measurements, measurement, ledger->network);
        fitted_free(measurement->restored);
        measurement->restored = NULL;
    }
    return measurement->restored != NULL;
}

static void drop_stale(struct ledger *ledger, struct measurement *measurement)
{
    const struct network *network = ledger->network;

    measurements_end_fit(&ledger->measurements, measurement, network);
    if (measurement->fit) {
        log_about(network, measurement, "samples have stopped, so the declared model is in force",
                  "");
        put_in_force(network, measurement, NULL,
                     tariff_ref(network_declared(network, &network->links[measurement->link_id],
                                                 measurement->class_id)));
    }
    measurements_set_unstored(&ledger->measurements, measurement, false);
    measurements_size_window(&ledger->measurements, measurement, 0);
    measurement->has_new_frames = false;
    measurement->implausible = measurement->ignored = 0;
    measurement->remark[0] = '\0';
}

static bool is_due(const struct ledger *ledger, const struct measurement *measurement)
{
    return measurement->has_new_frames && measurement->window.known >= REFIT_MIN_FRAMES &&
           (int64_t)ledger->now >= measurement->due_at;
}

void refitter_turn(struct refitter *refitter, struct ledger *ledger, bool standing_by)
{
    const struct measurements *measurements = &ledger->measurements;
    bool finished = refitter->job && refitter->job->done;

    if (!finished && ledger->now - refitter->polled_at < POLL_EVERY_MS)
        return;
    refitter->polled_at = ledger->now;
    if (finished) {
        struct refit_job *job = (struct refit_job *)refitter->job;
        refitter->counters->refits_adopted += job->tariff && !job->restored;
        refitter->counters->refits_failed += job->tariff == NULL;
        (job->restored ? adopt_restored : adopt)(ledger, job);
        job_drop(&refitter->job);
    }
    uint64_t until = monotonic_ns() + TURN_SLICE_NS;
    for (size_t i = 0, first = refitter->next_measurement; i < measurements->n; i++) {
        struct measurement *measurement = measurements->all[(first + i) % measurements->n];
        bool restored = has_restored_fit(ledger, measurement);
        if (is_stale(ledger, measurement)) {
            if ((measurement->fit || measurement->window.size > 0) && monotonic_ns() < until)
                drop_stale(ledger, measurement);
        } else if (!refitter->job && (restored || (!standing_by && is_due(ledger, measurement)))) {
            job_start(&refitter->job, &job_new(refitter->worker, ledger, measurement)->base);
            refitter->next_measurement = first + i + 1;
        }
    }
}

void refitter_abandon(struct refitter *refitter)
{
    job_drop(&refitter->job);
}

void refit_restore(struct ledger *ledger)
{
    for (size_t i = 0; i < ledger->measurements.n; i++) {
        struct measurement *measurement = ledger->measurements.all[i];
        if (!has_restored_fit(ledger, measurement))
            continue;
        struct refit_job *job = job_new(NULL, ledger, measurement);
        run(&job->base);
        adopt_restored(ledger, job);
        discard(job);
    }
}
