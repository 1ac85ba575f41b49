/*
 * The loss of an MMPP/G/1 queue in which a packet that does not fit whole is lost. The spectral
 * solution gives it only for packets of one size. This takes any sizes, but only small chains and
 * buffers.
 */
#ifndef LIB_SOLVE_POISSON_LATTICE_H
#define LIB_SOLVE_POISSON_LATTICE_H

#include "lib/solve/poisson/mmpp.h"

/*
 * Enters the loss, in all and of each load, from a chain on the backlog. False if
 * that would be slow. *cell is 0 if the loss is exact, or else the bits that sizes were rounded to.
 */
bool mmpp_lattice_loss(const struct mmpp *mmpp, struct queue_solution *solution, double *cell);

#endif
