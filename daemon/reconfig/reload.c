#include "daemon/reconfig/reload.h"

#include <inttypes.h>
#include <stdlib.h>

#include "daemon/base/log.h"
#include "daemon/base/notify.h"
#include "daemon/base/worker.h"
#include "daemon/reconfig/config_diff.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

/* A fit that is in force, on its way to the new network. None changes during a reload. */
struct carried_fit {
    uint16_t link_id;
    uint16_t class_id;
    struct fitted *fit;
    struct tariff *tariff;
};

struct reloader {
    const char *path;
    struct ledger *ledger;
    struct clients *clients;
    struct worker *worker;
    struct server_config running; /* as at start-up */

    /* Tickets. Requests that come during one reload share the next. */
    uint64_t wanted;
    uint64_t started;
    uint64_t finished;
    struct reload_result result;

    size_t unreviewed; /* links not yet checked for overbooking */

    /* The worker's until `prepared`. `next` is NULL if the file was bad. */
    bool prepared;
    struct network *next;
    struct access *next_access;
    struct report report;
    struct carried_fit *fits;
    size_t n_fits;
};

static void collect_fits(struct reloader *reloader)
{
    const struct measurements *measurements = &reloader->ledger->measurements;

    reloader->fits = xcalloc(measurements->n, sizeof *reloader->fits);
    reloader->n_fits = 0;
    for (size_t i = 0; i < measurements->n; i++) {
        const struct measurement *measured = measurements->all[i];
        struct link *link = &reloader->ledger->network->links[measured->link_id];
        if (measured->fit)
            reloader->fits[reloader->n_fits++] = (struct carried_fit){
                measured->link_id, measured->class_id, fitted_ref(measured->fit),
                tariff_ref(mix_tariff(link->mix, link_place(link, measured->class_id)))};
    }
}

static void reprice(const struct carried_fit *carried, const struct network *old,
                    struct network *new)
{
    uint16_t id = carried->class_id;
    struct link *link = measurement_successor(old, new, carried->link_id, id);

    if (!link)
        return;
    const struct tariff *declared = network_declared(new, link, id);
    double floor = new->classes[id]->refit.floor;
    bool unchanged = declared == network_declared(old, &old->links[carried->link_id], id) &&
                     floor == old->classes[id]->refit.floor;
    link_set_tariff(link, id,
                    unchanged ? tariff_ref(carried->tariff)
                              : tariff_for_fit(&carried->fit->source, declared, floor));
}

/* Prices the fits for the new network, if there is one, and lets go of them. */
static void carry_fits(struct reloader *reloader, const struct network *old)
{
    for (size_t i = 0; i < reloader->n_fits; i++) {
        if (reloader->next)
            reprice(&reloader->fits[i], old, reloader->next);
        fitted_free(reloader->fits[i].fit);
        tariff_free(reloader->fits[i].tariff);
    }
    free(reloader->fits);
}

/* The first phase, on the worker. */
static void prepare(void *context)
{
    struct reloader *reloader = context;
    const struct network *current = reloader->ledger->network;
    struct report *report = &reloader->report;
    struct error error;
    struct config *config = config_load(reloader->path, &error);
    struct access *access =
        config ? access_new(&config->server, reloader->clients->access, TLS_FAULT_REFUSES, &error)
               : NULL;

    if (access)
        reloader->next = network_new(config, current, worker_stopping(reloader->worker));
    carry_fits(reloader, current);
    if (!access) {
        config_free(config);
        hide_password(&error);
        report_line(report, "%s", error.text);
        report_line(report, "nothing changed");
        return;
    }
    if (!reloader->next) {
        access_free(access);
        return;
    }
    reloader->next_access = access;
    report_differences(report, current, reloader->next);
    report_restart_needed(report, &reloader->running, &config->server);
    if (report->n_lines == 0)
        report_line(report, "nothing changed: the file says what is already in force");
    else if (reloader->next->prices.n_computed > 0)
        report_line(report, "worked out %zu of %zu prices, one for each class on each size of link",
                    reloader->next->prices.n_computed, reloader->next->prices.n_prices);
    for (size_t i = 0; i < config->n_warnings; i++)
        report_line(report, "warning: %s", config->warnings[i]);
}

static void on_prepared(void *context)
{
    struct reloader *reloader = context;

    reloader->prepared = true;
}

static void start_if_wanted(struct reloader *reloader)
{
    if (reloader_is_busy(reloader) || reloader->wanted == reloader->finished)
        return;
    reloader->started++;
    log_info("reloading %s", shown(reloader->path).text);
    notify_reloading();
    collect_fits(reloader);
    worker_submit(reloader->worker, prepare, on_prepared, reloader);
}

/* Copies what link `id` holds to its successor, or says in `obstacles` why that cannot be. */
static void carry_link(const struct network *old, struct network *new, uint16_t id,
                       struct report *obstacles)
{
    const struct link *from = &old->links[id];
    const char *name = from->config->name;
    struct link *to = network_link(new, wire_str_of(name));

