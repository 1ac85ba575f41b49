/* Carrying the fits in force over a reload: each is priced for its new link, off the loop. */
#ifndef DAEMON_REPRICE_H
#define DAEMON_REPRICE_H

#include "daemon/meter.h"

struct repricing {
    struct carried_fit *fits;
    size_t n;
};

/* On the loop. No fit may be adopted or given up from here until the reload is over. */
void repricing_begin(struct repricing *repricing, const struct meters *meters,
                     const struct network *network);

/* On any thread. Puts the tariffs into the mixes of `new`, which may be NULL, and ends it. */
void repricing_finish(struct repricing *repricing, const struct network *old, struct network *new);

#endif
