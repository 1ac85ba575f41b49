/* The requests that only look. Each reply is one page, so that none takes long. */
#include "daemon/request.h"

#define PAGE_BYTES 32768
#define PAGE_SLOTS 8192 /* looked at for one page of LIST, however few of them match */
#define PAGE_LINKS 64

/* A page starts with its cursor and its count, which are known only at its end. */
struct page {
    struct wire_writer *out;
    size_t start;
    size_t cursor_size;
    uint16_t count;
};

static struct page page_begin(struct request *request, size_t cursor_size)
{
    struct wire_writer *out = reply_begin(&request->reply, WIRE_OK);
    struct page page = {out, out->length, cursor_size, 0};

    wire_put(out, 0, cursor_size);
    wire_put_u16(out, 0);
    return page;
}

static enum outcome page_end(struct request *request, const struct page *page, uint64_t next)
{
    reply_end(&request->reply);
    wire_store(page->out->data + page->start, next, page->cursor_size);
    wire_store(page->out->data + page->start + page->cursor_size, page->count, 2);
    return ANSWERED_SLOWLY;
}

static void put_link(struct wire_writer *out, const struct link *link)
{
    const struct link_spec *spec = &link->config->spec;
    size_t record = wire_begin_record(out);

    wire_put_str(out, wire_str_of(link->config->name));
    wire_put_str(out, wire_str_of(policy_names[spec->policy]));
    wire_put_u8(out, (link->draining ? WIRE_LINK_DRAINING : 0) |
                         (mix_overbooked(link->mix) ? WIRE_LINK_OVERBOOKED : 0));
    wire_put_f64(out, spec->capacity);
    wire_put_f64(out, spec->buffer / 8);
    wire_put_f64(out, spec->overflow);
    wire_put_f64(out, mix_used(link->mix));
    wire_put_f64(out, mix_mean(link->mix));
    wire_put_u64(out, mix_connections(link->mix));
    wire_put_u64(out, link->reservations);
    wire_end_record(out, record);
}

static void put_class(struct wire_writer *out, const struct network *network,
                      const struct link *link, size_t place)
{
    const struct tariff *tariff = mix_tariff(link->mix, place);
    size_t record = wire_begin_record(out);
    enum wire_reason reason;

    wire_put_str(out, wire_str_of(network_class_at(network, link, place)));
    wire_put_str(out, wire_str_of("declared"));
    wire_put_u64(out, mix_count(link->mix, place));
    wire_put_f64(out, tariff->mean);
    wire_put_f64(out, tariff->top_rate);
    wire_put_f64(out, tariff->bandwidth);
    wire_put_u64(out, link_room(link, place, &reason));
    wire_put_u8(out, reason);
    wire_end_record(out, record);
}

static void put_reservation(struct wire_writer *out, const struct ledger *ledger,
                            const struct reservation *reservation)
{
    size_t record = wire_begin_record(out);

    reservation_put(out, reservation, ledger->network);
    wire_put_u32(out, leases_left(&ledger->leases, reservation, ledger->now));
    wire_put_str(out, reservation_identity(reservation));
    wire_end_record(out, record);
}

enum outcome handle_links(struct request *request)
{
    const struct network *network = request->daemon->ledger.network;
    size_t cursor = wire_get_u32(&request->body);

    if (!request_read_whole(request))
        return ANSWERED;
    struct page page = page_begin(request, 4);
    for (; cursor < network->config->n_links && page.count < PAGE_LINKS; cursor++, page.count++)
        put_link(page.out, network_link_at(network, cursor));
    return page_end(request, &page, cursor < network->config->n_links ? cursor : 0);
}

enum outcome handle_link(struct request *request)
{
    const struct network *network = request->daemon->ledger.network;
    struct wire_str name = wire_get_str(&request->body);
    uint16_t id = request_read_whole(request) ? request_find_link(request, name) : NO_ID;

    if (id == NO_ID)
        return ANSWERED;
    const struct link *link = &network->links[id];
    struct wire_writer *out = reply_begin(&request->reply, WIRE_OK);
    put_link(out, link);
    wire_put_u16(out, (uint16_t)link->config->n_classes);
    for (size_t place = 0; place < link->config->n_classes; place++)
        put_class(out, network, link, place);
    reply_end(&request->reply);
    return ANSWERED_SLOWLY;
}

static bool matches(const struct reservation *reservation, uint16_t link_id, struct wire_str owner)
{
    return reservation && (link_id == NO_ID || reservation_uses(reservation, link_id)) &&
           (owner.length == 0 || wire_str_equal(reservation_owner(reservation), owner));
}

enum outcome handle_list(struct request *request)
{
    const struct ledger *ledger = &request->daemon->ledger;
    const struct roster *roster = &ledger->roster;
    uint64_t slot = wire_get_u64(&request->body);
    struct wire_str link = wire_get_str(&request->body);
    struct wire_str owner = wire_get_str(&request->body);

    if (!request_read_whole(request))
        return ANSWERED;
    uint16_t link_id = link.length ? request_find_link(request, link) : NO_ID;
    if (link.length && link_id == NO_ID)
        return ANSWERED;

    struct page page = page_begin(request, 8);
    for (size_t seen = 0; slot < roster->n_slots && seen < PAGE_SLOTS; slot++, seen++) {
        if (page.out->length - page.start >= PAGE_BYTES)
            break;
        if (matches(roster->slots[slot], link_id, owner)) {
            put_reservation(page.out, ledger, roster->slots[slot]);
            page.count++;
        }
    }
    return page_end(request, &page, slot < roster->n_slots ? slot : 0);
}
