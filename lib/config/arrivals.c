/* The keys `arrivals`, `packet` and `pade`, which a sum hands down to its parts. */
#include "lib/config/models.h"

#include "lib/base/memory.h"

static const char *const kind_names[] = {
    [ARRIVALS_FLUID] = "fluid",
    [ARRIVALS_PERIODIC] = "periodic",
    [ARRIVALS_POISSON] = "poisson",
};

static bool read_kind(struct field field, enum arrival_kind *kind)
{
    size_t index = ARRIVALS_FLUID;

    if (field.node && !field_word(field, kind_names, COUNT_OF(kind_names), &index))
        return false;
    *kind = (enum arrival_kind)index;
    return true;
}

static bool read_pade(struct field field, struct pade *order)
{
    static const char wanted[] = "two orders, such as [2, 1]";
    uint64_t n, m;

    *order = (struct pade){0, 0};
    if (!field.node)
        return true;
    if (!field_is_list(field, wanted))
        return false;
    if (field.node->n != 2)
        return refuse(field, "the list's length is %u; write %s", field.node->n, wanted);
    if (!field_count(field_item(&field, 0), 0, PADE_MAX_ORDER, &n) ||
        !field_count(field_item(&field, 1), 0, PADE_MAX_ORDER, &m))
        return false;
    if (n == 0 && m == 0)
        return refuse(field, "[0, 0] approximates nothing; write an order such as [2, 1], or "
                             "leave pade out for the exact transform");
    *order = (struct pade){(unsigned)n, (unsigned)m};
    return true;
}

bool arrivals_inherit(struct scope *scope, const struct field *model)
{
    struct field kind = field_get(model, "arrivals");
    struct field packet = field_get(model, "packet");
    struct field pade = field_get(model, "pade");
    struct arrivals unused;

    if (kind.node)
        scope->arrivals = kind;
    if (packet.node)
        scope->packet = packet;
    if (pade.node)
        scope->pade = pade;

    /* A mistake is refused even in a default that no part takes. */
    return read_kind(kind, &unused.kind) && (!packet.node || read_packet_sizes(packet, &unused)) &&
           read_pade(pade, &unused.pade);
}

bool arrivals_read_packet(const struct scope *scope, const struct field *model,
                          struct arrivals *arrivals)
{
    struct field packet = scope->packet.node ? scope->packet : field_get(model, "packet");

    if (!read_packet_sizes(packet, arrivals))
        return false;
    if (arrivals->n_sizes == 0 || arrivals->kind == ARRIVALS_POISSON)
        return true;
    return refuse(packet, "only Poisson packets take a mix of sizes; write one size, and %s",
                  arrivals->kind == ARRIVALS_BERNOULLI ? "batch for several packets in a slot"
                                                       : "a sum for several periodic streams");
}

bool arrivals_read(const struct scope *scope, const struct field *model, struct arrivals *arrivals)
{
    struct field own_pade = field_get(model, "pade");

    *arrivals = (struct arrivals){0};
    if (!read_kind(scope->arrivals, &arrivals->kind))
        return false;
    if (own_pade.node && arrivals->kind != ARRIVALS_POISSON)
        return refuse(own_pade,
                      "a Padé order does not apply to %s arrivals; write arrivals: poisson, or "
                      "leave pade out",
                      kind_names[arrivals->kind]);
    if (arrivals->kind == ARRIVALS_FLUID)
        return true;
    return arrivals_read_packet(scope, model, arrivals) &&
           (arrivals->kind != ARRIVALS_POISSON || read_pade(scope->pade, &arrivals->pade));
}
