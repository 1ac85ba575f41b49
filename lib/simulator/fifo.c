#include "lib/simulator/fifo.h"

/* How long a line from `from` to `to`, of which at least one is above `level`, stays above it. */
static inline double time_above(double level, double from, double to, double gap)
{
    if (smaller(from, to) > level)
        return gap;
    return gap * (larger(from, to) - level) / fabs(to - from);
}

void fifo_feed(struct fifo *fifo, const struct step *steps, size_t n, struct tally *tally)
{
    const double capacity = fifo->capacity, buffer = fifo->buffer * (1 + FIFO_ROUNDING);
    double backlog = fifo->backlog, held = fifo->held;
    double overflow = 0, arrived = 0, lost = 0, ahead = 0;

    for (const struct step *step = steps; step < steps + n; step++) {
        double net = step->inflow - capacity;
        if (fabs(net) < FIFO_ROUNDING * capacity)
            net = 0;
        double change = net * step->gap;
        double line = backlog + change, after = positive_part(line);
        if (larger(backlog, line) > buffer)
            overflow += time_above(buffer, backlog, line, step->gap);
        if (step->inflow > 0) {
            /* The fraction of the gap before the queue runs empty is backlog / (backlog − line). */
            double busy = (backlog + after) / (backlog + fabs(line) + 1e-300);
            double fluid = step->inflow * step->gap;
            arrived += fluid;
            ahead += fluid * busy * (backlog + after) / 2;
        }
        arrived += step->packet;
        ahead += step->packet * after;
        backlog = after + step->packet;

        double before = positive_part(held + change);
        held = before + step->packet;
        if (held > buffer) {
            held = smaller(before, buffer);
            lost += before - held + step->packet;
        }
    }
    fifo->backlog = backlog;
    fifo->held = held;
    tally_add(tally, &(struct tally){overflow, arrived, lost, ahead / capacity}, 1);
}

void tally_add(struct tally *sum, const struct tally *term, double factor)
{
    sum->overflow += factor * term->overflow;
    sum->arrived += factor * term->arrived;
    sum->lost += factor * term->lost;
    sum->waited += factor * term->waited;
}
