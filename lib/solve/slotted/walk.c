/*
 * Cut into blocks of `width` levels, the walk only ever moves to a neighbouring block. A stretch of
 * blocks is summed up by how the walk leaves it, and two stretches join into one. Doubling so
 * reaches any ceiling, or the limit without one, in a logarithmic number of joins. Apart from the
 * pivots of one M-matrix, nothing is subtracted, so small probabilities keep their digits.
 */
#include "lib/solve/slotted/walk.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/model/chain.h"

/* Enough for any ceiling that 64 bits hold. */
#define MAX_DOUBLINGS 62
/* Taken as 0, since products of less are subnormal and slow. */
#define TINY 1e-140
/* A chance of crossing a stretch that is too small to change what happens at its ends. */
#define SETTLED 1e-30

/* From a slot in the block at one end until the next slot in a block at either end. */
struct stretch {
    double *up, *down;            /* crossing it */
    double *low_back, *high_back; /* returning, by way of its inside */
    double *low_time, *high_time; /* slots spent inside */
};

struct walk_core {
    const struct walk *walk;
    size_t m; /* states in a block */
    uint64_t ceiling;
    double *within;        /* staying in an inner block */
    struct stretch next;   /* between neighbours */
    struct stretch to_top; /* from block 1 to the ceiling's, if that is block 2 or higher */
    double *visits;        /* to a block before the first to the one below */
    size_t n_powers;
    double *powers[MAX_DOUBLINGS]; /* R, R², R⁴ ..., where a block's vector is the last one's × R */
};

struct walk_tail {
    const struct walk_core *core;
    double *lowest, *first; /* blocks 0 and 1 */
    double *upper;          /* the sum of block 1 and all above it */
};

/* sum += a × b, where a has `rows` rows. Returns sum, which is new if NULL is given. */
static double *add_product(double *sum, size_t rows, size_t m, const double *a, const double *b)
{
    if (!sum)
        sum = xcalloc(rows * m, sizeof *sum);
    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, (int)rows, (int)m, (int)m, 1, a, (int)m,
                b, (int)m, 1, sum, (int)m);
    for (size_t i = 0; i < rows * m; i++)
        sum[i] = sum[i] < TINY ? 0 : sum[i];
    return sum;
}

static double *copy(const double *values, size_t n)
{
    return xmemdup(values, n * sizeof *values);
}

static double total(const double *values, size_t n)
{
    double sum = 0;

    for (size_t i = 0; i < n; i++)
        sum += values[i];
    return sum;
}

/* (I − within − back − other_back)⁻¹, its diagonal built from the ways out. NULL if singular. */
static double *count_visits(const struct walk_core *core, const double *const backs[2],
                            const double *const exits[2])
{
    size_t m = core->m;
    double *matrix = xcalloc(m * m, sizeof *matrix);
    lapack_int n = (lapack_int)m, *pivots = xcalloc(m, sizeof *pivots);

    for (size_t i = 0; i < m; i++) {
        double *row = matrix + i * m;
        for (size_t j = 0, k = i * m; j < m; j++, k++)
            row[j] = j == i ? 0 : -core->within[k] - backs[0][k] - backs[1][k];
        row[i] = total(exits[0] + i * m, m) + total(exits[1] + i * m, m) - total(row, m);
    }
    bool inverted = LAPACKE_dgetrf(LAPACK_COL_MAJOR, n, n, matrix, n, pivots) == 0 &&
                    LAPACKE_dgetri(LAPACK_COL_MAJOR, n, matrix, n, pivots) == 0 &&
                    isfinite(total(matrix, m * m));
    free(pivots);
    for (size_t i = 0; i < m * m; i++)
        matrix[i] = matrix[i] < TINY ? 0 : matrix[i];
    if (inverted)
        return matrix;
    free(matrix);
    return NULL;
}

static struct stretch stretch_new(size_t m)
{
    double *all = xcalloc(4 * m * m + 2 * m, sizeof *all), *times = all + 4 * m * m;

    return (struct stretch){all, all + m * m, all + 2 * m * m, all + 3 * m * m, times, times + m};
}

