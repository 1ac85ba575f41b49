#include "daemon/store/commit.h"

#include <stdlib.h>

#include "daemon/base/log.h"
#include "daemon/store/journal.h"
#include "lib/base/memory.h"

/* See longest_journal(). */
#define SNAPSHOT_SLACK (4 << 20)
#define SMALL_LEDGER (16 << 20)

#define FIT_BYTES 1024    /* what a fit counts for in a snapshot; most are smaller */
#define BATCH_OVERHEAD 32 /* what a batch counts for besides its records: its row in the store */
#define BATCH_FITS 64     /* bounds the size of a batch when thousands of fits are due */
#define DROP_BATCH_BYTES (1 << 20)

/*
 * A snapshot's slice has SLICE_BYTES, which take a fraction of a millisecond to write, and
 * SLICE_RATIO times the size of the turn's changes, so that the scan ends under any load.
 */
#define SLICE_BYTES 32768
#define SLICE_RATIO 10
#define SLICE_SLOTS 32768 /* bounds the scan where most slots are vacant */

#define RETRY_MS 250 /* a failing store is tried this often even if nobody asks */
#define CHECK_MS 250 /* how often the store looks whether its files are still in place */

struct snapshot {
    bool running;
    size_t slot;     /* those before it are stored */
    uint64_t logged; /* bytes since it began */
};

struct committer {
    struct event_base *base;
    struct ledger *ledger;
    struct counters *counters;
    commit_ended *ended;
    void *context;
    struct store *store; /* NULL if there is none */

    struct batch batch;
    bool storing; /* the batch is on its way */
    uint64_t sent_at;
    uint64_t checked_at;
    bool needs_fence;
    bool failing;
    struct commit_failure failure;
    bool drains_unstored; /* the stored drain flags may differ from the links' */

    uint64_t logged; /* bytes that a restart would read */
    uint64_t live;   /* bytes that a snapshot would take */
    struct snapshot snapshot;

    /* What those become if the batch is stored, and the fits that are in it. */
    uint64_t next_live;
    size_t next_slot;
    size_t n_fits;
    struct measurement *fits[BATCH_FITS];
};

static void put_changes(struct committer *committer, const struct ledger *ledger)
{
    struct wire_writer *out = &committer->batch.records;

    for (size_t i = 0; i < ledger->n_changes; i++) {
        const struct change *change = &ledger->changes[i];
        size_t before = out->length;
        committer->drains_unstored |= change->kind == CHANGE_DRAIN;
        if (change->old)
            committer->next_live -= journal_size(change->old, ledger->network);
        if (change->new) {
            journal_hold(out, change->new, ledger->network);
            committer->next_live += out->length - before;
        } else if (change->old) {
            journal_end(out, reservation_id(change->old));
        }
    }
}

/* The next part of the snapshot's scan. */
static void put_slice(struct committer *committer, const struct ledger *ledger)
{
    struct batch *batch = &committer->batch;
    const struct reservation_table *table = &ledger->reservations;
    size_t end = SLICE_BYTES + (1 + SLICE_RATIO) * batch->records.length;
    size_t slot = committer->snapshot.slot;

    for (size_t last = slot + SLICE_SLOTS; slot < last && slot < table->n_slots; slot++) {
        if (batch->records.length >= end)
            break;
        if (slot + PREFETCH_IDS < table->n_slots)
            __builtin_prefetch(table->slots[slot + PREFETCH_IDS]);
        if (table->slots[slot])
            journal_hold(&batch->records, table->slots[slot], ledger->network);
    }
    batch->opens_snapshot = !committer->snapshot.running;
    batch->closes_snapshot = slot == table->n_slots;
    committer->next_slot = slot;
}

