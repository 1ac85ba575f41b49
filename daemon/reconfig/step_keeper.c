#include "daemon/reconfig/step_keeper.h"

#define SCAN_EVERY_MS 50

/* A step that is not used goes after two rounds. Pricing it again takes only milliseconds. */
#define TRIM_EVERY_MS 60000

static void trim(struct mix *mix, unsigned round)
{
    mix_drop_idle_steps(mix);
    for (size_t place = 0; place < mix_classes(mix); place++)
        tariff_trim_steps(mix_tariff(mix, place), round);
}

static void begin_pass(struct step_keeper *keeper, uint64_t now)
{
    keeper->next_link = 0;
    keeper->trims = now - keeper->trimmed_at >= TRIM_EVERY_MS || memory_is_short();
    keeper->round += keeper->trims;
    keeper->trimmed_at = keeper->trims ? now : keeper->trimmed_at;
}

void step_keeper_turn(struct step_keeper *keeper, const struct ledger *ledger)
{
    const struct network *network = ledger->network;
    struct wanted_steps *wanted = NULL;

    if (keeper->job && keeper->job->done)
        job_drop(&keeper->job);
    else if (ledger->now - keeper->scanned_at < SCAN_EVERY_MS)
        return;
    keeper->scanned_at = ledger->now;
    if (keeper->next_link >= network->config->n_links)
        begin_pass(keeper, ledger->now);
    for (struct slice slice = {0};
         keeper->next_link < network->config->n_links && slice_goes_on(&slice);
         keeper->next_link++) {
        struct mix *mix = network_link_at(network, keeper->next_link)->mix;
        if (!mix_is_priced(mix) && !keeper->job)
            want_steps(&wanted, mix);
        if (keeper->trims)
            trim(mix, keeper->round);
    }
    if (!wanted || !memory_allows(wanted->bytes)) {
        wanted_steps_free(wanted);
        return;
    }
    wanted->job.worker = keeper->worker;
    job_start(&keeper->job, &wanted->job);
}