static void stretch_assign(size_t m, struct stretch *to, const struct stretch *from)
{
    if (!to->up)
        *to = stretch_new(m);
    memcpy(to->up, from->up, (4 * m * m + 2 * m) * sizeof(double));
}

/* Extends `low` by `high`, which may be the same. */
static bool join(const struct walk_core *core, struct stretch *low, const struct stretch *high)
{
    size_t m = core->m;
    double *visits = count_visits(core, (const double *[]){low->high_back, high->low_back},
                                  (const double *[]){low->down, high->up});
    if (!visits)
        return false;

    struct stretch both = stretch_new(m);
    double *rising = add_product(NULL, m, m, low->up, visits);
    double *falling = add_product(NULL, m, m, high->down, visits);
    memcpy(both.low_back, low->low_back, m * m * sizeof(double));
    memcpy(both.high_back, high->high_back, m * m * sizeof(double));
    add_product(both.up, m, m, rising, high->up);
    add_product(both.down, m, m, falling, low->down);
    add_product(both.low_back, m, m, rising, low->down);
    add_product(both.high_back, m, m, falling, high->up);
    for (size_t i = 0; i < m; i++) {
        both.low_time[i] = low->low_time[i];
        both.high_time[i] = high->high_time[i];
        for (size_t j = 0; j < m; j++) {
            double time = 1 + low->high_time[j] + high->low_time[j];
            both.low_time[i] += rising[i * m + j] * time;
            both.high_time[i] += falling[i * m + j] * time;
        }
    }
    free(visits);
    free(rising);
    free(falling);
    stretch_assign(m, low, &both);
    free(both.up);
    return true;
}

/* Adds to `row` a move of the phase that ends on `level` of a block. */
static void add_moves(const struct walk *walk, size_t phase, size_t level, double chance,
                      double *row)
{
    for (size_t to = 0; to < walk->phases && chance > 0; to++)
        row[level * walk->phases + to] += chance * walk->moves[phase * walk->phases + to];
}

/* Adds a slot from a block to the one `shift` above. Levels count from the first block's lowest. */
static void add_block(const struct walk *walk, int shift, int64_t bottom, int64_t top,
                      double *block)
{
    int64_t width = (int64_t)walk->width;
    size_t m = walk->width * walk->phases;

    for (size_t state = 0; state < m; state++) {
        size_t phase = state % walk->phases;
        const double *steps = walk->steps + phase * (2 * walk->width + 1) + width;
        for (int64_t step = -width; step <= width; step++) {
            int64_t level = (int64_t)(state / walk->phases) + step;
            level = (level < bottom ? bottom : level > top ? top : level) - shift * width;
            if (level >= 0 && level < width)
                add_moves(walk, phase, (size_t)level, steps[step], block + state * m);
        }
    }
}

/* From the returns of a stretch that is too long to cross. */
static bool find_powers(struct walk_core *core, const struct stretch *infinite)
{
    size_t m = core->m;

    core->visits = count_visits(core, (const double *[]){infinite->low_back, core->next.low_back},
                                (const double *[]){core->next.down, infinite->up});
    if (!core->visits)
        return false;
    double *power = add_product(NULL, m, m, core->next.up, core->visits);
    for (; core->n_powers < MAX_DOUBLINGS && total(power, m * m) > 0;
         power = add_product(NULL, m, m, power, power))
        core->powers[core->n_powers++] = power;
    bool vanished = total(power, m * m) == 0;
    free(power);
    return vanished;
}

static bool double_up(struct walk_core *core, struct stretch *stretch, bool stable)
{
    size_t m = core->m;
    uint64_t top = core->ceiling / core->walk->width, wanted = top > 0 ? top - 1 : 0;

    for (int i = 0; i < MAX_DOUBLINGS; i++, wanted /= 2) {
        double up = total(stretch->up, m * m), down = total(stretch->down, m * m);
        if (stable && !core->visits && up < SETTLED && !find_powers(core, stretch))
            return false;
        if (wanted > 0 && (up == 0 || down == 0)) {
            stretch_assign(m, &core->to_top, stretch); /* a longer one is no different */
            wanted = 0;
        } else if (wanted % 2 && !core->to_top.up) {
            stretch_assign(m, &core->to_top, stretch);
        } else if (wanted % 2 && !join(core, &core->to_top, stretch)) {
            return false;
        }
        if (wanted <= 1 && (!stable || core->visits))
            return true;
        if (!join(core, stretch, stretch))
            return false;
    }
    return false;
}

