/* nD/D/1: like streams of evenly spaced packets at random phases. The unit is one packet. */
#ifndef LIB_SOLVE_PERIODIC_NDD1_H
#define LIB_SOLVE_PERIODIC_NDD1_H

struct ndd1 {
    double streams; /* a whole number, at most the period */
    double period;
    double grain; /* a long sum takes this many terms for each e-fold, and errs by about 1/grain² */
};

/* What a packet finds on arrival: the other streams. */
struct ndd1 ndd1_others(struct ndd1 queue);

/* P(unfinished work > level), and its mean. */
double ndd1_tail(struct ndd1 queue, double level);
double ndd1_mean(struct ndd1 queue);

/* The mean of the work or `floor`, whichever is larger. */
double ndd1_mean_above(struct ndd1 queue, double floor);

/* The share of packets that do not fit a finite buffer, approximately. */
double ndd1_loss(struct ndd1 queue, double buffer);

#endif
