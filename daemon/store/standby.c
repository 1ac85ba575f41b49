#include "daemon/store/standby.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "daemon/base/log.h"
#include "daemon/base/worker.h"
#include "daemon/store/journal.h"
#include "daemon/store/pg_journal.h"
#include "lib/base/memory.h"

#define POLL_EVERY_MS 50 /* which is about how long replacing a killed daemon takes */
#define RETRY_MS 250     /* while the database is away; 20 times that if it is damaged */
#define HANDOVER_MS 5000 /* after which a daemon that has stepped down may claim again */

/*
 * Fractions of server.takeover. The active daemon writes at least every HEARTBEAT, and gives a
 * commit up after TIMEOUT. That is well before SILENCE, after which a standby claims; the last
 * quarter is for the takeover itself.
 */
#define HEARTBEAT 0.05
#define TIMEOUT 0.4
#define SILENCE 0.75

struct standby {
    struct store store;
    struct event_base *base;
    struct ledger *ledger;
    struct standby_hooks hooks;
    struct worker *worker;
    char *uri;
    bool drop_orphans;
    uint64_t silence_ms;

    /* The worker's while `busy`. */
    bool busy;
    struct pg_connection pg;
    struct poll poll; /* with the term, while active */
    const struct batch *batch;
    enum written written;
    bool found_successor;

    store_done *done;
    void *context;

    /* What a poll has left for the loop to do, a slice in each turn: first emptying, then replay.
     */
    bool catching_up;
    size_t to_empty; /* as for ledger_empty_some(); 0 if the copy stays */
    struct wire_writer backlog;
    size_t replayed; /* bytes of the backlog */
    bool sound;      /* the poll has met no failure so far */
    bool advanced;   /* it brought new batches */

    struct replay replay;
    struct position at;       /* how far the ledger has come */
    struct position last_gap; /* where the journal last failed to go on */
    struct head head;         /* as last seen */
    int64_t own_epoch;        /* the last in which this daemon was active; its session may linger */
    uint64_t moved_at;        /* when the head last changed */
    uint64_t caught_up_at;    /* when the ledger last had all of the journal */
    uint64_t next_poll;
    uint64_t claim_from; /* after a hand-over it leaves the head to others until then */
    bool own_leases;     /* the ledger has the leases as this daemon last served them */
    bool must_reread;    /* the next poll starts from the journal's beginning */
    bool differs;
    bool fatal;           /* trying again will not help */
    struct error problem; /* empty if there is none */
    enum handover handover;
};

static uint64_t now_of(struct standby *standby)
{
    return ledger_read_clock(standby->ledger);
}

static void set_problem(struct standby *standby, const char *text)
{
    if (*text && strcmp(text, standby->problem.text) != 0)
        log_limited_warning("standing by: %s", text);
    error_set(&standby->problem, "%s", text);
}

/* The ledger is as of the last batch that is known to be stored. */
static void stand_by(struct standby *standby)
{
    standby->store.mode = STORE_STANDBY;
    lease_clock_stop(&standby->ledger->leases.clock);
    standby->head = standby->poll.term.head;
    standby->at = standby->head.last;
    standby->next_poll = standby->moved_at = standby->caught_up_at = now_of(standby);
    standby->hooks.stepped_down(standby->hooks.context);
}

static void write_batch(void *context)
{
    struct standby *standby = context;

    standby->written = pg_journal_append(&standby->pg, &standby->poll.term, standby->batch,
                                         &standby->poll.failure);
    if (standby->written != WRITTEN)
        pg_close(&standby->pg);
}

static void on_written(void *context)
{
    struct standby *standby = context;

    standby->busy = false;
    if (standby->written != WRITTEN) {
        stand_by(standby);
        set_problem(standby, standby->poll.failure.text);
    }
    standby->done(standby->context, standby->written == WRITTEN ? NULL : standby->problem.text,
                  standby->written == WRITTEN_NOT ? WIRE_CAUSE_STANDBY
                                                  : WIRE_CAUSE_UNKNOWN_OUTCOME);
}

static void submit(struct standby *standby, void (*work)(void *), void (*done)(void *))
{
    standby->busy = true;
    worker_submit(standby->worker, work, done, standby);
}

