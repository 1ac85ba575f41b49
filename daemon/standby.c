#include "daemon/standby.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "daemon/follow.h"
#include "daemon/log.h"
#include "daemon/restore.h"
#include "lib/base/memory.h"

#define LOOK_EVERY_MS 50
#define RETRY_MS 250
#define HANDOVER_MS 5000 /* after which a daemon that has stepped down may claim again */

/* Parts of server.takeover. A commit gives up well before a follower would give up on it. */
#define HEARTBEAT 0.05
#define PATIENCE 0.4
#define SILENCE 0.75

struct standby {
    struct store store;
    struct daemon *daemon;
    struct worker *worker;
    char *uri;
    bool drop_orphans;
    uint64_t silence_ms;

    /* The worker's while `busy`. */
    bool busy;
    struct postgres postgres;
    struct look look; /* with the tenure, while active */
    const struct batch *batch;
    enum written written;
    bool found_successor;

    store_done *done;
    void *context;

    struct replay replay;
    struct position at;
    struct position dead_end; /* where the journal last failed to go on */
    struct head head;         /* as last seen */
    int64_t own_epoch;        /* the last in which this daemon was active; its session may linger */
    uint64_t moved_at, level_at, next_look, claim_from;
    bool wants_restart;
    bool differs;
    bool hopeless;
    struct error trouble; /* empty if there is none */
    enum handover handover;
};

static uint64_t now_of(struct standby *standby)
{
    return ledger_read_clock(&standby->daemon->ledger);
}

static void note_trouble(struct standby *standby, const char *text)
{
    if (*text && strcmp(text, standby->trouble.text) != 0)
        log_limited_warning("standing by: %s", text);
    error_set(&standby->trouble, "%s", text);
}

/* The ledger is as of the last batch that is known to be stored. */
static void stand_by(struct standby *standby)
{
    standby->daemon->committer.standing_by = true;
    standby->head = standby->look.tenure.head;
    standby->at = standby->head.last;
    standby->next_look = standby->moved_at = standby->level_at = now_of(standby);
    refitter_abandon(&standby->daemon->refitter);
}

static void write_batch(void *context)
{
    struct standby *standby = context;

    standby->written = database_append(&standby->postgres, &standby->look.tenure, standby->batch,
                                       &standby->look.failure);
    if (standby->written != WRITTEN)
        postgres_close(&standby->postgres);
}

