#include "daemon/refit.h"

#include <stdio.h>
#include <stdlib.h>

#include "daemon/log.h"
#include "lib/base/clock.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "lib/fit/live.h"

#define LOOK_EVERY_MS 50

struct job {
    struct errand errand;
    struct meter *meter; /* for the loop only */
    struct live_input input;
    struct tariff *declared;
    double floor;
    struct fitted *arrived; /* if not NULL, there is nothing to fit and only this to price */

    struct fit fit;
    struct tariff *tariff; /* NULL if it failed */
    struct error failure;
};

static void run(struct errand *errand)
{
    struct job *job = (struct job *)errand;

    if (job->arrived)
        job->tariff = tariff_for_fit(&job->arrived->source, job->declared, job->floor);
    else if (fit_live(&job->input, &job->fit, &job->failure))
        job->tariff = tariff_for_fit(&job->fit.source, job->declared, job->floor);
}

static void discard(void *errand)
{
    struct job *job = errand;

    free(job->input.series.bits);
    free(job->input.connections);
    source_clear(&job->fit.source);
    fitted_free(job->arrived);
    tariff_free(job->declared);
    tariff_free(job->tariff);
    free(job);
}

static struct job *job_new(struct worker *worker, const struct ledger *ledger, struct meter *meter)
{
    const struct network *network = ledger->network;
    const struct class_config *class = network->classes[meter->class_id];
    struct job *job = xcalloc(1, sizeof *job);
    struct live_input *input = &job->input;

    job->errand = (struct errand){.worker = worker, .run = run, .discard = discard};
    job->meter = meter;
    job->floor = class->refit.floor;
    job->declared =
        tariff_share(network_declared(network, &network->links[meter->link_id], meter->class_id));
    job->arrived = fitted_share(meter->arrived);
    if (job->arrived)
        return job;
    input->method = class->refit.method;
    input->arrivals = live_arrivals(&class->source);
    input->series.frame = meter->frame_us / 1e6;
    input->series.bits = xreallocarray(NULL, meter->window.size, sizeof *input->series.bits);
    input->connections = xreallocarray(NULL, meter->window.size, sizeof *input->connections);
    input->series.n = window_copy(&meter->window, input->series.bits, input->connections);
    meter->has_news = false;
    meter->due_at = (int64_t)ledger->now + (int64_t)(class->refit.every * 1000);
    return job;
}

static void log_about(const struct network *network, const struct meter *meter, const char *what,
                      const char *detail)
{
    log_info("link %s, class %s: %s%s", shown(network->links[meter->link_id].config->name).text,
             shown(network->classes[meter->class_id]->name).text, what, detail);
}

/* Takes `fit` and `tariff` over. */
static void put_in_force(const struct network *network, struct meter *meter, struct fitted *fit,
                         struct tariff *tariff)
{
    struct link *link = &network->links[meter->link_id];
    bool was_overbooked = mix_overbooked(link->mix);

    fitted_free(meter->fit);
    meter->fit = fit;
    link_set_tariff(link, meter->class_id, tariff);
    if (mix_overbooked(link->mix) != was_overbooked)
        log_about(network, meter, "with this model the link is ",
                  was_overbooked ? "no longer overbooked" : "overbooked, and takes nothing new");
}

static void adopt(struct ledger *ledger, struct job *job)
{
    struct meter *meter = job->meter;
    const char *remark = job->tariff ? job->fit.remark : job->failure.text;
    int64_t sampled_at = unix_time_ms() - ((int64_t)ledger->now - meter->sampled_at);

    if (*remark && strncmp(remark, meter->remark, sizeof meter->remark - 1) != 0)
        log_about(ledger->network, meter, job->tariff ? "" : "the model stays as it is: ", remark);
    snprintf(meter->remark, sizeof meter->remark, "%.*s", (int)sizeof meter->remark - 1, remark);
    if (!job->tariff)
        return;
    if (!meter->fit)
        log_about(ledger->network, meter, "a fit is in force, with a mean rate of ",
                  format_rate(job->tariff->mean).text);
    put_in_force(ledger->network, meter,
                 fitted_new(job->fit.method, meter->frame_us, sampled_at, job->fit.source),
                 tariff_share(job->tariff));
    job->fit.source = (struct source){0};
    meter->fitted_at = (int64_t)ledger->now;
    meters_mark(&ledger->meters, meter, true);
}

