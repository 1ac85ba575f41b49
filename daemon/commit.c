#include "daemon/commit.h"

#include "daemon/daemon.h"
#include "daemon/journal.h"
#include "daemon/log.h"
#include "lib/base/memory.h"

#define SNAPSHOT_SLACK (4 << 20)
#define SMALL_LEDGER (16 << 20)
#define FIT_BYTES 1024    /* what a fit counts for in a snapshot */
#define BATCH_OVERHEAD 32 /* what an empty batch counts for */

/* A slice outruns the turn's changes, so that a snapshot ends under any load. */
#define SLICE_BYTES 32768
#define SLICE_RATIO 10
#define SLICE_SLOTS 32768

#define RETRY_MS 250 /* a failing store is tried this often even if nobody asks */

static void put_changes(struct committer *committer, const struct ledger *ledger)
{
    struct wire_writer *out = &committer->batch.records;

    for (size_t i = 0; i < ledger->n_changes; i++) {
        const struct change *change = &ledger->changes[i];
        size_t before = out->length;
        if (change->old)
            committer->next_live -= journal_size(change->old, ledger->network);
        if (change->new) {
            journal_hold(out, change->new, ledger->network);
            committer->next_live += out->length - before;
        } else if (change->old) {
            journal_end(out, reservation_id(change->old));
        } else {
            committer->drains_stale = true;
        }
    }
}

/* What changes behind the walk is in the journal anyway, and what does not keeps its slot. */
static void put_slice(struct committer *committer, const struct ledger *ledger)
{
    struct batch *batch = &committer->batch;
    const struct roster *roster = &ledger->roster;
    size_t end = SLICE_BYTES + (1 + SLICE_RATIO) * batch->records.length;
    size_t slot = committer->snapshot.slot;

    for (size_t last = slot + SLICE_SLOTS; slot < last && slot < roster->n_slots; slot++) {
        if (batch->records.length >= end)
            break;
        if (slot + ROSTER_LOOKAHEAD < roster->n_slots)
            __builtin_prefetch(roster->slots[slot + ROSTER_LOOKAHEAD]);
        if (roster->slots[slot])
            journal_hold(&batch->records, roster->slots[slot], ledger->network);
    }
    batch->opens_snapshot = !committer->snapshot.running;
    batch->closes_snapshot = slot == roster->n_slots;
    committer->next_slot = slot;
}

/* A snapshot takes every fit again, and lasts until they have all gone. */
static void put_fits(struct committer *committer, struct ledger *ledger)
{
    struct batch *batch = &committer->batch;
    struct meters *meters = &ledger->meters;

    for (size_t i = 0; batch->opens_snapshot && i < meters->n; i++)
        meters_mark(meters, meters->all[i], meters->all[i]->fit != NULL);
    committer->n_fits = 0;
    for (size_t i = 0; committer->n_fits < meters->n_unstored && committer->n_fits < BATCH_FITS;
         i++) {
        if (meters->all[i]->unstored) {
            journal_fit(&batch->records, meters->all[i], ledger->network);
            committer->fits[committer->n_fits++] = meters->all[i];
        }
    }
    batch->closes_snapshot &= committer->n_fits == meters->n_unstored;
}

/* Snapshots cost the more, the more often they come; but a long journal makes a slow restart. */
static uint64_t longest_journal(uint64_t live)
{
    return live + live / 4 + (live < SMALL_LEDGER ? live : SMALL_LEDGER) + SNAPSHOT_SLACK;
}

static bool wants_slice(const struct daemon *daemon)
{
    const struct committer *committer = &daemon->committer;
    uint64_t live = committer->live + FIT_BYTES * daemon->ledger.meters.n;
    uint64_t longest = longest_journal(live);

    /* A store that is behind is spared the extra writing, but only for so long. */
    if (committer->failing || (committer->store->behind && committer->logged < 2 * longest))
        return false;
    return committer->snapshot.running || committer->logged > longest;
}

static void account_for_batch(struct committer *committer)
{
    const struct batch *batch = &committer->batch;
    struct snapshot *snapshot = &committer->snapshot;
    size_t size = BATCH_OVERHEAD + batch->records.length;

    committer->drains_stale = false;
    committer->live = committer->next_live;
    committer->logged += size;
    snapshot->running |= batch->opens_snapshot;
    snapshot->slot = committer->next_slot;
    snapshot->logged += snapshot->running ? size : 0;
    if (batch->closes_snapshot) {
        committer->logged = snapshot->logged;
        *snapshot = (struct snapshot){0};
    }
}

