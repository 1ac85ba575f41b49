#include "daemon/errand.h"

static void run(void *context)
{
    struct errand *errand = context;

    if (!errand->dropped)
        errand->run(errand);
    errand->done = true;
}

void errand_start(struct errand **place, struct errand *errand)
{
    errand_drop(place);
    *place = errand;
    worker_submit(errand->worker, run, NULL, errand);
}

void errand_drop(struct errand **place)
{
    struct errand *errand = *place;

    if (!errand)
        return;
    *place = NULL;
    errand->dropped = true;
    worker_submit(errand->worker, errand->discard, NULL, errand);
}