static void adopt_arrival(struct ledger *ledger, struct job *job)
{
    struct meter *meter = job->meter;

    put_in_force(ledger->network, meter, fitted_share(job->arrived), tariff_share(job->tariff));
    meter->fitted_at = meter->sampled_at;
    if (meter->arrived == job->arrived) {
        fitted_free(meter->arrived);
        meter->arrived = NULL;
    }
}

static bool is_stale(const struct ledger *ledger, const struct meter *meter)
{
    return (double)((int64_t)ledger->now - meter->sampled_at) >
           1000 * ledger->network->classes[meter->class_id]->refit.stale;
}

/* Dates a fit that has arrived, and forgets it if it is stale. */
static bool has_arrival(const struct ledger *ledger, struct meter *meter)
{
    if (!meter->arrived)
        return false;
    int64_t age = unix_time_ms() - meter->arrived->sampled_at;
    meter->sampled_at = (int64_t)ledger->now - (age > 0 ? age : 0);
    if (is_stale(ledger, meter)) {
        fitted_free(meter->arrived);
        meter->arrived = NULL;
    }
    return meter->arrived != NULL;
}

static void give_up(struct ledger *ledger, struct meter *meter)
{
    const struct network *network = ledger->network;

    if (meter->fit) {
        log_about(network, meter, "samples have stopped, so the declared model is in force", "");
        put_in_force(network, meter, NULL,
                     tariff_share(network_declared(network, &network->links[meter->link_id],
                                                   meter->class_id)));
    }
    meters_mark(&ledger->meters, meter, false);
    meters_size_window(&ledger->meters, meter, 0);
    meter->has_news = false;
    meter->absurd = meter->ignored = 0;
    meter->remark[0] = '\0';
}

static bool is_due(const struct ledger *ledger, const struct meter *meter)
{
    return meter->has_news && meter->window.known >= REFIT_MIN_FRAMES &&
           (int64_t)ledger->now >= meter->due_at;
}

void refitter_turn(struct refitter *refitter, struct ledger *ledger, bool standing_by)
{
    const struct meters *meters = &ledger->meters;
    bool finished = refitter->job && refitter->job->done;

    if (!finished && ledger->now - refitter->looked_at < LOOK_EVERY_MS)
        return;
    refitter->looked_at = ledger->now;
    if (finished) {
        struct job *job = (struct job *)refitter->job;
        refitter->n_adopted += job->tariff && !job->arrived;
        refitter->n_failed += job->tariff == NULL;
        (job->arrived ? adopt_arrival : adopt)(ledger, job);
        errand_drop(&refitter->job);
    }
    uint64_t until = monotonic_ns() + TURN_SLICE_NS;
    for (size_t i = 0, first = refitter->next_meter; i < meters->n; i++) {
        struct meter *meter = meters->all[(first + i) % meters->n];
        bool arrival = has_arrival(ledger, meter);
        if (is_stale(ledger, meter)) {
            if ((meter->fit || meter->window.size > 0) && monotonic_ns() < until)
                give_up(ledger, meter);
        } else if (!refitter->job && (arrival || (!standing_by && is_due(ledger, meter)))) {
            errand_start(&refitter->job, &job_new(refitter->worker, ledger, meter)->errand);
            refitter->next_meter = first + i + 1;
        }
    }
}

void refitter_abandon(struct refitter *refitter)
{
    errand_drop(&refitter->job);
}

void refit_restore(struct ledger *ledger)
{
    for (size_t i = 0; i < ledger->meters.n; i++) {
        struct meter *meter = ledger->meters.all[i];
        if (!has_arrival(ledger, meter))
            continue;
        struct job *job = job_new(NULL, ledger, meter);
        run(&job->errand);
        adopt_arrival(ledger, job);
        discard(job);
    }
}
