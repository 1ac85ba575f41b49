/* The requests that read links and reservations. */
#include <math.h>
#include <stdlib.h>

#include "proto/failover.h"

static struct cac_text text_of(struct wire_str str)
{
    return (struct cac_text){str.data, str.length};
}

static struct cac_text get_text(struct wire_reader *in)
{
    return text_of(wire_get_str(in));
}

static bool get_queue(struct wire_reader *body, struct cac_link_queue *queue)
{
    struct wire_reader in = wire_get_record(body);

    queue->name = get_text(&in);
    uint8_t flags = wire_get_u8(&in);
    queue->reserved = flags & WIRE_QUEUE_RESERVED;
    queue->overbooked = flags & WIRE_QUEUE_OVERBOOKED;
    queue->priority = wire_get_u8(&in);
    queue->weight = wire_get_f64(&in);
    queue->buffer_bytes = wire_get_f64(&in);
    queue->overflow = wire_get_f64(&in);
    queue->cap = wire_get_f64(&in);
    queue->full = wire_get_f64(&in);
    queue->mean = wire_get_f64(&in);
    queue->connections = wire_get_u64(&in);
    queue->estimated_overflow = wire_get_f64(&in);
    queue->time_scale = wire_get_f64(&in);
    queue->jitter = wire_get_f64(&in);
    queue->unmet_jitter = wire_get_f64(&in);
    return !in.failed;
}

/* Callers get pointers, as they do to classes. */
static int get_queues(struct cac *cac, struct wire_reader *in, struct cac_link_state *link)
{
    size_t count = wire_get_u16(in);

    if (count == 0)
        return in->failed ? client_bad_reply(cac) : CAC_OK;
    free(cac->queues);
    free(cac->queue_pointers);
    cac->queues = calloc(count, sizeof(struct cac_link_queue));
    cac->queue_pointers = calloc(count, sizeof(struct cac_link_queue *));
    if (!cac->queues || !cac->queue_pointers)
        return client_fail(cac, CAC_NO_MEMORY, "out of memory");
    for (size_t i = 0; i < count; i++) {
        if (!get_queue(in, &cac->queues[i]))
            return client_bad_reply(cac);
        cac->queue_pointers[i] = &cac->queues[i];
    }
    link->queues = cac->queue_pointers;
    link->n_queues = count;
    return CAC_OK;
}

static int get_link(struct cac *cac, struct cac_link_state *link)
{
    struct wire_reader in = wire_get_record(&cac->body);

    *link = (struct cac_link_state){.name = get_text(&in)};
    link->policy = get_text(&in);
    uint8_t flags = wire_get_u8(&in);
    link->draining = flags & WIRE_LINK_DRAINING;
    link->overbooked = flags & WIRE_LINK_OVERBOOKED;
    link->capacity = wire_get_f64(&in);
    link->buffer_bytes = wire_get_f64(&in);
    link->overflow = wire_get_f64(&in);
    link->used = wire_get_f64(&in);
    link->mean = wire_get_f64(&in);
    link->connections = wire_get_u64(&in);
    link->reservations = wire_get_u64(&in);
    link->estimated_overflow = wire_get_f64(&in);
    link->time_scale = wire_get_f64(&in);
    link->mtu_bytes = link->jitter = link->unmet_jitter = NAN;
    if (in.left == 0) /* the first release ends the record here */
        return in.failed ? client_bad_reply(cac) : CAC_OK;
    link->mtu_bytes = wire_get_f64(&in);
    link->overhead_bytes = wire_get_f64(&in);
    link->jitter = wire_get_f64(&in);
    link->unmet_jitter = wire_get_f64(&in);
    return get_queues(cac, &in, link);
}

static bool get_class(struct wire_reader *body, struct cac_class *class)
{
    struct wire_reader in = wire_get_record(body);

    class->name = get_text(&in);
    class->source = get_text(&in);
    class->connections = wire_get_u64(&in);
    class->mean = wire_get_f64(&in);
    class->peak = wire_get_f64(&in);
    class->effective_bandwidth = wire_get_f64(&in);
    class->room = wire_get_u64(&in);
    class->limited_by = wire_get_u8(&in);
    class->room_additive = wire_get_u64(&in);
    class->room_many_sources = wire_get_u64(&in);
    class->background = wire_get_u8(&in);
    class->declared_bandwidth = wire_get_f64(&in);
    class->age = wire_get_f64(&in);
    class->frame_us = wire_get_u32(&in);
    class->frames = wire_get_u32(&in);
    class->remark = get_text(&in);
    class->queue = class->limiting_queue = (struct cac_text){"", 0};
    if (in.left > 0) { /* the first release has no queues */
        class->queue = get_text(&in);
        class->limiting_queue = get_text(&in);
    }
    return !in.failed;
}

static bool get_reservation(struct wire_reader *body, struct cac_reservation *reservation,
                            struct cac_text links[WIRE_MAX_PATH])
{
    struct wire_reader in = wire_get_record(body);
    struct wire_admission admission;

