#include "daemon/ledger/reservation.h"

#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"

struct reservation *reservation_new(const struct terms *terms)
{
    size_t path_size = terms->n_links * sizeof terms->links[0];
    struct reservation *reservation = xmalloc(sizeof *reservation + path_size + terms->id.length +
                                              terms->owner.length + terms->identity.length);

    *reservation = (struct reservation){
        .count = terms->count,
        .lease_ms = terms->lease_ms,
        .class_id = terms->class_id,
        .n_links = (uint8_t)terms->n_links,
        .id_length = (uint8_t)terms->id.length,
        .owner_length = (uint8_t)terms->owner.length,
        .identity_length = (uint8_t)terms->identity.length,
    };
    char *end = mempcpy(reservation->links, terms->links, path_size);
    end = mempcpy(end, terms->id.data, terms->id.length);
    end = mempcpy(end, terms->owner.data, terms->owner.length);
    memcpy(end, terms->identity.data, terms->identity.length);
    return reservation;
}

void reservation_terms(const struct reservation *reservation, struct terms *terms)
{
    terms->id = reservation_id(reservation);
    terms->owner = reservation_owner(reservation);
    terms->identity = reservation_identity(reservation);
    terms->forced = false;
    terms->count = reservation->count;
    terms->lease_ms = reservation->lease_ms;
    terms->class_id = reservation->class_id;
    terms->n_links = reservation->n_links;
    memcpy(terms->links, reservation->links, terms->n_links * sizeof terms->links[0]);
}

bool reservation_uses(const struct reservation *reservation, uint16_t link_id)
{
    for (size_t i = 0; i < reservation->n_links; i++) {
        if (reservation->links[i] == link_id)
            return true;
    }
    return false;
}

size_t reservation_text_size(const struct reservation *reservation, const struct network *network)
{
    size_t size = 4 + reservation->id_length + reservation->owner_length +
                  reservation->identity_length +
                  network->class_names.by_id[reservation->class_id].length;

    for (size_t i = 0; i < reservation->n_links; i++)
        size += 1 + network->link_names.by_id[reservation->links[i]].length;
    return size;
}

void reservation_put(struct wire_writer *out, const struct reservation *reservation,
                     const struct network *network)
{
    struct wire_admission admission;

    admission.id = reservation_id(reservation);
    admission.owner = reservation_owner(reservation);
    admission.class_name = network->class_names.by_id[reservation->class_id];
    admission.count = reservation->count;
    admission.lease_ms = reservation->lease_ms;
    admission.n_links = reservation->n_links;
    for (size_t i = 0; i < admission.n_links; i++)
        admission.links[i] = network->link_names.by_id[reservation->links[i]];
    wire_put_admission(out, &admission);
}

static int by_name(const void *left, const void *right)
{
    const struct wire_str *a = left, *b = right;

    return a->length != b->length ? (int)a->length - (int)b->length
                                  : memcmp(a->data, b->data, a->length);
}

/* A name that is in the path twice, or NULL. A long path is sorted, to compare only neighbours. */
static const struct wire_str *find_repeat(const struct wire_admission *admission,
                                          struct wire_str *sorted)
{
    const struct wire_str *links = admission->links;
    size_t n = admission->n_links;
    bool sorts = n > 16;

    if (sorts) {
        links = memcpy(sorted, links, n * sizeof *links);
        qsort(sorted, n, sizeof *sorted, by_name);
    }
    for (size_t i = 1; i < n; i++) {
        for (size_t j = sorts ? i - 1 : 0; j < i; j++) {
            if (wire_str_equal(links[i], links[j]))
                return &links[i];
        }
    }
    return NULL;
}

bool admission_check(const struct wire_admission *admission, bool needs_id, struct error *error)
{
    if (needs_id && admission->id.length == 0)
        return fail(error, "the id is empty");
    if (admission->count == 0)
        return fail(error, "the count is 0");
    if (admission->n_links == 0)
        return fail(error, "the path has no link");
    struct wire_str sorted[WIRE_MAX_PATH];
    const struct wire_str *twice = find_repeat(admission, sorted);
    return !twice || fail(error, "the path has link '%s' twice",
                          shown_bytes(twice->data, twice->length).text);
}

bool terms_resolve(struct terms *terms, const struct wire_admission *admission,
                   const struct network *network, struct error *error)
{
    struct wire_str class = admission->class_name;

    terms->id = admission->id;
    terms->owner = admission->owner;
    terms->count = admission->count;
    terms->lease_ms = admission->lease_ms;
    terms->class_id = numbering_find(&network->class_names, class);
    terms->n_links = admission->n_links;
    if (terms->class_id == NO_ID)
        return fail(error, "there is no class '%s'", shown_bytes(class.data, class.length).text);
    for (size_t i = 0; i < admission->n_links; i++) {
        struct wire_str link = admission->links[i];
        terms->links[i] = numbering_find(&network->link_names, link);
        if (terms->links[i] == NO_ID)
            return fail(error, "there is no link '%s'", shown_bytes(link.data, link.length).text);
        if (network->links[terms->links[i]].places[terms->class_id] == NO_ID)
            return fail(error, "link '%s' does not carry class '%s'",
                        shown_bytes(link.data, link.length).text,
                        shown_bytes(class.data, class.length).text);
    }
    return true;
}
