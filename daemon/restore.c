#include "daemon/restore.h"

#include <stdlib.h>

#include "daemon/difference.h"
#include "daemon/journal.h"
#include "daemon/log.h"
#include "daemon/report.h"
#include "lib/base/text.h"
#include "lib/config/units.h"

#define DROP_BATCH_BYTES (1 << 20)

static void list_orphans(const struct roster *orphans)
{
    struct report report = {0};

    for (size_t slot = 0; slot < orphans->n_slots; slot++) {
        if (!orphans->slots[slot])
            continue;
        struct wire_str id = reservation_id(orphans->slots[slot]);
        struct wire_str cause = reservation_owner(orphans->slots[slot]);
        report_line(&report, "stored reservation '%s': %s", shown_bytes(id.data, id.length).text,
                    shown_bytes(cause.data, cause.length).text);
    }
    char *lines = report_take(&report);
    log_lines(lines);
    free(lines);
}

/* Stored before any request is served, or their link's return would bring them back. */
static bool drop_orphans(struct daemon *daemon, const struct roster *orphans)
{
    struct wire_writer *records = &daemon->committer.batch.records;

    for (size_t slot = 0; slot < orphans->n_slots; slot++) {
        if (orphans->slots[slot])
            journal_end(records, reservation_id(orphans->slots[slot]));
        if (records->length >= DROP_BATCH_BYTES && !commit_records(daemon))
            return false;
    }
    return commit_records(daemon);
}

static bool settle_orphans(struct daemon *daemon, const struct roster *orphans, bool drop,
                           struct error *error)
{
    size_t n = orphans->count;

    if (n == 0)
        return true;
    list_orphans(orphans);
    if (!drop)
        return fail(error,
                    "%zu stored reservation%s a link or class that the configuration lacks; put "
                    "that back, or start with --drop-orphans to go on without them",
                    n, n == 1 ? " needs" : "s need");
    if (!drop_orphans(daemon, orphans))
        return fail(error, "cannot drop these reservations while the store is failing");
    log_warning("dropped %zu stored reservation%s", n, n == 1 ? "" : "s");
    return true;
}

static void take_stock(struct daemon *daemon, const struct replay *replay, const char *path)
{
    struct ledger *ledger = &daemon->ledger;
    struct committer *committer = &daemon->committer;
    struct report report = {0};

    ledger_read_clock(ledger);
    refit_restore(ledger);
    ledger_charge_all(ledger);
    committer->logged = replay->bytes;
    committer->drains_stale = true;
    for (size_t slot = 0; slot < ledger->roster.n_slots; slot++) {
        if (ledger->roster.slots[slot])
            committer->live += journal_size(ledger->roster.slots[slot], ledger->network);
    }
    report_line(&report, "%zu reservation%s in %s", ledger->roster.count,
                ledger->roster.count == 1 ? "" : "s", shown(path).text);
    for (size_t i = 0; i < ledger->network->config->n_links; i++)
        report_overbooked(&report, network_link_at(ledger->network, i));
    char *lines = report_take(&report);
    log_lines(lines);
    free(lines);
}

bool restore(struct daemon *daemon, const struct options *options, struct error *error)
{
    struct ledger *ledger = &daemon->ledger;
    const struct server_config *server = &ledger->network->config->server;
    const char *path = options->state ? options->state : server->state;
    struct replay replay;

    if (same_word(path, "none"))
        return true;
    replay_init(&replay, ledger);
    daemon->committer.store =
        store_open(daemon->base, path, server->sync, replay_batch, &replay, error);
    if (daemon->committer.store)
        take_stock(daemon, &replay, path);
    bool restored = daemon->committer.store &&
                    settle_orphans(daemon, &replay.orphans, options->drop_orphans, error);
    replay_clear(&replay);
    leases_restart(&ledger->leases, ledger_read_clock(ledger));
    return restored;
}