static void keep_changes(struct daemon *daemon)
{
    ledger_settle(&daemon->ledger);
    counters_release(&daemon->counters);
    clients_release(&daemon->clients);
}

static void take_back_changes(struct daemon *daemon, const char *failure)
{
    ledger_undo(&daemon->ledger);
    daemon->committer.failure = failure;
    clients_serve_again(&daemon->clients);
    counters_release(&daemon->counters);
    daemon->committer.failure = NULL;
}

static void on_stored(void *context, const char *failure, enum wire_cause cause)
{
    struct daemon *daemon = context;
    struct committer *committer = &daemon->committer;

    if (failure && !committer->failing && !committer->standing_by)
        log_error("the store is failing, so changes are refused and no lease ends: %s", failure);
    if (!failure && committer->failing)
        log_info("the store works again");
    uint64_t now = ledger_read_clock(&daemon->ledger);
    counters_end_commit(&daemon->counters, daemon->ledger.now_ns, failure != NULL);
    if (failure || committer->failing || now - committer->sent_at > LEASE_STALL_MS)
        leases_restart(&daemon->ledger.leases, now);
    committer->committing = false;
    committer->failing = failure && !committer->standing_by;
    committer->cause = cause;
    if (failure) {
        take_back_changes(daemon, failure);
    } else {
        account_for_batch(committer);
        for (size_t i = 0; i < committer->n_fits; i++)
            meters_mark(&daemon->ledger.meters, committer->fits[i], false);
        keep_changes(daemon);
    }
    committer->batch.records.length = 0;
}

static void send_batch(struct daemon *daemon)
{
    struct committer *committer = &daemon->committer;
    struct batch *batch = &committer->batch;

    batch->opens_snapshot = batch->closes_snapshot = false;
    committer->next_live = committer->live;
    committer->next_slot = committer->snapshot.slot;
    put_changes(committer, &daemon->ledger);
    if (wants_slice(daemon))
        put_slice(committer, &daemon->ledger);
    put_fits(committer, &daemon->ledger);
    if (committer->drains_stale || batch->opens_snapshot)
        journal_drains(&batch->records, daemon->ledger.network);
    if (batch->records.failed)
        out_of_memory();
    counters_begin_commit(&daemon->counters);
    committer->committing = true;
    committer->sent_at = daemon->ledger.now;
    committer->promised = false;
    committer->store->append(committer->store, batch, on_stored, daemon);
}

bool commit_has_work(const struct daemon *daemon)
{
    const struct committer *committer = &daemon->committer;

    return committer->store && !committer->committing && !committer->failing &&
           !committer->standing_by &&
           (committer->drains_stale || daemon->ledger.meters.n_unstored > 0 || wants_slice(daemon));
}

/* Even an empty batch tries a failing store, and shows that a shared one is still ours. */
static bool wants_batch(const struct daemon *daemon)
{
    const struct committer *committer = &daemon->committer;
    uint64_t heartbeat = committer->store->heartbeat_ms,
             quiet = daemon->ledger.now - committer->sent_at;

    return daemon->ledger.n_changes > 0 || (committer->failing && quiet >= RETRY_MS) ||
           (heartbeat > 0 && (committer->promised || quiet >= heartbeat)) ||
           commit_has_work(daemon);
}

void commit(struct daemon *daemon)
{
    const struct committer *committer = &daemon->committer;

    if (committer->committing)
        return;
    if (committer->store && !committer->standing_by && wants_batch(daemon))
        send_batch(daemon);
    else
        keep_changes(daemon);
}

void commit_wait(struct daemon *daemon)
{
    while (daemon->committer.committing)
        event_base_loop(daemon->base, EVLOOP_ONCE);
}

bool commit_records(struct daemon *daemon)
{
    send_batch(daemon);
    commit_wait(daemon);
    return !daemon->committer.failing;
}

void committer_clear(struct committer *committer)
{
    if (committer->store)
        committer->store->close(committer->store);
    wire_writer_free(&committer->batch.records);
}