struct walk_core *walk_core_new(const struct walk *walk, uint64_t ceiling, bool stable)
{
    size_t m = walk->width * walk->phases;
    struct walk_core *core = xmalloc(sizeof *core);
    struct stretch stretch = {0};

    *core = (struct walk_core){.walk = walk,
                               .m = m,
                               .ceiling = ceiling,
                               .within = xcalloc(m * m, sizeof(double)),
                               .next = stretch_new(m)};
    add_block(walk, 0, INT32_MIN, INT32_MAX, core->within);
    add_block(walk, 1, INT32_MIN, INT32_MAX, core->next.up);
    add_block(walk, -1, INT32_MIN, INT32_MAX, core->next.down);
    stretch_assign(m, &stretch, &core->next);
    bool solved = double_up(core, &stretch, stable);
    free(stretch.up);
    if (solved)
        return core;
    walk_core_free(core);
    return NULL;
}

void walk_core_free(struct walk_core *core)
{
    if (!core)
        return;
    for (size_t i = 0; i < core->n_powers; i++)
        free(core->powers[i]);
    free(core->visits);
    free(core->to_top.up);
    free(core->next.up);
    free(core->within);
    free(core);
}

/* The chain may have states that it never enters, so each gets a vanishing way to state 0. */
static double *find_stationary(size_t n, double *chain)
{
    double *stationary = xcalloc(n, sizeof *stationary);

    for (size_t i = 0; i < n; i++)
        chain[i * n] += TINY;
    chain_stationary(n, chain, stationary);
    return stationary;
}

/* Watches the walk only while it is in one of the stretch's end blocks. */
static double *solve_ends(size_t m, const struct stretch *ends)
{
    double *chain = xcalloc(4 * m * m, sizeof *chain);
    const double *quarters[] = {ends->low_back, ends->up, ends->down, ends->high_back};

    for (size_t i = 0; i < 4 * m; i++)
        memcpy(chain + i * m, quarters[i / (2 * m) * 2 + i % 2] + i / 2 % m * m, m * sizeof *chain);
    double *both = find_stationary(2 * m, chain), slots = 1;
    for (size_t i = 0; i < m; i++)
        slots += both[i] * ends->low_time[i] + both[m + i] * ends->high_time[i];
    for (size_t i = 0; i < m; i++)
        both[i] = both[m + i] / slots;
    free(chain);
    return both;
}

/* The ceiling ends a block here, so the lowest block starts below level 0. */
double *walk_at_ceiling(const struct walk_core *core)
{
    const struct walk *walk = core->walk;
    int64_t width = (int64_t)walk->width;
    int64_t bottom = width - 1 - (int64_t)(core->ceiling % walk->width);
    size_t m = core->m;
    struct stretch ends = stretch_new(m);
    double *top;

    if (core->ceiling < walk->width) {
        add_block(walk, 0, bottom, width - 1, ends.up);
        top = find_stationary(m, ends.up);
    } else {
        add_block(walk, 0, bottom, INT32_MAX, ends.low_back);
        add_block(walk, 1, bottom, INT32_MAX, ends.up);
        add_block(walk, -1, bottom - width, INT32_MAX, ends.down);
        bool joined = !core->to_top.up || join(core, &ends, &core->to_top);
        add_block(walk, 0, core->to_top.up ? INT32_MIN : bottom - width, width - 1, ends.high_back);
        top = solve_ends(m, &ends);
        top[m - 1] = joined ? top[m - 1] : NAN;
    }
    free(ends.up);
    return top;
}

/* vector × (I − R)⁻¹, which is the product of I + R^(2^k). The caller frees it. */
static double *sum_powers(const struct walk_core *core, const double *vector)
{
    double *sum = copy(vector, core->m);

    for (size_t k = 0; k < core->n_powers; k++) {
        double *more = add_product(copy(sum, core->m), 1, core->m, sum, core->powers[k]);
        free(sum);
        sum = more;
    }
    return sum;
}