static void append(struct store *store, const struct batch *batch, store_done *done, void *context)
{
    struct standby *standby = (struct standby *)store;

    standby->batch = batch;
    standby->done = done;
    standby->context = context;
    standby->poll.term.head.digest = (int64_t)standby->ledger->network->digest;
    submit(standby, write_batch, on_written);
}

static void free_orphans(void *orphans)
{
    reservations_clear(orphans);
    free(orphans);
}

/* Freeing millions of orphans would take too long for the loop. */
static void reset_replay(struct standby *standby)
{
    worker_submit(standby->worker, free_orphans, NULL,
                  xmemdup(&standby->replay.orphans, sizeof standby->replay.orphans));
    wire_writer_free(&standby->replay.packed);
    replay_init(&standby->replay, standby->ledger, true);
}

static void reread_journal(struct standby *standby)
{
    reset_replay(standby);
    standby->to_empty = SIZE_MAX;
    standby->at = (struct position){0};
    standby->must_reread = standby->own_leases = false;
}

static void take_over(struct standby *standby)
{
    struct leases *leases = &standby->ledger->leases;
    /* If no other daemon has served since this one did, the leases have only stood still. */
    bool resumes = standby->own_leases && standby->poll.term.head.epoch == standby->own_epoch + 1;
    enum stall_cause cause = standby->handover == HANDOVER_OFFERED ? STALL_HANDOVER : STALL_STORE;

    standby->own_epoch = standby->poll.term.head.epoch;
    standby->own_leases = true;
    standby->differs = false;
    if (standby->handover == HANDOVER_OFFERED)
        standby->handover = HANDOVER_FAILED;
    standby->store.mode = STORE_WRITABLE;
    log_info("active, in epoch %" PRId64, standby->own_epoch);
    /* If a commit that drops the orphans fails, only the journal knows of them. */
    standby->must_reread = standby->replay.orphans.count > 0;
    standby->hooks.took_over(standby->hooks.context, &standby->replay.orphans,
                             standby->poll.term.logged);
    reset_replay(standby);
    ledger_read_clock(standby->ledger);
    if (resumes)
        lease_clock_resume(&leases->clock, cause, true);
    else
        leases_restart(leases);
}

static void note_head(struct standby *standby, const struct page *page)
{
    const struct head *head = &page->head;
    bool differs = page->leader_alive && head->digest != 0 &&
                   head->digest != (int64_t)standby->ledger->network->digest;

    if (head->epoch != standby->head.epoch || head->last.chain != standby->head.last.chain)
        standby->moved_at = now_of(standby);
    if (page->leader_alive && head->epoch != standby->head.epoch &&
        head->epoch != standby->own_epoch)
        log_info("standing by for the active daemon of epoch %" PRId64, head->epoch);
    if (standby->handover == HANDOVER_OFFERED && head->epoch != standby->own_epoch) {
        standby->handover = HANDOVER_DONE;
        standby->claim_from = 0;
    }
    if (differs && !standby->differs)
        log_limited_warning("this configuration differs from the active daemon's");
    standby->differs = differs;
    standby->head = *head;
}

static bool has_blocking_orphans(const struct standby *standby)
{
    return standby->replay.orphans.count > 0 && !standby->drop_orphans;
}

static enum batch_verdict add_to_backlog(void *context, struct wire_reader records,
                                         struct error *error)
{
    struct standby *standby = context;

    (void)error;
    wire_put_bytes(&standby->backlog, records.next, records.left);
    if (standby->backlog.failed)
        out_of_memory();
    return BATCH_SOUND;
}

static bool take_page(struct standby *standby, const struct page *page, struct error *error)
{
    note_head(standby, page);
    /* Only now, so that the old copy can be inspected for as long as the database is away. */
    if (standby->poll.at.serial == 0)
        reread_journal(standby);
    if (page_follows(page, standby->at)) {
        standby->fatal = !page_replay(page, &standby->at, add_to_backlog, standby, error);
    } else if (standby->at.chain == standby->last_gap.chain) {
        standby->fatal = true;
        error_set(error, "the journal is damaged after batch %" PRId64 "; restore a backup",
                  standby->at.serial);
    } else {
        log_warning(
            "the journal does not go on from this daemon's copy, so all of it is read again");
        standby->last_gap = standby->at;
        reread_journal(standby);
    }
    standby->must_reread |= standby->fatal;
    return !standby->fatal;
}

