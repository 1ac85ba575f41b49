#include "daemon/ledger/wanted_steps.h"

#include <stdlib.h>

#include "lib/base/memory.h"

static void price(struct job *job)
{
    const struct wanted_steps *wanted = (const struct wanted_steps *)job;

    for (size_t i = 0; i < wanted->n && !job->dropped; i++)
        tariff_price_step(wanted->at[i].tariff, wanted->at[i].step, &job->dropped);
}

void wanted_steps_free(void *context)
{
    struct wanted_steps *wanted = context;

    for (size_t i = 0; wanted && i < wanted->n; i++)
        tariff_free(wanted->at[i].tariff);
    free(wanted);
}

static void want(struct wanted_steps *wanted, const struct tariff *tariff, struct size step)
{
    for (size_t i = 0; i < wanted->n; i++) {
        if (wanted->at[i].tariff == tariff && size_compare(wanted->at[i].step, step) == 0)
            return;
    }
    wanted->at[wanted->n].tariff = tariff_ref(tariff);
    wanted->at[wanted->n++].step = step;
    wanted->bytes += tariff->size;
    wanted->effort += tariff->effort;
}

void want_steps(struct wanted_steps **wanted, const struct mix *mix)
{
    if (!*wanted) {
        *wanted = xcalloc(1, sizeof **wanted);
        (*wanted)->job = (struct job){.run = price, .discard = wanted_steps_free};
    }
    for (size_t i = 0; i < mix_steps(mix) && (*wanted)->n < MOST_WANTED_STEPS; i++) {
        const struct held_step *held = mix_step(mix, i);
        if (!held->tariff && held->weight > 0)
            want(*wanted, mix_tariff(mix, held->class), held->step);
    }
}
