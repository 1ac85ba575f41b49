#include "lib/solve/periodic_ndd1.h"

#include <math.h>

#define NEGLIGIBLE 1e-16
#define INTERVALS 1024

struct ndd1 ndd1_others(struct ndd1 queue)
{
    queue.streams = fmax(queue.streams - 1, 0);
    return queue;
}

static double log_choose(double n, double k)
{
    int sign;

    return lgamma_r(n + 1, &sign) - lgamma_r(k + 1, &sign) - lgamma_r(n - k + 1, &sign);
}

/*
 * Akar (3.3), at any level x and with the factor that the thesis misprints:
 * Σ over x < k ≤ n of (R − n + x)/(R − k + x) × C(n, k) pᵏ (1 − p)ⁿ⁻ᵏ, where p = (k − x)/R.
 * Far from both ends the terms are smooth, and the trapezoidal rule skips some.
 */
double ndd1_tail(struct ndd1 queue, double level)
{
    double n = queue.streams, period = queue.period;
    double k = floor(level) + 1, stride = 1, sum = 0;

    if (level < 0)
        return 1;
    if (level == 0 || k > n)
        return level == 0 ? fmin(n / period, 1) : 0;
    for (double choose = log_choose(n, k); k <= n;) {
        double p = (k - level) / period, before = stride;
        double term = k == n ? pow(p, n)
                             : (period - n + level) / (period - k + level) *
                                   exp(choose + k * log(p) + (n - k) * log1p(-p));
        stride = 1 + floor(fmin(k - level, n - k) / queue.grain);
        sum += term * (before + stride) / 2;
        if (term * n < NEGLIGIBLE * sum || k == n)
            break;
        choose = stride == 1 ? choose + log((n - k) / (k + 1)) : log_choose(n, k + stride);
        k += stride;
    }
    return fmin(sum, 1);
}

/* ½ Σ over k ≥ 1 of n!/((n − k)! Rᵏ), which is the integral of the tail. */
double ndd1_mean(struct ndd1 queue)
{
    double sum = 0, term = 1, left = queue.streams;

    while (left > 0 && term > NEGLIGIBLE * sum) {
        term *= left-- / queue.period;
        sum += term;
    }
    return sum / 2;
}

/* Simpson's rule in the square root of the height, which crowds the points where the tail falls. */
double ndd1_mean_above(struct ndd1 queue, double floor)
{
    double span = 1, sum = 0;

    if (floor <= 0)
        return ndd1_mean(queue);
    while (ndd1_tail(queue, floor + span) > NEGLIGIBLE)
        span *= 2;
    for (int i = 1; i < INTERVALS; i++) {
        double root = (double)i / INTERVALS;
        sum += (i % 2 ? 4 : 2) * 2 * root * ndd1_tail(queue, floor + span * root * root);
    }
    return floor + sum * span / (3 * INTERVALS);
}

/*
 * M/G/1/K loses sq / (1 − (1 − s)q), where s = 1 − load and q is the share of packets that would
 * not fit if none were dropped. Streams that have just sent x packets too many will send as many
 * too few, which adds 2x/R to s, as in the tail of a Brownian bridge. Near a load of 1
 * that is 0/0, and the error in q decides it; M/D/1/K at a load of 1 then bounds the loss.
 */
double ndd1_loss(struct ndd1 queue, double buffer)
{
    double room = buffer - 1, q = ndd1_tail(ndd1_others(queue), room);
    double slack = fmin(1 - (queue.streams - 1 - 2 * room) / queue.period, 1);

    if (room < 0)
        return 1;
    return fmin(slack * q / (1 - (1 - slack) * q), 1 / (1 + fmax(2 * room + 2.0 / 3, 1)));
}
