#include "daemon/store/journal.h"

#include <stdlib.h>

#include "daemon/base/log.h"
#include "daemon/base/report.h"
#include "daemon/store/fit_record.h"
#include "daemon/store/record.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

#define RECORDS_AT_ONCE 64 /* for replay_some(): some tens of microseconds */

void journal_hold(struct wire_writer *out, const struct reservation *reservation, uint64_t deadline,
                  const struct network *network)
{
    size_t start = record_begin(out, RECORD_HOLD);

    wire_put_str(out, reservation_id(reservation));
    wire_put_str(out, reservation_owner(reservation));
    wire_put_str(out, reservation_identity(reservation));
    record_put_varint(out, reservation->lease_ms);
    record_put_varint(out, deadline);
    wire_put_str(out, network->class_names.by_id[reservation->class_id]);
    record_put_varint(out, reservation->count);
    wire_put_u8(out, reservation->n_links);
    for (size_t i = 0; i < reservation->n_links; i++)
        wire_put_str(out, network->link_names.by_id[reservation->links[i]]);
    record_end(out, start);
}

uint64_t journal_size(const struct ledger *ledger)
{
    enum {
        NUMBERS = 10 /* the kind, length, lease, deadline, count and path length, roughly */
    };

    return ledger->text_size + NUMBERS * ledger->reservations.count;
}

void journal_end(struct wire_writer *out, struct wire_str id)
{
    size_t start = record_begin(out, RECORD_END);

    wire_put_str(out, id);
    record_end(out, start);
}

void journal_drain(struct wire_writer *out, const struct link *link)
{
    size_t start = record_begin(out, RECORD_DRAIN);

    wire_put_str(out, wire_str_of(link->config->name));
    wire_put_u8(out, link->draining);
    record_end(out, start);
}

void journal_drains(struct wire_writer *out, const struct name_set *drains)
{
    size_t start = record_begin(out, RECORD_DRAINS);

    for (size_t i = 0; i < drains->n; i++)
        wire_put_str(out, drains->names[i]);
    wire_put_str(out, wire_str_of(""));
    record_end(out, start);
}

void journal_clock(struct wire_writer *out, uint64_t now)
{
    size_t start = record_begin(out, RECORD_CLOCK);

    record_put_varint(out, now);
    record_end(out, start);
}

void replay_init(struct replay *replay, struct ledger *ledger, bool charges)
{
    *replay = (struct replay){.ledger = ledger, .charges = charges};
    reservations_init(&replay->orphans);
}

void replay_clear(struct replay *replay)
{
    reservations_clear(&replay->orphans);
}

static void flush(struct replay *replay)
{
    ledger_assign(replay->ledger, &replay->waiting, replay->charges);
    replay->waiting.n = 0;
}

static void hold(struct replay *replay, struct wire_str id, struct reservation *reservation,
                 uint64_t deadline)
{
    struct assignments *waiting = &replay->waiting;

    waiting->ids[waiting->n] = id;
    waiting->news[waiting->n] = reservation;
    waiting->deadlines[waiting->n++] = deadline;
    if (waiting->n == PREFETCH_IDS)
        flush(replay);
}

/* `cause` is NULL if the id has no orphan. One is no fault yet: a later record may end it. */
static void set_orphan(struct replay *replay, struct wire_str id, const char *cause)
{
    struct reservation *orphan = NULL, *old;

    if (cause)
        orphan = reservation_new(&(struct terms){
            .id = id, .owner = {cause, strnlen(cause, WIRE_MAX_STR)}, .identity = wire_str_of("")});
    else if (replay->orphans.count == 0)
        return;
    reservations_assign(&replay->orphans, &id, &orphan, &old, 1);
    free(old);
}

/* A RECORD_HOLD, with names where the ledger has ids. */
struct stored_hold {
    struct wire_admission admission;
    struct wire_str identity;
    uint64_t deadline;
};

static void get_path(struct wire_reader *in, struct wire_admission *admission)
{
    admission->n_links = wire_get_u8(in);
    for (size_t i = 0; i < admission->n_links; i++)
        admission->links[i] = wire_get_str(in);
}

static void get_hold(struct wire_reader *in, struct stored_hold *stored)
{
    stored->admission.id = wire_get_str(in);
    stored->admission.owner = wire_get_str(in);
    stored->identity = wire_get_str(in);
    stored->admission.lease_ms = (uint32_t)record_get_varint(in, UINT32_MAX);
    stored->deadline = record_get_varint(in, 2 * LATEST_TIME);
    stored->admission.class_name = wire_get_str(in);
    stored->admission.count = (uint32_t)record_get_varint(in, UINT32_MAX);
    get_path(in, &stored->admission);
}

/* No RECORD_CLOCK comes before these, so their leases count from the change to format 2. */
static void get_hold_1(struct wire_reader *in, struct stored_hold *stored)
{
    stored->admission.id = wire_get_str(in);
    stored->admission.owner = wire_get_str(in);
    stored->admission.class_name = wire_get_str(in);
    stored->admission.count = wire_get_u32(in);
    stored->admission.lease_ms = wire_get_u32(in);
    get_path(in, &stored->admission);
    stored->identity = wire_get_str(in);
    stored->deadline = 0;
}