static void on_written(void *context)
{
    struct standby *standby = context;

    standby->busy = false;
    if (standby->written != WRITTEN) {
        stand_by(standby);
        note_trouble(standby, standby->look.failure.text);
    }
    standby->done(standby->context, standby->written == WRITTEN ? NULL : standby->trouble.text,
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
    standby->look.tenure.head.digest = (int64_t)standby->daemon->ledger.network->digest;
    submit(standby, write_batch, on_written);
}

static void start_again(struct standby *standby)
{
    struct ledger *ledger = &standby->daemon->ledger;

    ledger_empty(ledger);
    replay_clear(&standby->replay);
    replay_init(&standby->replay, ledger, true);
    standby->at = (struct position){0};
    standby->wants_restart = false;
}

static void take_over(struct standby *standby)
{
    standby->own_epoch = standby->look.tenure.head.epoch;
    standby->differs = false;
    if (standby->handover == HANDOVER_OFFERED)
        standby->handover = HANDOVER_FAILED;
    standby->daemon->committer.standing_by = false;
    log_info("active, in epoch %" PRId64, standby->own_epoch);
    restore_take_over(standby->daemon, &standby->replay.orphans, standby->look.tenure.logged);
    /* If the commit that drops the orphans fails, only the journal knows of them. */
    standby->wants_restart = standby->replay.orphans.count > 0;
    replay_clear(&standby->replay);
    replay_init(&standby->replay, &standby->daemon->ledger, true);
}

static void note_head(struct standby *standby, const struct page *page)
{
    const struct head *head = &page->head;
    bool differs = page->tended && head->digest != 0 &&
                   head->digest != (int64_t)standby->daemon->ledger.network->digest;

    if (head->epoch != standby->head.epoch || head->last.chain != standby->head.last.chain)
        standby->moved_at = now_of(standby);
    if (page->tended && head->epoch != standby->head.epoch && head->epoch != standby->own_epoch)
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

static bool is_held_back(const struct standby *standby)
{
    return standby->replay.orphans.count > 0 && !standby->drop_orphans;
}

static bool take_page(struct standby *standby, const struct page *page, struct error *error)
{
    note_head(standby, page);
    /* Only now, so that the old copy can be inspected for as long as the database is away. */
    if (standby->look.at.serial == 0)
        start_again(standby);
    if (page_follows(page, standby->at)) {
        standby->hopeless = !page_replay(page, &standby->at, replay_batch, &standby->replay, error);
    } else if (standby->at.chain == standby->dead_end.chain) {
        standby->hopeless = true;
        error_set(error, "the journal is damaged after batch %" PRId64 "; restore a backup",
                  standby->at.serial);
    } else {
        log_warning(
            "the journal does not go on from this daemon's copy, so all of it is read again");
        standby->dead_end = standby->at;
        start_again(standby);
    }
    standby->wants_restart |= standby->hopeless;
    return !standby->hopeless;
}

static void look(void *context)
{
    struct standby *standby = context;

    look_at_database(&standby->postgres, &standby->look);
}

static void on_looked(void *context)
{
    struct standby *standby = context;
    struct look *look = &standby->look;
    int64_t before = standby->at.serial;

    standby->busy = false;
    standby->hopeless = look->hopeless;
    bool sound = look->seen && take_page(standby, &look->page, &look->failure);
    bool level = sound && standby->at.serial == standby->head.last.serial;
    bool hurry = sound && (!level || (!look->page.tended && standby->at.serial != before));
    page_clear(&look->page);

    uint64_t now = now_of(standby);
    standby->next_look = now + (hurry               ? 0
                                : sound             ? LOOK_EVERY_MS
                                : standby->hopeless ? 20 * RETRY_MS
                                                    : RETRY_MS);
    standby->level_at = level ? now : standby->level_at;
    if (!sound)
        standby->moved_at = now; /* nobody can tell whether the active daemon is silent */
    note_trouble(standby, !sound ? look->failure.text
                          : level && is_held_back(standby)
                              ? "it cannot take over, since reservations need a link or class that "
                                "its configuration lacks"
                              : "");
    /* After a reload during the look, it reads the journal again and claims once more. */
    if (sound && look->won && !standby->wants_restart)
        take_over(standby);
}

static void begin_look(struct standby *standby, uint64_t now)
{
    standby->look.at = standby->wants_restart ? (struct position){0} : standby->at;
    standby->look.may_claim =
        now >= standby->claim_from && !is_held_back(standby) && !standby->hopeless;
    standby->look.overdue_epoch =
        now - standby->moved_at >= standby->silence_ms ? standby->head.epoch : standby->own_epoch;
    submit(standby, look, on_looked);
}

/* The others take the end of the session for their cue. */
static void resign(void *context)
{
    struct standby *standby = context;
    bool asked = database_has_volunteer(&standby->postgres, &standby->found_successor,
                                        &standby->look.failure);

    if (asked && standby->found_successor)
        postgres_close(&standby->postgres);
}

static void on_resigned(void *context)
{
    struct standby *standby = context;

    standby->busy = standby->daemon->committer.committing = false;
    standby->handover = standby->found_successor ? HANDOVER_OFFERED : HANDOVER_FAILED;
    if (standby->found_successor) {
        log_info("handing over");
        standby->claim_from = now_of(standby) + HANDOVER_MS;
    }
    if (!standby->postgres.connection)
        stand_by(standby);
}

void standby_turn(struct standby *standby)
{
    if (!standby)
        return;
    struct committer *committer = &standby->daemon->committer;
    uint64_t now = standby->daemon->ledger.now;

    if (committer->standing_by &&
        (standby->handover == HANDOVER_WANTED ||
         (standby->handover == HANDOVER_OFFERED && now > standby->claim_from + HANDOVER_MS)))
        standby->handover = HANDOVER_FAILED;
    if (standby->busy)
        return;
    if (committer->standing_by && now >= standby->next_look) {
        begin_look(standby, now);
    } else if (standby->handover == HANDOVER_WANTED) {
        committer->committing = true; /* so that changes wait */
        submit(standby, resign, on_resigned);
    }
}

void standby_reloaded(struct standby *standby)
{
    /* Orphans may have a place now, and links that are new here may have drain flags or fits. */
    if (standby && standby->daemon->committer.standing_by)
        standby->wants_restart = true;
}

void standby_hand_over(struct standby *standby)
{
    standby->handover = HANDOVER_WANTED;
}

enum handover standby_handover(const struct standby *standby)
{
    return standby->handover;
}

struct standing standby_standing(const struct standby *standby)
{
    if (!standby || !standby->daemon->committer.standing_by)
        return (struct standing){.active = true, .note = ""};
    return (struct standing){false,
                             (double)(standby->daemon->ledger.now - standby->level_at) / 1000,
                             standby->differs, standby->trouble.text};
}

static void close_store(struct store *store)
{
    struct standby *standby = (struct standby *)store;

    worker_stop(standby->worker);
    page_clear(&standby->look.page);
    postgres_close(&standby->postgres);
    replay_clear(&standby->replay);
    free(standby->uri);
    free(standby);
}

/* Looks until there is nothing more to be had at once. */
static bool settle_in(struct standby *standby, struct error *error)
{
    struct daemon *daemon = standby->daemon;

    do {
        begin_look(standby, now_of(standby));
        while (standby->busy)
            event_base_loop(daemon->base, EVLOOP_ONCE);
    } while (daemon->committer.standing_by && !daemon->stopping &&
             standby->next_look <= daemon->ledger.now);
    if (standby->hopeless)
        return fail(error, "cannot use the database: %s", standby->trouble.text);
    return standby->trouble.text[0] == '\0' || !standby->look.seen ||
           restore_check_orphans(&standby->replay.orphans, standby->drop_orphans, error);
}

bool standby_open(struct daemon *daemon, const char *uri, bool drop_orphans, struct error *error)
{
    double takeover_ms = 1000 * daemon->ledger.network->config->server.takeover;

    if (!postgres_check_uri(uri, error))
        return false;
    struct standby *standby = daemon->standby = xcalloc(1, sizeof *standby);
    standby->store = (struct store){.append = append,
                                    .close = close_store,
                                    .heartbeat_ms = (uint64_t)(HEARTBEAT * takeover_ms)};
    standby->daemon = daemon;
    standby->uri = xstrdup(uri);
    standby->drop_orphans = drop_orphans;
    standby->silence_ms = (uint64_t)(SILENCE * takeover_ms);
    standby->postgres =
        (struct postgres){.uri = standby->uri, .patience_ms = (int)(PATIENCE * takeover_ms)};
    standby->own_epoch = -1;
    daemon->committer.store = &standby->store;
    replay_init(&standby->replay, &daemon->ledger, true);
    stand_by(standby);
    standby->worker = worker_start(daemon->base, error);
    return standby->worker && settle_in(standby, error);
}