/* A snapshot takes every fit again, and lasts until they have all gone. */
static void put_fits(struct committer *committer, struct ledger *ledger)
{
    struct batch *batch = &committer->batch;
    struct measurements *measurements = &ledger->measurements;

    for (size_t i = 0; batch->opens_snapshot && i < measurements->n; i++)
        measurements_set_unstored(measurements, measurements->all[i],
                                  measurements->all[i]->fit != NULL);
    committer->n_fits = 0;
    for (size_t i = 0;
         committer->n_fits < measurements->n_unstored && committer->n_fits < BATCH_FITS; i++) {
        if (measurements->all[i]->unstored) {
            journal_fit(&batch->records, measurements->all[i], ledger->network);
            committer->fits[committer->n_fits++] = measurements->all[i];
        }
    }
    batch->closes_snapshot &= committer->n_fits == measurements->n_unstored;
}

/*
 * The journal's length at which a snapshot begins. Frequent snapshots cost writing, and a long
 * journal makes a slow restart. A small ledger restarts quickly anyway, so it gets more slack.
 */
static uint64_t longest_journal(uint64_t live)
{
    return live + live / 4 + (live < SMALL_LEDGER ? live : SMALL_LEDGER) + SNAPSHOT_SLACK;
}

static bool wants_slice(const struct committer *committer)
{
    uint64_t live = committer->live + FIT_BYTES * committer->ledger->measurements.n;
    uint64_t longest = longest_journal(live);

    /* A store that is behind is spared the extra writing, but only for so long. */
    if (committer->failing || (committer->store->behind && committer->logged < 2 * longest))
        return false;
    return committer->snapshot.running || committer->logged > longest ||
           committer->store->contents != STORE_WHOLE;
}