    wire_get_admission(&in, &admission);
    for (size_t i = 0; i < admission.n_links; i++)
        links[i] = text_of(admission.links[i]);
    *reservation = (struct cac_reservation){
        .id = text_of(admission.id),
        .owner = text_of(admission.owner),
        .class_name = text_of(admission.class_name),
        .count = admission.count,
        .lease_ms = admission.lease_ms,
        .links = links,
        .n_links = admission.n_links,
    };
    reservation->lease_left_ms = wire_get_u32(&in);
    reservation->made_by = get_text(&in);
    return !in.failed;
}

/* Callers get pointers, not an array of structures, so that the structure can grow. */
static int get_classes(struct cac *cac)
{
    size_t count = wire_get_u16(&cac->body);

    free(cac->classes);
    free(cac->class_pointers);
    cac->classes = calloc(count + 1, sizeof(struct cac_class));
    cac->class_pointers = calloc(count + 1, sizeof(struct cac_class *));
    if (!cac->classes || !cac->class_pointers)
        return client_fail(cac, CAC_NO_MEMORY, "out of memory");
    for (size_t i = 0; i < count; i++) {
        if (!get_class(&cac->body, &cac->classes[i]))
            return client_bad_reply(cac);
        cac->class_pointers[i] = &cac->classes[i];
    }
    cac->link.classes = cac->class_pointers;
    cac->link.n_classes = count;
    return cac->body.failed ? client_bad_reply(cac) : CAC_OK;
}

static int fetch_link(struct cac *cac, enum wire_type type, const char *name,
                      const struct cac_link_state **link)
{
    int status = client_call(cac, pipeline_queue_named(cac, type, "link's name", name, 0, 0));

    if (status == CAC_OK)
        status = get_link(cac, &cac->link);
    if (status == CAC_OK)
        status = get_classes(cac);
    *link = status == CAC_OK ? &cac->link : NULL;
    return status;
}

int cac_link(struct cac *cac, const char *name, const struct cac_link_state **link)
{
    return fetch_link(cac, WIRE_LINK, name, link);
}

int cac_explain(struct cac *cac, const char *name, const struct cac_link_state **link)
{
    return fetch_link(cac, WIRE_EXPLAIN, name, link);
}

/* Visits one page of links, and moves *cursor to the next page, or to 0 at the end. */
static int links_page(struct cac *cac, uint32_t *cursor, cac_link_visitor *visit, void *context)
{
    struct cac_link_state link;
    bool more = true;
    int status = pipeline_begin(cac, WIRE_LINKS);

    if (status != CAC_OK)
        return status;
    wire_put_u32(&cac->out, *cursor);
    status = client_call(cac, pipeline_end(cac));
    if (status != CAC_OK)
        return status;

    uint32_t next = wire_get_u32(&cac->body);
    for (size_t n = wire_get_u16(&cac->body); n && more; n--) {
        status = get_link(cac, &link);
        if (status != CAC_OK)
            return status;
        cac->in_callback = true;
        more = visit(&link, context);
        cac->in_callback = false;
    }
    *cursor = more ? next : 0;
    return cac->body.failed ? client_bad_reply(cac) : CAC_OK;
}

int cac_links(struct cac *cac, cac_link_visitor *visit, void *context)
{
    uint32_t cursor = 0;
    int status;

    do
        status = links_page(cac, &cursor, visit, context);
    while (status == CAC_OK && cursor);
    return status;
}

static int ask_for_page(struct cac *cac, uint64_t cursor, const char *link, const char *owner)
{
    struct wire_str link_text;
    struct wire_str owner_text;

    if (!pipeline_str(cac, "link's name", link, &link_text) ||
        !pipeline_str(cac, "owner", owner, &owner_text))
        return CAC_INVALID;
    int status = pipeline_begin(cac, WIRE_LIST);
    if (status != CAC_OK)
        return status;
    wire_put_u64(&cac->out, cursor);
    wire_put_str(&cac->out, link_text);
    wire_put_str(&cac->out, owner_text);
    return client_call(cac, pipeline_end(cac));
}

/* Visits the page just received, and moves *cursor to the next page, or to 0 at the end. */
static int visit_page(struct cac *cac, uint64_t *cursor, cac_reservation_visitor *visit,
                      void *context)
{
    struct cac_reservation reservation;
    struct cac_text links[WIRE_MAX_PATH];
    bool more = true;
    uint64_t next = wire_get_u64(&cac->body);

    for (size_t n = wire_get_u16(&cac->body); n && more; n--) {
        if (!get_reservation(&cac->body, &reservation, links))
            return client_bad_reply(cac);
        cac->in_callback = true;
        more = visit(&reservation, context);
        cac->in_callback = false;
    }
    *cursor = more ? next : 0;
    return cac->body.failed ? client_bad_reply(cac) : CAC_OK;
}

int cac_list(struct cac *cac, const char *link, const char *owner, cac_reservation_visitor *visit,
             void *context)
{
    uint64_t cursor = 0;
    int status;

    do {
        status = ask_for_page(cac, cursor, link, owner);
        if (status == CAC_OK)
            status = visit_page(cac, &cursor, visit, context);
    } while (status == CAC_OK && cursor);
    return status;
}
