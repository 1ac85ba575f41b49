/*
 * The list of queue solvers, and the choice among them. A solver finds the overflow, loss and wait
 * of a mix on one FIFO link. Each family has a folder, and uses common/ but never this module:
 *
 *   fluid/     sources that send at the rate of a Markov chain's state
 *   periodic/  evenly spaced packets; it builds on fluid/
 *   poisson/   Markov-modulated Poisson packets (MMPP)
 *   slotted/   Markov-modulated Bernoulli packets (MMBP)
 *   matching/  simpler sources in the place of the mix's own
 *   general/   any mix, however many states it has; the default where nothing else is reliable
 *
 * Comments cite equations by their numbers in these papers:
 *
 *   Akar          Performance analysis of an ATM multiplexer with Markov modulated inputs, 1993
 *   Shah-Heydari  MMPP modeling of ATM multimedia traffic, 1998
 *   Ng            Ng, Yuan, Fu and Zhang, Methodology for traffic modeling using two-state MMBP,
 * 1999 three-moment  Bursty traffic modelling and multiplexing performance analysis in ATM networks
 *
 * Q is a chain's generator, R the diagonal matrix of its rates, and π its stationary vector.
 */
#ifndef LIB_SOLVE_SOLVERS_H
#define LIB_SOLVE_SOLVERS_H

#include "lib/solve/common/answer.h"

/* In order of preference, and then NULL. */
extern const struct solver *const solvers[];

/* NULL, with the names that there are, if none has this one. */
const struct solver *solver_find(const char *name, struct error *error);

/* Takes the first reliable solver that succeeds; the last takes any mix. Fails with nothing to
 * clear. */
bool queue_solve(const struct queue_problem *problem, struct queue_answer *answer,
                 struct error *error);

/* If the answer has no loss, takes that of the first other reliable solver that gives one. */
void queue_borrow_loss(const struct queue_problem *problem, struct queue_answer *answer);

#endif
