#include "daemon/metrics_daemon.h"

#include <stdio.h>

#include "build-config.h"
#include "daemon/metrics_text.h"
#include "lib/base/memory.h"

static const char *const request_names[COUNTED_TYPES] = {
    [WIRE_PING] = "ping",
    [WIRE_ADMIT] = "admit",
    [WIRE_CHECK] = "check",
    [WIRE_MODIFY] = "modify",
    [WIRE_RELEASE] = "release",
    [WIRE_RENEW] = "renew",
    [WIRE_SAMPLES] = "samples",
    [WIRE_LINKS] = "links",
    [WIRE_LINK] = "link",
    [WIRE_LIST] = "list",
    [WIRE_RELOAD] = "reload",
    [WIRE_RELEASE_OWNER] = "release_owner",
    [WIRE_DRAIN] = "drain",
    [WIRE_BACKUP] = "backup",
    [WIRE_EXPLAIN] = "explain",
    [WIRE_FIT] = "fit",
    [WIRE_FORCE_ADMIT] = "force_admit",
    [WIRE_FORCE_MODIFY] = "force_modify",
    [WIRE_ROLE] = "role",
    [WIRE_HAND_OVER] = "hand_over",
};

static const char *const status_names[COUNTED_STATUSES] = {
    "ok",        "rejected",    "not_found", "conflict",    "unknown_name",
    "malformed", "unsupported", "denied",    "unavailable",
};

static const char *const rebuff_names[REBUFF_COUNT] = {"limit", "handshake"};
static const char *const reload_names[] = {"applied", "refused", "bad_file"};
static const char *const refit_names[] = {"adopted", "failed"};

struct label {
    char text[48];
};

/* For a value that needs no escapes. */
static struct label label(const char *key, const char *value)
{
    struct label label;

    snprintf(label.text, sizeof label.text, "%s=\"%s\"", key, value);
    return label;
}

static void write_counts(struct wire_writer *out, const char *name, const char *help,
                         const char *key, const char *const *values, const uint64_t *counts,
                         size_t n)
{
    metric_family(out, name, "counter", help);
    for (size_t i = 0; i < n; i++)
        metric_sample(out, name, LABELS(label(key, values[i]).text), (double)counts[i]);
}

/* Zeros too, because rate() misses the first event of a series that begins at 1. */
static void write_outcomes(struct wire_writer *out, const char *request, const uint64_t *counts)
{
    for (size_t status = 0; status < COUNTED_STATUSES; status++)
        metric_sample(
            out, "cacd_requests_total",
            LABELS(label("request", request).text, label("outcome", status_names[status]).text),
            (double)counts[status]);
}

static void write_requests(const struct counters *counters, struct wire_writer *out)
{
    uint64_t others[COUNTED_STATUSES] = {0};

    metric_family(out, "cacd_requests_total", "counter", "Requests answered.");
    for (unsigned type = 0; type < COUNTED_TYPES; type++) {
        const uint64_t *counts = &counters->requests[counted_cell(type, 0)];
        if (request_names[type])
            write_outcomes(out, request_names[type], counts);
        for (size_t status = 0; !request_names[type] && status < COUNTED_STATUSES; status++)
            others[status] += counts[status];
    }
    write_outcomes(out, "other", others);
    metric_histogram(out, "cacd_decision_duration_seconds",
                     "From taking up an admit, check, modify, release or renew to its reply.",
                     &counters->decision_time);
}

static void write_holdings(const struct daemon *daemon, struct wire_writer *out)
{
    const struct server_limits *limits = daemon_limits(daemon);

    metric_gauge(out, "cacd_reservations", "Reservations held.",
                 (double)daemon->ledger.roster.count);
    metric_gauge(out, "cacd_reservations_limit", "server.max_reservations.",
                 (double)limits->reservations);
    metric_gauge(out, "cacd_leases", "Reservations that have a lease.",
                 (double)daemon->ledger.leases.count);
    metric_counter(out, "cacd_leases_expired_total", "Reservations ended by their lease.",
                   daemon->counters.expiries);
    metric_gauge(out, "cacd_clients", "Clients connected.", (double)daemon->clients.count);
    metric_gauge(out, "cacd_clients_limit", "server.max_clients.", (double)limits->clients);
    write_counts(out, "cacd_clients_denied_total", "Connections that were turned away.", "reason",
                 rebuff_names, daemon->counters.rebuffs, REBUFF_COUNT);
}

static void write_store(const struct daemon *daemon, struct wire_writer *out)
{
    const struct counters *counters = &daemon->counters;
    uint64_t attempts = 0;

    for (size_t i = 0; i < COUNT_OF(counters->commit_time.counts); i++)
        attempts += counters->commit_time.counts[i];
    metric_counter(out, "cacd_store_commits_total", "Batches of changes stored.",
                   attempts - counters->failed_commits);
    metric_counter(out, "cacd_store_failures_total", "Batches that could not be stored.",
                   counters->failed_commits);
    metric_histogram(out, "cacd_store_commit_duration_seconds",
                     "The time to store a batch, or to fail.", &counters->commit_time);
    metric_gauge(out, "cacd_store_failing", "1 if the last commit failed.",
                 daemon->committer.failing || *standby_standing(daemon->standby).note);
}

static void write_role(const struct daemon *daemon, struct wire_writer *out)
{
    struct standing standing = standby_standing(daemon->standby);

    metric_family(out, "cacd_role", "gauge", "1 for the role that the daemon has.");
    metric_sample(out, "cacd_role", LABELS(label("role", "active").text), standing.active);
    metric_sample(out, "cacd_role", LABELS(label("role", "standby").text), !standing.active);
    metric_gauge(out, "cacd_standby_lag_seconds", "Since a standby last had all of the journal.",
                 standing.lag);
    metric_gauge(out, "cacd_standby_configuration_differs",
                 "1 if a standby's configuration is not the active daemon's.", standing.differs);
}

void write_daemon_metrics(const struct daemon *daemon, struct wire_writer *out)
{
    metric_family(out, "cacd_build_info", "gauge", "The daemon's version.");
    metric_sample(out, "cacd_build_info", LABELS(label("version", PACKAGE_VERSION).text), 1);
    write_requests(&daemon->counters, out);
    write_holdings(daemon, out);
    write_store(daemon, out);
    write_role(daemon, out);
    write_counts(out, "cacd_refits_total", "Fits that have ended.", "outcome", refit_names,
                 (const uint64_t[]){daemon->refitter.n_adopted, daemon->refitter.n_failed},
                 COUNT_OF(refit_names));
    write_counts(out, "cacd_reloads_total", "Reloads that have ended.", "outcome", reload_names,
                 reloader_outcomes(daemon->reloader), COUNT_OF(reload_names));
    metric_gauge(out, "cacd_reload_failing", "1 if the last reload was not applied.",
                 reloader_result(daemon->reloader, 0)->outcome != WIRE_RELOAD_APPLIED);
}
