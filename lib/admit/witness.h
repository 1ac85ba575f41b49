/*
 * Deciding by the many-sources rule: every span of time needs an s at which the mix fits.
 *
 * The s that served last time, its witness, nearly always serves again. So a link keeps running
 * totals at the witnesses only, and a decision is one pass over those. A span whose witness fails
 * is searched in full, from the counts, so the witnesses change how long an answer takes and never
 * what it is.
 */
#ifndef LIB_ADMIT_WITNESS_H
#define LIB_ADMIT_WITNESS_H

#include "lib/admit/tariff.h"

/* Up to here, totals fit in 63 bits. */
#define WITNESS_MAX_CONNECTIONS (INT32_MAX - 2)

struct witnesses;

/*
 * Borrows `members`, whose tariffs have tables. Their counts, with any asked about, must add up to
 * at most WITNESS_MAX_CONNECTIONS for as long as it is used. free() it.
 */
struct witnesses *witnesses_new(const struct member *members, size_t n_members);

/* Tell it of every change to a count. */
void witnesses_add(struct witnesses *witnesses, size_t class, uint32_t count);
void witnesses_remove(struct witnesses *witnesses, size_t class, uint32_t count);

/* Whether `count` more would fit. There must be at least one connection in all. */
bool witnesses_admit(struct witnesses *witnesses, size_t class, uint32_t count);

#endif