static void run_poll(void *context)
{
    struct standby *standby = context;

    pg_journal_poll(&standby->pg, &standby->poll);
}

static void end_poll(struct standby *standby)
{
    const struct poll *poll = &standby->poll;
    bool sound = standby->sound;
    bool caught_up = sound && standby->at.serial == standby->head.last.serial;
    bool hurry = sound && (!caught_up || (!poll->page.leader_alive && standby->advanced));
    uint64_t now = now_of(standby);

    standby->catching_up = false;
    standby->backlog.length = standby->replayed = 0;
    standby->next_poll = now + (hurry            ? 0
                                : sound          ? POLL_EVERY_MS
                                : standby->fatal ? 20 * RETRY_MS
                                                 : RETRY_MS);
    standby->caught_up_at = caught_up ? now : standby->caught_up_at;
    if (!sound)
        standby->moved_at = now; /* nobody can tell whether the active daemon is silent */
    set_problem(standby, !sound ? poll->failure.text
                         : caught_up && has_blocking_orphans(standby)
                             ? "it cannot take over, since reservations need a link or class that "
                               "its configuration lacks"
                             : "");
    /* After a reload during the poll, it reads the journal again and claims once more. */
    if (sound && poll->won && !standby->must_reread)
        take_over(standby);
}

static void replay_backlog(struct standby *standby)
{
    struct wire_reader records = {standby->backlog.data + standby->replayed,
                                  standby->backlog.length - standby->replayed, false};
    struct error cause;
    enum batch_verdict verdict = replay_some(&standby->replay, &records, &cause);

    standby->replayed = standby->backlog.length - records.left;
    if (verdict == BATCH_SOUND)
        return;
    if (verdict == BATCH_NEWER)
        error_set(&standby->poll.failure, "the journal has a newer format: %s", cause.text);
    else
        error_set(&standby->poll.failure,
                  "the journal is damaged at or before batch %" PRId64 ": %s; restore a backup",
                  standby->at.serial, cause.text);
    standby->replayed = standby->backlog.length;
    standby->sound = false;
    standby->fatal = standby->must_reread = true;
}

static void catch_up(struct standby *standby)
{
    uint64_t until = monotonic_ns() + TURN_SLICE_NS;

    do {
        if (standby->to_empty > 0)
            ledger_empty_some(standby->ledger, &standby->to_empty);
        else if (standby->replayed < standby->backlog.length)
            replay_backlog(standby);
        else
            end_poll(standby);
    } while (standby->catching_up && monotonic_ns() < until);
}

static void on_polled(void *context)
{
    struct standby *standby = context;
    struct poll *poll = &standby->poll;
    int64_t before = standby->at.serial;

    standby->busy = false;
    standby->fatal = poll->fatal;
    standby->sound = poll->seen && take_page(standby, &poll->page, &poll->failure);
    standby->advanced = standby->at.serial != before;
    standby->catching_up = true;
    page_clear(&poll->page);
}

static void begin_poll(struct standby *standby, uint64_t now)
{
    standby->poll.at = standby->must_reread ? (struct position){0} : standby->at;
    standby->poll.may_claim =
        now >= standby->claim_from && !has_blocking_orphans(standby) && !standby->fatal;
    standby->poll.overdue_epoch =
        now - standby->moved_at >= standby->silence_ms ? standby->head.epoch : standby->own_epoch;
    submit(standby, run_poll, on_polled);
}

/* Ending the session frees the epoch's lock, and a standby that sees that claims at once. */
static void resign(void *context)
{
    struct standby *standby = context;
    bool asked =
        pg_journal_has_candidate(&standby->pg, &standby->found_successor, &standby->poll.failure);

    if (asked && standby->found_successor)
        pg_close(&standby->pg);
}

static void on_resigned(void *context)
{
    struct standby *standby = context;

    standby->busy = false;
    standby->store.mode = STORE_WRITABLE;
    standby->handover = standby->found_successor ? HANDOVER_OFFERED : HANDOVER_FAILED;
    if (standby->found_successor) {
        log_info("handing over");
        standby->claim_from = now_of(standby) + HANDOVER_MS;
    }
    ledger_read_clock(standby->ledger);
    if (!standby->pg.connection)
        stand_by(standby);
    else
        lease_clock_resume(&standby->ledger->leases.clock, STALL_HANDOVER, false);
}

