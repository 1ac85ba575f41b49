/*
 * The interface of a queue solver: the problem that it takes and the solution that it gives.
 * Solvers do no I/O and have no global state. Sizes are in bits, rates in bit/s and times in
 * seconds. A load is so many connections of one class.
 */
#ifndef LIB_SOLVE_COMMON_SOLVER_H
#define LIB_SOLVE_COMMON_SOLVER_H

#include "lib/simulator/group.h"

struct queue_answer;

struct queue_problem {
    double capacity;
    double buffer;
    size_t n_loads; /* at least 1, each with a count above 0 */
    const struct connections *loads;
    unsigned order;         /* of a shortcut that has one; 0 for the solver's own choice */
    struct pade pade;       /* (0, 0) for the classes' own, or else the solver's choice */
    bool split_at_capacity; /* for matching, in place of the mean rate */

    /* For a solver that replaces the mix by a simpler one: solves that by the best method. */
    bool (*solve_simpler)(const struct queue_problem *, struct queue_answer *, struct error *);
};

/* The solver gets it with NAN in every figure, and leaves those that it cannot give. */
struct queue_solution {
    bool exact;
    char remark[256]; /* what was approximated, or else empty */

    /* Of the queue that never drops. The wait is before service, averaged over arriving bits. */
    double mean_wait;
    double decay; /* the backlog's tail falls as e^(−decay × bits) in the end */
    double (*backlog_tail)(const void *state, double bits); /* fraction of time above; or NULL */
    double (*wait_tail)(const void *state, double seconds); /* fraction of bits above; or NULL */

    /* Of the queue with the finite buffer: the fraction of bits lost, in all and of each load. */
    double loss;
    double *load_loss;     /* n_loads of them; the caller's */
    bool loss_approximate; /* although the other figures are exact */

    void *state;
    void (*free_state)(void *state); /* or NULL */
};

/* Its messages say why, and name a method that will do. */
struct solver {
    const char *name; /* for --method */
    const char *summary;

    /* Quick: whether the mix is of its kind and within its limits. */
    bool (*suits)(const struct queue_problem *problem, struct error *error);

    /* For a mix that suits it. If that is unstable, only `loss` counts. A failure frees `state`. */
    bool (*solve)(const struct queue_problem *problem, struct queue_solution *solution,
                  struct error *error);

    /* Whether it can be far too low for a mix that suits it, which the report then says. Or NULL.
     */
    bool (*understates)(const struct queue_problem *problem);

    /*
     * Whether it may be the default for a mix that suits it: it is well within a factor of 2 on
     * every figure, and takes at most a few seconds. NULL if it is used only when named.
     */
    bool (*reliable)(const struct queue_problem *problem);
};

#endif