    if (!to) {
        if (from->reservations > 0)
            report_line(obstacles, "link %s cannot be removed: it holds %" PRIu64 " reservation%s",
                        shown(name).text, from->reservations, from->reservations == 1 ? "" : "s");
        return;
    }
    to->reservations = from->reservations;
    for (size_t place = 0; from->reservations > 0 && place < from->config->n_classes; place++) {
        uint64_t count = link_reserved(from, place);
        if (count == 0)
            continue;
        const char *class = network_class_at(old, from, place)->name;
        uint16_t new_place = network_place(new, to, class);
        if (new_place != NO_ID)
            mix_add(to->mix, new_place, count);
        else
            report_line(obstacles,
                        "class %s cannot be removed from link %s: it holds %" PRIu64
                        " connection%s there",
                        shown(class).text, shown(name).text, count, count == 1 ? "" : "s");
    }
}

static void free_network(void *network)
{
    network_free(network);
}

static void free_access(void *access)
{
    access_free(access);
}

/* Freeing thousands of tariffs takes too long for the loop. */
static void retire(struct reloader *reloader, struct network *network, struct access *access)
{
    worker_submit(reloader->worker, free_access, NULL, access);
    worker_submit(reloader->worker, free_network, NULL, network);
    reloader->next = NULL;
    reloader->next_access = NULL;
}

/* The second phase, on the loop. */
static enum wire_reload_outcome switch_over(struct reloader *reloader)
{
    struct network *old = reloader->ledger->network;
    struct network *new = reloader->next;
    struct report obstacles = {0};

    if (!new)
        return WIRE_RELOAD_BAD_FILE;
    for (size_t i = 0; i < old->config->n_links; i++)
        carry_link(old, new, old->link_ids[i], &obstacles);
    if (obstacles.n_lines > 0) {
        report_line(&obstacles, "nothing changed: drain and release those first");
        free(report_take(&reloader->report));
        reloader->report = obstacles;
        retire(reloader, new, reloader->next_access);
        return WIRE_RELOAD_REFUSED;
    }
    ledger_switch_network(reloader->ledger, new);
    struct access *old_access = reloader->clients->access;
    reloader->clients->access = reloader->next_access;
    retire(reloader, old, old_access);
    return WIRE_RELOAD_APPLIED;
}

static void finish(struct reloader *reloader, enum wire_reload_outcome outcome)
{
    free(reloader->result.report);
    reloader->clients->counters->reloads[outcome]++;
    reloader->result.outcome = outcome;
    reloader->result.report = report_take(&reloader->report);
    reloader->finished = reloader->started;

    log_lines(reloader->result.report);
    if (reloader->result.outcome == WIRE_RELOAD_APPLIED)
        log_info("reloaded");
    else
        log_error("the reload failed, and the earlier configuration stays in force");
    notify_ready();
    start_if_wanted(reloader);
}

bool reloader_switch(struct reloader *reloader)
{
    if (!reloader->prepared)
        return false;
    reloader->prepared = false;
    enum wire_reload_outcome outcome = switch_over(reloader);
    if (outcome != WIRE_RELOAD_APPLIED) {
        finish(reloader, outcome);
        return false;
    }
    reloader->unreviewed = reloader->ledger->network->config->n_links;
    return true;
}

bool reloader_review(struct reloader *reloader)
{
    const struct network *network = reloader->ledger->network;

    if (reloader->unreviewed == 0)
        return false;
    uint64_t until = monotonic_ns() + TURN_SLICE_NS;
    do {
        report_overbooked(&reloader->report, network_link_at(network, network->config->n_links -
                                                                          reloader->unreviewed));
    } while (--reloader->unreviewed > 0 && monotonic_ns() < until);
    if (reloader->unreviewed == 0)
        finish(reloader, WIRE_RELOAD_APPLIED);
    return reloader->unreviewed > 0;
}

uint64_t reloader_request(struct reloader *reloader)
{
    reloader->wanted = reloader->started + 1;
    start_if_wanted(reloader);
    return reloader->wanted;
}

bool reloader_is_busy(const struct reloader *reloader)
{
    return reloader->started > reloader->finished;
}

const struct reload_result *reloader_result(const struct reloader *reloader, uint64_t ticket)
{
    return reloader->finished >= ticket ? &reloader->result : NULL;
}

struct reloader *reloader_new(const char *path, struct ledger *ledger, struct clients *clients,
                              struct error *error)
{
    struct worker *worker = worker_start(clients->base, error);

    if (!worker)
        return NULL;
    struct reloader *reloader = xcalloc(1, sizeof *reloader);
    reloader->path = path;
    reloader->ledger = ledger;
    reloader->clients = clients;
    reloader->worker = worker;
    server_config_copy(&reloader->running, ledger_server(ledger));
    return reloader;
}

void reloader_free(struct reloader *reloader)
{
    if (!reloader)
        return;
    worker_stop(reloader->worker);
    access_free(reloader->next_access);
    network_free(reloader->next);
    server_config_clear(&reloader->running);
    free(report_take(&reloader->report));
    free(reloader->result.report);
    free(reloader);
}
