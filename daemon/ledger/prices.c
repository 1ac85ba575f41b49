#include "daemon/ledger/prices.h"

#include <stdlib.h>

#include "lib/base/memory.h"

static int compare(const void *left, const void *right)
{
    const struct price *a = left, *b = right;
    int order = a->class_id != b->class_id ? a->class_id - b->class_id : a->queue - b->queue;

    return order || a->link == b->link ? order : link_spec_compare(a->link, b->link);
}

static struct price *find(const struct price_list *list, const struct price *key)
{
    return bsearch(key, list->prices, list->n_prices, sizeof *key, compare);
}

static void sort_and_merge(struct price_list *list)
{
    size_t kept = 0;

    qsort(list->prices, list->n_prices, sizeof *list->prices, compare);
    for (size_t i = 0; i < list->n_prices; i++) {
        if (kept == 0 || compare(&list->prices[kept - 1], &list->prices[i]) != 0)
            list->prices[kept++] = list->prices[i];
    }
    list->n_prices = list->capacity = kept;
    list->prices = xreallocarray(list->prices, kept, sizeof *list->prices);
}

void prices_want(struct price_list *list, struct price price)
{
    list->prices = xgrow(list->prices, list->n_prices, &list->capacity, sizeof price);
    list->prices[list->n_prices++] = price;
}

void prices_plan(struct price_list *list, const struct price_list *before)
{
    sort_and_merge(list);
    for (struct price *price = list->prices; price < list->prices + list->n_prices; price++) {
        const struct price *known = before && price->unchanged ? find(before, price) : NULL;
        price->tariff = known ? tariff_ref(known->tariff) : NULL;
        struct tariff_needs needs = tariff_needs(price->source, price->link, price->queue);
        list->n_computed += !known;
        list->new_bytes += known ? 0 : needs.size;
        list->bytes += needs.size;
        list->effort += needs.effort;
    }
}

/* The list is sorted by class, so one copy of a model serves a run of prices. */
bool prices_compute(struct price_list *list, const atomic_bool *stop)
{
    struct pricing pricing = counted_pricing(stop);
    const struct source *copied = NULL;
    bool going = true;

    for (struct price *price = list->prices; going && price < list->prices + list->n_prices;
         price++) {
        if (price->tariff)
            continue;
        if (price->source != copied) {
            model_free(pricing.model);
            pricing.model = model_new(copied = price->source);
        }
        price->tariff = tariff_price(price->source, price->link, price->queue, pricing);
        going = price->tariff != NULL;
    }
    model_free(pricing.model);
    return going;
}

const struct tariff *prices_find(const struct price_list *list, const struct link_spec *link,
                                 uint16_t class_id, size_t queue)
{
    return find(list, &(struct price){.link = link, .class_id = class_id, .queue = (uint8_t)queue})
        ->tariff;
}

void prices_clear(struct price_list *list)
{
    for (size_t i = 0; i < list->n_prices; i++)
        tariff_free(list->prices[i].tariff);
    free(list->prices);
}