static bool replay_hold(struct replay *replay, enum record_kind kind, struct wire_reader *in,
                        struct error *error)
{
    struct stored_hold stored;
    struct terms terms;

    (kind == RECORD_HOLD ? get_hold : get_hold_1)(in, &stored);
    if (in->failed || !admission_check(&stored.admission, true, error))
        return false;
    terms.identity = stored.identity;
    bool resolved = terms_resolve(&terms, &stored.admission, replay->ledger->network, error);
    set_orphan(replay, stored.admission.id, resolved ? NULL : error->text);
    hold(replay, stored.admission.id, resolved ? reservation_new(&terms) : NULL, stored.deadline);
    return true;
}

static void replay_end(struct replay *replay, struct wire_str id)
{
    set_orphan(replay, id, NULL);
    hold(replay, id, NULL, 0);
}

static void replay_drains(struct ledger *ledger, struct wire_reader *in)
{
    ledger_clear_drains(ledger);
    for (struct wire_str name; (name = wire_get_str(in)).length > 0;)
        ledger_assign_drain(ledger, name, true);
}

static bool replay_drain(struct ledger *ledger, struct wire_reader *in, struct error *error)
{
    struct wire_str name = wire_get_str(in);

    if (name.length == 0)
        return fail(error, "a drain has no link");
    ledger_assign_drain(ledger, name, wire_get_u8(in));
    return true;
}

static bool replay_body(struct replay *replay, enum record_kind kind, struct wire_reader *in,
                        struct error *error)
{
    struct ledger *ledger = replay->ledger;

    if (kind == RECORD_HOLD || kind == RECORD_HOLD_1)
        return replay_hold(replay, kind, in, error);
    if (kind == RECORD_FIT || kind == RECORD_FIT_1)
        return replay_fit(ledger, in, kind == RECORD_FIT, error);
    if (kind == RECORD_DRAIN)
        return replay_drain(ledger, in, error);
    if (kind == RECORD_END || kind == RECORD_END_1) {
        replay_end(replay, wire_get_str(in));
    } else if (kind == RECORD_DRAINS || kind == RECORD_DRAINS_1) {
        replay_drains(ledger, in);
    } else if (kind == RECORD_FIT_END) {
        replay_fit_end(ledger, in);
    } else if (kind == RECORD_CLOCK) {
        flush(replay);
        ledger->leases.clock.now = record_get_varint(in, LATEST_TIME);
    }
    return true;
}

/* Skipping what is unknown could admit too much, and the next snapshot would lose it. */
static enum batch_verdict replay_record(struct replay *replay, struct wire_reader *records,
                                        struct error *error)
{
    unsigned kind = wire_get_u8(records);

    if (kind < RECORD_HOLD_1 || kind >= RECORD_KINDS) {
        error_set(error, "a record of kind %u is from a newer cacd", kind);
        return BATCH_NEWER;
    }
    bool framed = kind > RECORD_FIT_1;
    struct wire_reader body = framed ? record_get_body(records) : *records;
    bool sound = replay_body(replay, kind, &body, error);
    if (body.failed)
        error_set(error, "a record is cut short, or has a number that is too large");
    if (body.failed || !sound)
        return BATCH_DAMAGED;
    if (!framed) {
        *records = body;
    } else if (body.left > 0) {
        error_set(error, "a record of kind %u has fields from a newer cacd", kind);
        return BATCH_NEWER;
    }
    return BATCH_SOUND;
}

enum batch_verdict replay_some(struct replay *replay, struct wire_reader *records,
                               struct error *error)
{
    enum batch_verdict verdict = BATCH_SOUND;

    for (int i = 0; i < RECORDS_AT_ONCE && records->left > 0 && verdict == BATCH_SOUND; i++)
        verdict = replay_record(replay, records, error);
    flush(replay);
    return verdict;
}

enum batch_verdict replay_batch(void *context, struct wire_reader records, struct error *error)
{
    struct replay *replay = context;
    enum batch_verdict verdict = BATCH_SOUND;

    replay->bytes += records.left;
    while (records.left > 0 && verdict == BATCH_SOUND)
        verdict = replay_some(replay, &records, error);
    return verdict;
}

static void list_orphans(const struct reservation_table *orphans)
{
    struct report report = {0};

    for (size_t slot = 0; slot < orphans->n_slots && report.n_lines < REPORT_MAX_LINES; slot++) {
        if (!orphans->slots[slot])
            continue;
        struct wire_str id = reservation_id(orphans->slots[slot]);
        struct wire_str cause = reservation_owner(orphans->slots[slot]);
        report_line(&report, "stored reservation '%s': %s", shown_bytes(id.data, id.length).text,
                    shown_bytes(cause.data, cause.length).text);
    }
    report.n_lines = orphans->count; /* it tells how many it has left out */
    char *lines = report_take(&report);
    log_lines(lines);
    free(lines);
}

bool replay_check_orphans(const struct reservation_table *orphans, bool drop, struct error *error)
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