static void add_landing(const struct walk *walk, const double *landing, double *const blocks[2])
{
    size_t width = walk->width, m = width * walk->phases;

    for (size_t state = 0; state < m; state++) {
        for (size_t level = 0; level < 2 * width; level++)
            add_moves(walk, state % walk->phases, level % width, landing[state * 2 * width + level],
                      blocks[level / width] + state * m);
    }
}

struct walk_tail *walk_tail_new(const struct walk_core *core, const double *landing)
{
    size_t m = core->m;
    struct walk_tail *tail = xmalloc(sizeof *tail);
    double *staying = xcalloc(2 * m * m, sizeof *staying), *leaving = staying + m * m;

    if (landing) {
        add_landing(core->walk, landing, (double *[]){staying, leaving});
    } else {
        add_block(core->walk, 0, 0, INT32_MAX, staying);
        add_block(core->walk, 1, 0, INT32_MAX, leaving);
    }
    double *rising = add_product(NULL, m, m, leaving, core->visits);
    tail->core = core;
    tail->lowest = find_stationary(m, add_product(staying, m, m, rising, core->next.down));
    tail->first = add_product(NULL, 1, m, tail->lowest, rising);
    tail->upper = sum_powers(core, tail->first);
    double slots = 1 + total(tail->upper, m);
    for (size_t i = 0; i < m; i++) {
        tail->lowest[i] /= slots;
        tail->first[i] /= slots;
        tail->upper[i] /= slots;
    }
    free(rising);
    free(staying);
    return tail;
}

void walk_tail_free(struct walk_tail *tail)
{
    if (!tail)
        return;
    free(tail->lowest);
    free(tail->first);
    free(tail->upper);
    free(tail);
}

/* vector × R^times. The caller frees it. */
static double *advance(const struct walk_core *core, const double *vector, double times)
{
    if (times >= ldexp(1, (int)core->n_powers))
        return xcalloc(core->m, sizeof *vector);

    double *moved = copy(vector, core->m);
    for (size_t k = 0; k < core->n_powers; k++) {
        if ((uint64_t)times >> k & 1) {
            double *next = add_product(NULL, 1, core->m, moved, core->powers[k]);
            free(moved);
            moved = next;
        }
    }
    return moved;
}

/* P(level ≥ each of the block's levels, phase). The caller frees it. */
static double *block_tails(const struct walk_tail *tail, double block)
{
    const struct walk_core *core = tail->core;
    size_t m = core->m, n = core->walk->phases;
    double *tails = block > 0 ? advance(core, tail->first, block - 1) : copy(tail->lowest, m);
    double *above = advance(core, tail->upper, block);

    for (size_t i = 0; i < m; i++)
        tails[m - n + i % n] += above[i];
    for (size_t i = m - n; i-- > 0;)
        tails[i] += tails[i + n];
    free(above);
    return tails;
}

double *walk_tail_rows(const struct walk_tail *tail, double first, size_t count)
{
    size_t n = tail->core->walk->phases;
    double *rows = xcalloc(count * n, sizeof *rows), *tails = NULL;
    double width = (double)tail->core->walk->width, block = -1;

    for (size_t i = 0; i < count; i++) {
        double level = fmax(first + (double)i, 0);
        if (!tails || floor(level / width) != block) {
            free(tails);
            block = floor(level / width);
            tails = block_tails(tail, block);
        }
        memcpy(rows + i * n, tails + (size_t)fmod(level, width) * n, n * sizeof *rows);
    }
    free(tails);
    return rows;
}

void walk_tail_mean(const struct walk_tail *tail, double *sums)
{
    const struct walk *walk = tail->core->walk;
    double *blocks = sum_powers(tail->core, tail->upper);

    for (size_t level = 0, i = 0; level < walk->width; level++) {
        for (size_t phase = 0; phase < walk->phases; phase++, i++)
            sums[phase] += (double)level * (tail->lowest[i] + tail->upper[i]) +
                           (double)walk->width * blocks[i];
    }
    free(blocks);
}
