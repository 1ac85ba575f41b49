/*
 * The tariffs of one configuration: one for each class and size of link, however many links have
 * that size. A reload takes over those that have not changed.
 */
#ifndef DAEMON_LEDGER_PRICES_H
#define DAEMON_LEDGER_PRICES_H

#include <stdatomic.h>

#include "lib/admit/tariff.h"

struct price {
    struct link_spec link;
    uint16_t class_id;
    const struct source *source;
    bool unchanged; /* the class is as in the earlier list, whose tariff will do */
    struct tariff *tariff;
};

struct price_list {
    struct price *prices;
    size_t n_prices;
    size_t capacity;
    size_t n_computed; /* the rest came from the earlier list */
};

/* Asks for a tariff. Asking twice is harmless. */
void prices_want(struct price_list *list, struct price price);

/* Makes the tariffs, which is slow. `before` may be NULL. False if it was told to stop. */
bool prices_compute(struct price_list *list, const struct price_list *before,
                    const atomic_bool *stop);

const struct tariff *prices_find(const struct price_list *list, const struct link_spec *link,
                                 uint16_t class_id);
void prices_clear(struct price_list *list);

#endif
