#include "lib/admit/sharing.h"

#include <math.h>
#include <stdlib.h>

#include "lib/admit/overflow_estimate.h"
#include "lib/base/memory.h"

/*
 * A fraction of the link stands for that fraction of the connections which the link could carry of
 * this class alone. Where the bandwidth decides that number, it is used unrounded, so 60% of a link
 * for 8.9 connections is 5 and not 4. The factor 1 + 1e-12 keeps an exact product from rounding
 * down.
 */
static uint64_t connections_in(struct amount amount, const struct tariff *tariff,
                               uint64_t otherwise)
{
    if (amount.kind != AMOUNT_FRACTION)
        return amount.kind == AMOUNT_CONNECTIONS ? (uint64_t)amount.value : otherwise;

    struct mix *alone = mix_new(1, &(struct tariff *){tariff_ref(tariff)});
    double whole = (double)mix_room(alone, 0).connections,
           unrounded = tariff->capacity / tariff->bandwidth;
    mix_free(alone);
    if (unrounded > whole && unrounded < whole + 1)
        whole = unrounded;
    return (uint64_t)floor(amount.value * whole * (1 + 1e-12));
}

void sharing_reprice(struct sharing *sharing, const struct mix *mix, size_t class)
{
    for (struct quota *quota = sharing->quotas; quota < sharing->quotas + sharing->n; quota++) {
        if (quota->share.class != class)
            continue;
        quota->cap = connections_in(quota->share.cap, mix_tariff(mix, class), MIX_MAX_CONNECTIONS);
        quota->keep = connections_in(quota->share.keep, mix_tariff(mix, class), 0);
        quota->keep = quota->keep < quota->cap ? quota->keep : quota->cap;
        quota->cap += quota->is_background;
        quota->keep += quota->is_background;
    }
}

void sharing_init(struct sharing *sharing, const struct share *shares, size_t n, size_t background,
                  const struct mix *mix)
{
    *sharing = (struct sharing){n, n ? xcalloc(n, sizeof *sharing->quotas) : NULL};
    for (size_t i = 0; i < n; i++)
        sharing->quotas[i] =
            (struct quota){shares[i], .is_background = shares[i].class == background};
    for (size_t i = 0; i < n; i++)
        sharing_reprice(sharing, mix, shares[i].class);
}

void sharing_copy(struct sharing *copy, const struct sharing *sharing)
{
    *copy = *sharing;
    if (sharing->n > 0)
        copy->quotas = xmemdup(sharing->quotas, sharing->n * sizeof *sharing->quotas);
}

void sharing_clear(struct sharing *sharing)
{
    free(sharing->quotas);
}

static uint64_t left_of(uint64_t allowed, uint64_t held)
{
    return allowed > held ? allowed - held : 0;
}

/* What the class may still add under its cap, and within what is kept for it. */
static struct quota own_quota(const struct sharing *sharing, const struct mix *mix, size_t class)
{
    for (size_t i = 0; i < sharing->n; i++) {
        const struct quota *quota = &sharing->quotas[i];
        if (quota->share.class == class)
            return (struct quota){.cap = left_of(quota->cap, mix_count(mix, class)),
                                  .keep = left_of(quota->keep, mix_count(mix, class))};
    }
    return (struct quota){.cap = MIX_MAX_CONNECTIONS};
}

/* Adds the unused keep of every class but the one that is asking, and notes each in `taken`. */
static void add_kept(const struct sharing *sharing, struct mix *mix, size_t asking, uint64_t *taken)
{
    for (size_t i = 0; i < sharing->n; i++) {
        size_t class = sharing->quotas[i].share.class;
        taken[i] = class == asking ? 0 : left_of(sharing->quotas[i].keep, mix_count(mix, class));
        if (taken[i] > 0)
            mix_add(mix, class, taken[i]);
    }
}

static void remove_kept(const struct sharing *sharing, struct mix *mix, const uint64_t *taken)
{
    for (size_t i = 0; i < sharing->n; i++) {
        if (taken[i] > 0)
            mix_remove(mix, sharing->quotas[i].share.class, taken[i]);
    }
}

bool sharing_admits(const struct sharing *sharing, struct mix *mix, size_t class, uint64_t count)
{
    struct quota own = own_quota(sharing, mix, class);
    uint64_t taken[LINK_MAX_SHARES];

    if (sharing->n == 0 || count <= own.keep)
        return mix_admits(mix, class, count);
    if (count > own.cap)
        return false;
    add_kept(sharing, mix, class, taken);
    bool admits = mix_admits(mix, class, count);
    remove_kept(sharing, mix, taken);
    return admits;
}

struct room sharing_room(const struct sharing *sharing, struct mix *mix, size_t class,
                         uint64_t refused)
{
    if (sharing->n == 0)
        return mix_room_below(mix, class, refused);

    struct quota own = own_quota(sharing, mix, class);
    struct room room = mix_admits(mix, class, refused)
                           ? (struct room){refused, LIMIT_SHARE, mix_tariff(mix, class)->queue}
                           : mix_room_below(mix, class, refused);
    uint64_t taken[LINK_MAX_SHARES];
    add_kept(sharing, mix, class, taken);
    uint64_t by_quota = mix_admits(mix, class, room.connections)
                            ? room.connections
                            : mix_room_below(mix, class, room.connections + 1).connections;
    remove_kept(sharing, mix, taken);
    by_quota = by_quota > own.keep ? by_quota : own.keep;
    by_quota = by_quota < own.cap ? by_quota : own.cap;
    return by_quota < room.connections
               ? (struct room){by_quota, LIMIT_SHARE, mix_tariff(mix, class)->queue}
               : room;
}

bool sharing_caps_allow(const struct sharing *sharing, const struct mix *mix, size_t class,
                        uint64_t count)
{
    return count <= own_quota(sharing, mix, class).cap;
}

void sharing_loads(const struct sharing *sharing, struct mix *mix, bool by_tables, double *loads)
{
    uint64_t taken[LINK_MAX_SHARES];

    add_kept(sharing, mix, SIZE_MAX, taken);
    mix_loads(mix, by_tables, loads);
    remove_kept(sharing, mix, taken);
}
