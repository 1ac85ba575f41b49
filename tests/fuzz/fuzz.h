/* What the fuzz targets share. */
#ifndef TESTS_FUZZ_FUZZ_H
#define TESTS_FUZZ_FUZZ_H

#include <assert.h>

#include "daemon/ledger/ledger.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/*
 * Makes or empties a static ledger, since a new one for each input would take most of the time. It
 * has the classes x and y and the links a, b and c, of which c carries only x.
 */
void fuzz_ledger_reset(struct ledger *ledger);

/* Aborts unless each link is charged for exactly the reservations that cross it. */
void fuzz_ledger_audit(const struct ledger *ledger);

#endif
