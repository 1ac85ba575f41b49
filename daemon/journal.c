#include "daemon/journal.h"

#include "daemon/fit_record.h"

/* Stored, so never renumbered. A new kind needs a new format version. */
enum record {
    RECORD_HOLD = 1,   /* an admission as on the wire, and str identity */
    RECORD_END = 2,    /* str id */
    RECORD_DRAINS = 3, /* the name of every draining link, and then an empty str */
    RECORD_FIT = 4,
};

void journal_hold(struct wire_writer *out, const struct reservation *reservation,
                  const struct network *network)
{
    wire_put_u8(out, RECORD_HOLD);
    reservation_put(out, reservation, network);
    wire_put_str(out, reservation_identity(reservation));
}

size_t journal_size(const struct reservation *reservation, const struct network *network)
{
    enum {
        FIXED = 14
    }; /* the kind, count, lease and path length, and four strings' lengths */
    size_t size = FIXED + reservation->id_length + reservation->owner_length +
                  reservation->identity_length +
                  network->class_names.by_id[reservation->class_id].length;

    for (size_t i = 0; i < reservation->n_links; i++)
        size += 1 + network->link_names.by_id[reservation->links[i]].length;
    return size;
}

void journal_end(struct wire_writer *out, struct wire_str id)
{
    wire_put_u8(out, RECORD_END);
    wire_put_str(out, id);
}

void journal_fit(struct wire_writer *out, const struct meter *meter, const struct network *network)
{
    wire_put_u8(out, RECORD_FIT);
    fit_record_put(out, meter, network);
}

void journal_drains(struct wire_writer *out, const struct network *network)
{
    wire_put_u8(out, RECORD_DRAINS);
    for (size_t i = 0; i < network->config->n_links; i++) {
        const struct link *link = network_link_at(network, i);
        if (link->draining)
            wire_put_str(out, wire_str_of(link->config->name));
    }
    wire_put_str(out, wire_str_of(""));
}

void replay_init(struct replay *replay, struct ledger *ledger, bool charges)
{
    *replay = (struct replay){.ledger = ledger, .charges = charges};
    roster_init(&replay->orphans);
}

void replay_clear(struct replay *replay)
{
    roster_clear(&replay->orphans);
}

static void flush(struct replay *replay)
{
    if (replay->charges)
        ledger_assign(replay->ledger, replay->ids, replay->outcomes, replay->n_waiting);
    else
        roster_assign(&replay->ledger->roster, replay->ids, replay->outcomes, replay->n_waiting);
    replay->n_waiting = 0;
}

/* What is now held under `id`: at most one of the two. */
static void hold(struct replay *replay, struct wire_str id, struct reservation *reservation,
                 struct reservation *orphan)
{
    if (orphan || replay->orphans.count > 0)
        roster_assign(&replay->orphans, &id, &orphan, 1);
    replay->ids[replay->n_waiting] = id;
    replay->outcomes[replay->n_waiting++] = reservation;
    if (replay->n_waiting == ROSTER_LOOKAHEAD)
        flush(replay);
}

/* No fault yet: a link may have left the configuration after its reservations had ended. */
static void hold_orphan(struct replay *replay, struct wire_str id, const char *cause)
{
    struct terms terms = {
        .id = id, .owner = {cause, strnlen(cause, WIRE_MAX_STR)}, .identity = wire_str_of("")};

    hold(replay, id, NULL, reservation_new(&terms));
}

static bool replay_hold(struct replay *replay, struct wire_reader *in, struct error *error)
{
    struct wire_admission admission;
    struct terms terms;

    wire_get_admission(in, &admission);
    terms.identity = wire_get_str(in);
    if (in->failed || !admission_check(&admission, true, error))
        return false;
    if (terms_resolve(&terms, &admission, replay->ledger->network, error))
        hold(replay, admission.id, reservation_new(&terms), NULL);
    else
        hold_orphan(replay, admission.id, error->text);
    return true;
}

static void replay_drains(struct network *network, struct wire_reader *in)
{
    for (size_t i = 0; i < network->config->n_links; i++)
        network_link_at(network, i)->draining = false;
    for (struct wire_str name; (name = wire_get_str(in)).length > 0;) {
        struct link *link = network_link(network, name);
        if (link)
            link->draining = true;
    }
}

bool replay_batch(void *context, struct wire_reader records, struct error *error)
{
    struct replay *replay = context;
    bool sound = true;

    replay->bytes += records.left;
    while (sound && records.left > 0 && !records.failed) {
        uint8_t kind = wire_get_u8(&records);
        if (kind == RECORD_HOLD)
            sound = replay_hold(replay, &records, error);
        else if (kind == RECORD_END)
            hold(replay, wire_get_str(&records), NULL, NULL);
        else if (kind == RECORD_DRAINS)
            replay_drains(replay->ledger->network, &records);
        else if (kind == RECORD_FIT)
            sound = fit_record_replay(&records, replay->ledger, error);
        else
            sound = fail(error, "there is no record of kind %u", kind);
    }
    flush(replay);
    return records.failed ? fail(error, "a record is cut short") : sound;
}
