#include "daemon/restore.h"

#include <stdlib.h>

#include "daemon/difference.h"
#include "daemon/file_store.h"
#include "daemon/log.h"
#include "daemon/postgres.h"
#include "daemon/report.h"
#include "lib/base/text.h"
#include "lib/base/units.h"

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

bool restore_check_orphans(const struct roster *orphans, bool drop, struct error *error)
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
    log_warning("dropping %zu stored reservation%s", n, n == 1 ? "" : "s");
    return true;
}

static void take_stock(struct daemon *daemon, uint64_t logged, const char *where)
{
    struct ledger *ledger = &daemon->ledger;
    struct committer *committer = &daemon->committer;
    struct report report = {0};

    committer->logged = logged;
    committer->live = 0;
    committer->snapshot = (struct snapshot){0};
    committer->drains_stale = true;
    for (size_t slot = 0; slot < ledger->roster.n_slots; slot++) {
        if (ledger->roster.slots[slot])
            committer->live += journal_size(ledger->roster.slots[slot], ledger->network);
    }
    report_line(&report, "%zu reservation%s in %s", ledger->roster.count,
                ledger->roster.count == 1 ? "" : "s", shown(where).text);
    for (size_t i = 0; i < ledger->network->config->n_links; i++)
        report_overbooked(&report, network_link_at(ledger->network, i));
    char *lines = report_take(&report);
    log_lines(lines);
    free(lines);
    leases_restart(&ledger->leases, ledger_read_clock(ledger));
}

void restore_take_over(struct daemon *daemon, const struct roster *orphans, uint64_t logged)
{
    restore_check_orphans(orphans, true, &(struct error){0});
    for (size_t slot = 0; slot < orphans->n_slots; slot++) {
        if (orphans->slots[slot])
            journal_end(&daemon->committer.batch.records, reservation_id(orphans->slots[slot]));
    }
    refitter_abandon(&daemon->refitter);
    if (!reloader_is_busy(daemon->reloader))
        refit_restore(&daemon->ledger);
    take_stock(daemon, logged, "the database");
}

static bool restore_from_file(struct daemon *daemon, const char *path, bool drop,
                              struct replay *replay, struct error *error)
{
    struct ledger *ledger = &daemon->ledger;

    daemon->committer.store = file_store_open(
        daemon->base, path, ledger->network->config->server.sync, replay_batch, replay, error);
    if (!daemon->committer.store || !restore_check_orphans(&replay->orphans, drop, error))
        return false;
    ledger_read_clock(ledger);
    refit_restore(ledger);
    ledger_charge_all(ledger);
    take_stock(daemon, replay->bytes, path);
    return replay->orphans.count == 0 || drop_orphans(daemon, &replay->orphans) ||
           fail(error, "cannot drop these reservations while the store is failing");
}

bool restore(struct daemon *daemon, const struct options *options, struct error *error)
{
    const char *state =
        options->state ? options->state : daemon->ledger.network->config->server.state;
    struct replay replay;

    if (same_word(state, "none"))
        return true;
    if (is_uri(state))
        return standby_open(daemon, state, options->drop_orphans, error);
    replay_init(&replay, &daemon->ledger, false);
    bool restored = restore_from_file(daemon, state, options->drop_orphans, &replay, error);
    replay_clear(&replay);
    return restored;
}