bool standby_turn(struct standby *standby)
{
    if (!standby)
        return false;
    if (standby->catching_up)
        catch_up(standby);
    bool standing_by = standby->store.mode == STORE_STANDBY;
    uint64_t now = standby->ledger->now;

    if (standing_by &&
        (standby->handover == HANDOVER_WANTED ||
         (standby->handover == HANDOVER_OFFERED && now > standby->claim_from + HANDOVER_MS)))
        standby->handover = HANDOVER_FAILED;
    if (standby->busy || standby->catching_up)
        return standby->catching_up;
    if (standing_by && now >= standby->next_poll) {
        begin_poll(standby, now);
    } else if (standby->handover == HANDOVER_WANTED) {
        standby->store.mode = STORE_PAUSED;
        lease_clock_pause(&standby->ledger->leases.clock);
        submit(standby, resign, on_resigned);
    }
    return false;
}

void standby_reloaded(struct standby *standby, bool network_changed)
{
    /* The copy lacks only the orphans and the fits that had no place, and they may have one now. */
    if (standby && standby->store.mode == STORE_STANDBY && network_changed &&
        (standby->replay.orphans.count > 0 || standby->ledger->measurements.ended.n > 0))
        standby->must_reread = true;
}

void standby_hand_over(struct standby *standby)
{
    standby->handover = HANDOVER_WANTED;
}

enum handover standby_handover(const struct standby *standby)
{
    return standby->handover;
}

struct role_status standby_role(const struct standby *standby)
{
    if (!standby || standby->store.mode != STORE_STANDBY)
        return (struct role_status){.active = true, .note = ""};
    return (struct role_status){false,
                                (double)(standby->ledger->now - standby->caught_up_at) / 1000,
                                standby->differs, standby->problem.text};
}

static void close_store(struct store *store)
{
    struct standby *standby = (struct standby *)store;

    worker_stop(standby->worker);
    page_clear(&standby->poll.page);
    pg_close(&standby->pg);
    replay_clear(&standby->replay);
    wire_writer_free(&standby->backlog);
    free(standby->uri);
    free(standby);
}

bool standby_start(struct standby *standby, const bool *stop, struct error *error)
{
    do {
        begin_poll(standby, now_of(standby));
        while (standby->busy)
            event_base_loop(standby->base, EVLOOP_ONCE);
        while (standby->catching_up)
            catch_up(standby);
    } while (standby->store.mode == STORE_STANDBY && !*stop &&
             standby->next_poll <= standby->ledger->now);
    if (standby->fatal)
        return fail(error, "cannot use the database: %s", standby->problem.text);
    return standby->problem.text[0] == '\0' || !standby->poll.seen ||
           replay_check_orphans(&standby->replay.orphans, standby->drop_orphans, error);
}

struct store *standby_store(struct standby *standby)
{
    return &standby->store;
}

struct standby *standby_new(struct event_base *base, struct ledger *ledger, const char *uri,
                            bool drop_orphans, struct standby_hooks hooks, struct error *error)
{
    double takeover_ms = 1000 * ledger_server(ledger)->takeover;
    struct worker *worker = pg_check_uri(uri, error) ? worker_start(base, error) : NULL;

    if (!worker)
        return NULL;
    struct standby *standby = xcalloc(1, sizeof *standby);
    standby->store = (struct store){.append = append,
                                    .close = close_store,
                                    .heartbeat_ms = (uint64_t)(HEARTBEAT * takeover_ms)};
    standby->base = base;
    standby->ledger = ledger;
    standby->hooks = hooks;
    standby->worker = worker;
    standby->uri = xstrdup(uri);
    standby->drop_orphans = drop_orphans;
    standby->silence_ms = (uint64_t)(SILENCE * takeover_ms);
    standby->pg =
        (struct pg_connection){.uri = standby->uri, .timeout_ms = (int)(TIMEOUT * takeover_ms)};
    standby->own_epoch = -1;
    replay_init(&standby->replay, ledger, true);
    stand_by(standby);
    return standby;
}
