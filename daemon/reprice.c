#include "daemon/reprice.h"

#include <stdlib.h>

#include "lib/base/memory.h"

struct carried_fit {
    uint16_t link_id;
    uint16_t class_id;
    struct fitted *fit;
    struct tariff *tariff;
};

void repricing_begin(struct repricing *repricing, const struct meters *meters,
                     const struct network *network)
{
    *repricing = (struct repricing){xcalloc(meters->n, sizeof *repricing->fits), 0};
    for (size_t i = 0; i < meters->n; i++) {
        const struct meter *meter = meters->all[i];
        struct link *link = &network->links[meter->link_id];
        if (meter->fit)
            repricing->fits[repricing->n++] = (struct carried_fit){
                meter->link_id, meter->class_id, fitted_share(meter->fit),
                tariff_share(mix_tariff(link->mix, link_place(link, meter->class_id)))};
    }
}

static void reprice(const struct carried_fit *carried, const struct network *old,
                    struct network *new)
{
    uint16_t id = carried->class_id;
    struct link *link = meter_new_link(old, new, carried->link_id, id);

    if (!link)
        return;
    const struct tariff *declared = network_declared(new, link, id);
    double floor = new->classes[id]->refit.floor;
    bool unchanged = declared == network_declared(old, &old->links[carried->link_id], id) &&
                     floor == old->classes[id]->refit.floor;
    link_set_tariff(link, id,
                    unchanged ? tariff_share(carried->tariff)
                              : tariff_for_fit(&carried->fit->source, declared, floor));
}

void repricing_finish(struct repricing *repricing, const struct network *old, struct network *new)
{
    for (size_t i = 0; i < repricing->n; i++) {
        if (new)
            reprice(&repricing->fits[i], old, new);
        fitted_free(repricing->fits[i].fit);
        tariff_free(repricing->fits[i].tariff);
    }
    free(repricing->fits);
    *repricing = (struct repricing){0};
}
