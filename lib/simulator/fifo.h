/* A FIFO link, twice over: once never dropping, and once with its finite buffer. */
#ifndef LIB_SIMULATOR_FIFO_H
#define LIB_SIMULATOR_FIFO_H

#include <stddef.h>

#include "lib/simulator/step.h"

/* Amounts that differ by less than this share are taken to be equal, and only rounded apart. */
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

/* Adds to the tally. */
void fifo_feed(struct fifo *fifo, const struct step *steps, size_t n, struct tally *tally);

/* sum += factor × term */
void tally_add(struct tally *sum, const struct tally *term, double factor);

#endif
