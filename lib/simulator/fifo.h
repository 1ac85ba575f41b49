/*
 * The simulated link: a FIFO queue that is fed with steps of traffic. It is kept twice, once never
 * dropping, for the overflow and the wait, and once with its finite buffer, for the loss.
 */
#ifndef LIB_SIMULATOR_FIFO_H
#define LIB_SIMULATOR_FIFO_H

#include <math.h>
#include <stddef.h>

/* Fluid arrives at `inflow` bit/s for `gap` seconds, and then a packet of `packet` bits, or 0. */
struct step {
    double gap, inflow, packet;
};

/* Amounts that differ by less than this fraction are taken to be equal, and only rounded apart. */
#define FIFO_ROUNDING 1e-11

struct fifo {
    double capacity, buffer;
    double backlog; /* unfinished bits, the packet in service included, with nothing dropped */
    double held;    /* the same with the finite buffer */
};

struct tally {
    double overflow; /* seconds with the backlog above the buffer */
    double arrived;  /* bits */
    double lost;     /* bits; a packet that does not fit is lost whole */
    double waited;   /* bit-seconds: each bit times its wait for service, with nothing dropped */
};

/* Unlike fmax() and fmin(), each of these is one instruction. */
static inline double larger(double a, double b)
{
    return a > b ? a : b;
}

static inline double smaller(double a, double b)
{
    return a < b ? a : b;
}

/* Exact, and leaves the compiler no way to branch on whether the queue has emptied. */
static inline double positive_part(double x)
{
    return (x + fabs(x)) / 2;
}

/* Adds to the tally. */
void fifo_feed(struct fifo *fifo, const struct step *steps, size_t n, struct tally *tally);

/* sum += factor × term */
void tally_add(struct tally *sum, const struct tally *term, double factor);

#endif