static void account_for_batch(struct committer *committer)
{
    const struct batch *batch = &committer->batch;
    struct snapshot *snapshot = &committer->snapshot;
    size_t size = BATCH_OVERHEAD + batch->records.length;

    for (size_t i = 0; i < committer->n_fits; i++)
        measurements_set_unstored(&committer->ledger->measurements, committer->fits[i], false);
    committer->drains_unstored = false;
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

enum commit_state committer_state(const struct committer *committer)
{
    enum store_mode mode = committer->store ? committer->store->mode : STORE_WRITABLE;

    if (committer->storing || mode == STORE_PAUSED)
        return COMMIT_BUSY;
    if (mode == STORE_STANDBY)
        return COMMIT_STANDBY;
    return committer->failing ? COMMIT_FAILING : COMMIT_READY;
}

static void end_commit(struct committer *committer, struct commit_failure failure)
{
    if (failure.text)
        ledger_undo(committer->ledger);
    else
        ledger_keep(committer->ledger);
    committer->failure = failure;
    committer->ended(committer->context, !failure.text);
    committer->failure.text = NULL;
    counters_release(committer->counters);
}

static void on_stored(void *context, const char *failure, enum wire_cause cause)
{
    struct committer *committer = context;
    struct ledger *ledger = committer->ledger;
    bool failing = failure && committer->store->mode != STORE_STANDBY;

    if (failing && !committer->failing)
        log_error("the store is failing, so changes are refused and no lease ends: %s", failure);
    if (!failure && committer->failing)
        log_info("the store works again");
    uint64_t now = ledger_read_clock(ledger);
    counters_end_commit(committer->counters, ledger->now_ns, failure != NULL);
    if (failure || committer->failing || now - committer->sent_at > LEASE_STALL_MS)
        leases_restart(&ledger->leases, now);
    committer->storing = false;
    committer->failing = failing;
    if (!failure)
        account_for_batch(committer);
    end_commit(committer, (struct commit_failure){failure, cause});
    committer->batch.records.length = 0;
}

static void send_batch(struct committer *committer)
{
    struct ledger *ledger = committer->ledger;
    struct batch *batch = &committer->batch;

    batch->opens_snapshot = batch->closes_snapshot = false;
    if (committer->store->contents == STORE_EMPTIED)
        committer->snapshot = (struct snapshot){0};
    committer->next_live = committer->live;
    committer->next_slot = committer->snapshot.slot;
    put_changes(committer, ledger);
    if (wants_slice(committer))
        put_slice(committer, ledger);
    put_fits(committer, ledger);
    if (committer->drains_unstored || batch->opens_snapshot)
        journal_drains(&batch->records, ledger->network);
    if (batch->records.failed)
        out_of_memory();
    counters_begin_commit(committer->counters);
    committer->storing = true;
    committer->sent_at = ledger->now;
    committer->needs_fence = false;
    committer->store->append(committer->store, batch, on_stored, committer);
}

bool committer_has_work(const struct committer *committer)
{
    return committer->store && committer_state(committer) == COMMIT_READY &&
           (committer->drains_unstored || committer->ledger->measurements.n_unstored > 0 ||
            wants_slice(committer));
}

/* Even an empty batch tries a failing store, and shows that a shared one is still ours. */
static bool wants_batch(const struct committer *committer)
{
    uint64_t heartbeat = committer->store->heartbeat_ms;
    uint64_t quiet = committer->ledger->now - committer->sent_at;

    return committer->ledger->n_changes > 0 || (committer->failing && quiet >= RETRY_MS) ||
           (heartbeat > 0 && (committer->needs_fence || quiet >= heartbeat)) ||
           committer_has_work(committer);
}

static void check_store(struct committer *committer)
{
    committer->checked_at = committer->ledger->now;
    if (committer->store && committer->store->check)
        committer->store->check(committer->store);
}

void committer_turn(struct committer *committer)
{
    enum commit_state state = committer_state(committer);

    if (state == COMMIT_BUSY)
        return;
    if (committer->ledger->now - committer->checked_at >= CHECK_MS)
        check_store(committer);
    if (committer->store && state != COMMIT_STANDBY && wants_batch(committer))
        send_batch(committer);
    else
        end_commit(committer, (struct commit_failure){0});
}

static void committer_wait(struct committer *committer)
{
    while (committer_state(committer) == COMMIT_BUSY)
        event_base_loop(committer->base, EVLOOP_ONCE);
}

static bool store_now(struct committer *committer)
{
    send_batch(committer);
    committer_wait(committer);
    return !committer->failing;
}

void committer_finish(struct committer *committer)
{
    committer_wait(committer);
    check_store(committer);
    while (committer->store && committer->store->contents != STORE_WHOLE) {
        if (!store_now(committer)) {
            log_error("stopping with reservations that the state file lacks");
            return;
        }
    }
}

bool committer_drop(struct committer *committer, const struct reservation_table *orphans, bool wait)
{
    struct wire_writer *records = &committer->batch.records;

    for (size_t slot = 0; slot < orphans->n_slots; slot++) {
        if (orphans->slots[slot])
            journal_end(records, reservation_id(orphans->slots[slot]));
        if (wait && records->length >= DROP_BATCH_BYTES && !store_now(committer))
            return false;
    }
    return !wait || orphans->count == 0 || store_now(committer);
}

void committer_start(struct committer *committer, uint64_t logged)
{
    const struct ledger *ledger = committer->ledger;

    committer->logged = logged;
    committer->live = 0;
    committer->snapshot = (struct snapshot){0};
    committer->drains_unstored = true;
    for (size_t slot = 0; slot < ledger->reservations.n_slots; slot++) {
        if (ledger->reservations.slots[slot])
            committer->live += journal_size(ledger->reservations.slots[slot], ledger->network);
    }
}

void committer_set_store(struct committer *committer, struct store *store)
{
    committer->store = store;
}

const struct store *committer_store(const struct committer *committer)
{
    return committer->store;
}

bool committer_is_failing(const struct committer *committer)
{
    return committer->failing;
}

const struct commit_failure *committer_failure(const struct committer *committer)
{
    return committer->failure.text ? &committer->failure : NULL;
}

void committer_need_fence(struct committer *committer)
{
    committer->needs_fence = true;
}

void committer_reloaded(struct committer *committer)
{
    committer->drains_unstored = true;
}

struct committer *committer_new(struct event_base *base, struct ledger *ledger,
                                struct counters *counters, commit_ended *ended, void *context)
{
    struct committer committer = {
        .base = base, .ledger = ledger, .counters = counters, .ended = ended, .context = context};

    return xmemdup(&committer, sizeof committer);
}

void committer_free(struct committer *committer)
{
    if (committer->store)
        committer->store->close(committer->store);
    wire_writer_free(&committer->batch.records);
    free(committer);
}
