/*
 * Work is counted in cells. If every size is a whole number of cells, the backlog is a Markov chain
 * at the moments when it falls through a level, a whole number of cells below the buffer's top. Any
 * other size is drawn as one of its two neighbours, in a way that keeps the mean.
 *
 * From the top down, each level gets a passage: a matrix that says, for each state of the sources,
 * where they are when the backlog first reaches the level below, and the time and loss on the way.
 */
#include "lib/solve/poisson/lattice.h"

#include <cblas.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/model/chain.h"
#include "lib/model/sizes.h"
#include "lib/solve/poisson/cyclic_reduction.h"

/* In the largest packet, if sizes are rounded. Fewer would add too much variance. */
#define MIN_CELLS 4
/* One for each byte of a jumbo frame, which makes any size exact. */
#define MAX_CELLS 9216
/* Each level costs states³, so more are never quick. */
#define MAX_STATES 256
/* In the window: 32 MB. */
#define MAX_ENTRIES 4e6
/* What a multiplication in our own loops costs, counted in those of BLAS. */
#define LOOP_FLOPS 16
/* A fraction of a second, since Padé approximants give this loss too. */
#define ONE_SIZE_FLOPS 1e10
/* About a second, since no other method gives the loss of each class for several sizes. */
#define MIXED_FLOPS 4e10

/* A passage has n columns for the states, then these, then the work lost by each load. */
enum {
    TIME,
    IDLE,
    LOST
};

struct jump {
    size_t size, cells;
    double fraction;
};

struct lattice {
    const struct mmpp *mmpp;
    double cells;    /* in the largest packet */
    double rounding; /* the variance that it adds to the sizes, each over its square */
    double top;      /* the whole cells in the buffer */
    size_t n_jumps;
    struct jump jumps[2 * MMPP_MAX_SIZES];
    size_t terms, reach; /* the events, and the cells, that matter in the time of a cell */
    size_t columns, block;

    size_t *depth;   /* the fewest packets that make up so many cells */
    double *offered; /* n × sizes × loads: work a tick */
    double *window;  /* reach + 1 passages, to the present level from each of those above */
    double *sums, *spare;
    double scale; /* of time and loss, which in overload would overflow */
};

static struct lattice plan(const struct mmpp *mmpp, double cells)
{
    struct lattice lattice = {.mmpp = mmpp, .cells = cells, .scale = 1};
    double surge = fmin(fmax(1, 2 / mmpp->load), 4 + 4 / mmpp->top_packets);

    for (size_t k = 0; k < mmpp->n_sizes; k++) {
        double size = mmpp->sizes[k] * cells, whole = floor(size * (1 + 1e-12));
        double rest = size - whole > 1e-12 * size ? size - whole : 0;
        lattice.jumps[lattice.n_jumps++] = (struct jump){k, (size_t)whole, 1 - rest};
        if (rest > 0)
            lattice.jumps[lattice.n_jumps++] = (struct jump){k, (size_t)whole + 1, rest};
        lattice.rounding += rest * (1 - rest) / (size * size);
    }
    double fraction = mmpp->n_sizes == 1 ? 1e-16 : 1e-8;
    lattice.top = floor(mmpp->buffer * cells * (1 + 1e-12));
    lattice.terms = poisson_terms(mmpp->event_rate * surge / cells, fraction);
    lattice.reach = (size_t)fmin(
        lattice.top,
        cells * (double)poisson_terms(
                    fmin(mmpp->top_packets, mmpp->product.top / mmpp->problem->capacity * 2) *
                        surge / cells,
                    fraction));
    lattice.columns = mmpp->n + LOST + mmpp->problem->n_loads;
    lattice.block = mmpp->n * lattice.columns;
    return lattice;
}

/* Estimates the operations, and compares them with the budget. */
static bool is_quick(const struct lattice *lattice)
{
    const struct mmpp *mmpp = lattice->mmpp;
    double n = (double)mmpp->n, blocks = (double)lattice->reach + 1, visits = 0;

    if (mmpp->event_rate / lattice->cells > 200 || blocks * (double)lattice->block > MAX_ENTRIES)
        return false;
    for (size_t term = 0; term < lattice->terms; term++)
        visits += fmin(blocks, occupancy_count((double)term, lattice->n_jumps + 1));
    double visit = LOOP_FLOPS * (double)(lattice->columns + 4) *
                   ((double)mmpp->n_moves + n * (double)(lattice->n_jumps + 2));
    double level = visits * visit + blocks * (double)lattice->block * (2 * n + LOOP_FLOPS) + 1e4;
    return lattice->top * level + 2 * (double)lattice->terms * blocks * visit <=
           (mmpp->n_sizes == 1 ? ONE_SIZE_FLOPS : MIXED_FLOPS);
}

/* The coarsest exact lattice, or else the quick one that rounds least. */
static bool choose(const struct mmpp *mmpp, struct lattice *best)
{
    *best = (struct lattice){.rounding = INFINITY};
    for (int cells = 1; cells <= MAX_CELLS && best->rounding > 0; cells++) {
        struct lattice lattice = plan(mmpp, cells);
        if (lattice.rounding < best->rounding && (lattice.rounding == 0 || cells >= MIN_CELLS) &&
            is_quick(&lattice))
            *best = lattice;
        if (mmpp->n_sizes == 1)
            break;
    }
    return best->mmpp;
}

static void prepare(struct lattice *lattice)
{
    const struct mmpp *mmpp = lattice->mmpp;
    const struct product *product = &mmpp->product;
    size_t blocks = lattice->reach + 2, n_loads = mmpp->problem->n_loads, n_sizes = mmpp->n_sizes;

    lattice->window = xcalloc(blocks * lattice->block, sizeof(double));
    lattice->sums = xcalloc(blocks * lattice->block, sizeof(double));
    lattice->spare = xcalloc(2 * lattice->block, sizeof(double));
    lattice->depth = xcalloc(blocks, sizeof(size_t));
    for (size_t v = 1; v < lattice->reach; v++) {
        lattice->depth[v] = lattice->terms;
        for (const struct jump *j = lattice->jumps; j < lattice->jumps + lattice->n_jumps; j++) {
            if (j->cells > 0 && j->cells <= v && lattice->depth[v - j->cells] < lattice->depth[v])
                lattice->depth[v] = lattice->depth[v - j->cells] + 1;
        }
    }
    lattice->offered = xcalloc(mmpp->n * n_sizes * n_loads, sizeof(double));
    for (size_t f = 0; f < product->n_factors; f++) {
        const struct factor *factor = &product->factors[f];
        for (size_t i = 0; i < mmpp->n * n_sizes; i++) {
            double work = product_factor_rate(product, i / n_sizes, f) * mmpp->sizes[i % n_sizes] *
                          mmpp->packets_per_bit[f * n_sizes + i % n_sizes];
            for (size_t load = 0; load < n_loads; load++)
                lattice->offered[i * n_loads + load] +=
                    work * factor->load_counts[load] / factor->count;
        }
    }
}

/* Adds `weight` × the work a tick that is lost while there is no room for a jump. */
static void add_loss(const struct lattice *lattice, const struct jump *jump, double weight,
                     double *passage)
{
    const struct mmpp *mmpp = lattice->mmpp;
    size_t n_loads = mmpp->problem->n_loads;
    double fraction =
        jump->fraction * (double)jump->cells / (mmpp->sizes[jump->size] * lattice->cells);

    for (size_t i = 0; i < mmpp->n; i++) {
        const double *offered = lattice->offered + (i * mmpp->n_sizes + jump->size) * n_loads;
        for (size_t load = 0; load < n_loads; load++)
            passage[i * lattice->columns + mmpp->n + LOST + load] +=
                weight * fraction * offered[load];
    }
}

static void add_time(const struct lattice *lattice, size_t kind, double time, double *passage)
{
    for (size_t i = 0; i < lattice->mmpp->n; i++)
        passage[i * lattice->columns + lattice->mmpp->n + kind] += time;
}

static double jump_rate(const struct lattice *lattice, const struct jump *jump, size_t state)
{
    return jump->fraction * lattice->mmpp->arrivals[state * lattice->mmpp->n_sizes + jump->size];
}

static void add_jump(const struct lattice *lattice, const struct jump *jump, const double *next,
                     double *passage)
{
    for (size_t i = 0; i < lattice->mmpp->n; i++) {
        double rate = jump_rate(lattice, jump, i);
        for (size_t j = i * lattice->columns; j < (i + 1) * lattice->columns; j++)
            passage[j] += rate * next[j];
    }
}

/*
 * Sets sums[v] to the passage from `time` before the window's, with v cells arrived and `room` in
 * all; only for v = 0, unless `every`. It is uniformization in Horner's form, where a term's weight
 * on time and loss is the chance of more events than that.
 */
static void go_back(const struct lattice *lattice, double time, double room, bool every)
{
    const struct mmpp *mmpp = lattice->mmpp;
    size_t block = lattice->block, last = (size_t)fmin(room, (double)lattice->reach);
    double first = exp(-mmpp->event_rate * time), later = 0, *moved = lattice->spare;

    for (size_t term = lattice->terms; term > 0; term--) {
        double step = time / (double)term;
        later = first + mmpp->event_rate * time / (double)(term + 1) * later;
        for (size_t v = 0; v <= last; v++) {
            double *sum = lattice->sums + v * block;
            const double *end = lattice->window + v * block;
            if (!every && lattice->depth[v] >= term)
                continue;
            if (term == lattice->terms) {
                for (size_t j = 0; j < block; j++)
                    sum[j] = first * end[j];
                continue;
            }
            mmpp_uniformize(mmpp, sum, lattice->columns, moved);
            add_time(lattice, TIME, later * lattice->scale, moved);
            for (const struct jump *j = lattice->jumps; j < lattice->jumps + lattice->n_jumps;
                 j++) {
                size_t to = v + j->cells;
                if ((double)to > room)
                    add_loss(lattice, j, later * lattice->scale, moved);
                to = (double)to > room ? v : to < last ? to : last;
                add_jump(lattice, j, lattice->sums + to * block, moved);
            }
            for (size_t j = 0; j < block; j++)
                sum[j] = step * moved[j] + first * end[j];
        }
    }
}

/* out = (I − A)⁻¹ b, where A is the first n columns of `loop`. */
static bool repeat(const struct lattice *lattice, const double *loop, const double *b, double *out)
{
    size_t n = lattice->mmpp->n;
    int columns = (int)lattice->columns;
    double *a = xcalloc(n * n, sizeof *a);

    for (size_t i = 0; i < n; i++)
        memcpy(a + i * n, loop + i * lattice->columns, n * sizeof *a);
    bool solved = square_resolvent(n, a);
    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, (int)n, columns, (int)n, 1, a, (int)n, b,
                columns, 0, out, columns);
    for (double *row = out; row < out + lattice->block; row += columns)
        cblas_dscal((int)n, 1 / cblas_dasum((int)n, row, 1), row, 1);
    free(a);
    return solved;
}

static void set_identity(const struct lattice *lattice, double *passage)
{
    memset(passage, 0, lattice->block * sizeof *passage);
    for (size_t i = 0; i < lattice->mmpp->n; i++)
        passage[i * (lattice->columns + 1)] = 1;
}

/* Follows every passage of the window by `passage`, which moves the window one level down. */
static void slide(struct lattice *lattice, const double *passage, size_t blocks)
{
    size_t n = lattice->mmpp->n, columns = lattice->columns, rows = blocks * n;
    double *from = lattice->window + lattice->block, *to = lattice->sums + 2 * lattice->block;
    double shrink = passage[n + TIME] > 1e50 ? 1e-50 : 1;

    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, (int)rows, (int)columns, (int)n, 1, from,
                (int)columns, passage, (int)columns, 0, to, (int)columns);
    for (size_t i = 0; i < rows; i++) {
        for (size_t j = i * columns + n; j < (i + 1) * columns; j++)
            to[j] = (to[j] + from[j]) * shrink;
    }
    lattice->scale *= shrink;
    double *old = lattice->window;
    lattice->window = lattice->sums;
    lattice->sums = old;
    memset(lattice->window, 0, lattice->block * sizeof(double));
    set_identity(lattice, lattice->window + lattice->block);
}

/* The passage over a cell's time in which nothing is accepted. */
static void find_quiet(const struct lattice *lattice, double room, double *quiet)
{
    struct lattice alone = *lattice;
    size_t block = lattice->block;

    alone.reach = 1;
    alone.scale = 0;
    alone.window = xcalloc(4 * block, sizeof(double));
    alone.sums = alone.window + 2 * block;
    set_identity(lattice, alone.window);
    go_back(&alone, 1 / lattice->cells, room, true);
    memcpy(quiet, alone.sums, block * sizeof *quiet);
    free(alone.window);
}

/* Finds the passage of each level, from the top of the buffer down. */
static bool descend(struct lattice *lattice)
{
    size_t n = lattice->mmpp->n, block = lattice->block;
    double *leave = xcalloc(2 * block, sizeof *leave), *passage = leave + block;
    bool solved = true;

    set_identity(lattice, lattice->window + block);
    for (size_t room = 0; solved && (double)room < lattice->top; room++) {
        if ((double)room <= lattice->cells)
            find_quiet(lattice, (double)room, leave);
        go_back(lattice, 1 / lattice->cells, (double)room, false);
        for (size_t i = 0; i < block; i += lattice->columns)
            memcpy(leave + i + n, lattice->sums + i + n, (lattice->columns - n) * sizeof *leave);
        solved = repeat(lattice, lattice->sums, leave, passage);
        slide(lattice, passage, room + 1 < lattice->reach ? room + 1 : lattice->reach);
    }
    free(leave);
    return solved;
}

/* The window's first passage becomes that from an empty queue, which waits for a packet to fit. */
static bool wait_idle(const struct lattice *lattice)
{
    const struct mmpp *mmpp = lattice->mmpp;
    double *loop = lattice->spare, *leave = loop + lattice->block;

    set_identity(lattice, lattice->sums);
    mmpp_uniformize(mmpp, lattice->sums, lattice->columns, loop);
    memset(leave, 0, lattice->block * sizeof *leave);
    add_time(lattice, TIME, lattice->scale, leave);
    add_time(lattice, IDLE, lattice->scale, leave);
    for (const struct jump *j = lattice->jumps; j < lattice->jumps + lattice->n_jumps; j++) {
        bool lost = (double)j->cells > lattice->top;
        if (lost)
            add_loss(lattice, j, lattice->scale, leave);
        if (lost || j->cells == 0)
            add_jump(lattice, j, lattice->sums, loop);
        else
            add_jump(lattice, j, lattice->window + j->cells * lattice->block, leave);
    }
    cblas_dscal((int)(2 * lattice->block), 1 / mmpp->event_rate, loop, 1);
    return repeat(lattice, loop, leave, lattice->window);
}

/* One cycle from the lowest level, which is a fraction of a cell above 0, back to it. */
static bool find_cycle(const struct lattice *lattice)
{
    double fraction = fmax(lattice->mmpp->buffer * lattice->cells - lattice->top, 0);

    go_back(lattice, (1 - fraction) / lattice->cells, lattice->top, true);
    memcpy(lattice->window, lattice->sums, (lattice->reach + 1) * lattice->block * sizeof(double));
    if (!wait_idle(lattice))
        return false;
    go_back(lattice, fraction / lattice->cells, lattice->top, false);
    return true;
}

/* Packets well under a cell would be charged a whole cell's chance of not fitting. */
static bool resolves(const struct lattice *lattice, const struct source *source)
{
    double mean_size = 0;

    for (const struct part *part = source->parts; part < source->parts + source->n_parts; part++)
        mean_size += part->count * part_mean(part) * sizes_biased_mean(&part->arrivals);
    return mean_size / source_mean(source) > 0.9 * lattice->mmpp->packet / lattice->cells;
}

/* False unless the link is busy for as long as the work that it accepts. */
static bool report(const struct lattice *lattice, struct queue_solution *solution)
{
    const struct mmpp *mmpp = lattice->mmpp;
    const struct queue_problem *problem = mmpp->problem;
    size_t n = mmpp->n, columns = lattice->columns;
    double *moves = xcalloc(n * n + n + columns, sizeof *moves);
    double *start = moves + n * n, *totals = start + n, lost = 0;

    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++)
            moves[i * n + j] = i == j ? 0 : fmax(lattice->sums[i * columns + j], 1e-150);
    }
    bool solved = chain_stationary(n, moves, start);
    cblas_dgemv(CblasRowMajor, CblasTrans, (int)n, (int)(columns - n), 1, lattice->sums + n,
                (int)columns, start, 1, 0, totals, 1);
    for (size_t load = 0; load < problem->n_loads; load++)
        lost += totals[LOST + load] / totals[TIME];
    solved =
        solved && fabs(1 - totals[IDLE] / totals[TIME] - (mmpp->load - lost)) < 1e-5 * mmpp->load;
    for (size_t load = 0; solved && load < problem->n_loads; load++) {
        double mean = (double)problem->loads[load].count * source_mean(problem->loads[load].source);
        if (resolves(lattice, problem->loads[load].source))
            solution->load_loss[load] =
                totals[LOST + load] / totals[TIME] * problem->capacity / mean;
        solution->loss = lost / mmpp->load;
    }
    free(moves);
    return solved;
}

static bool nothing_fits(const struct mmpp *mmpp)
{
    for (size_t k = 0; k < mmpp->n_sizes; k++) {
        if (mmpp->sizes[k] <= mmpp->buffer * (1 + 1e-12))
            return false;
    }
    return true;
}

bool mmpp_lattice_loss(const struct mmpp *mmpp, struct queue_solution *solution, double *cell)
{
    struct lattice lattice;

    *cell = 0;
    if (nothing_fits(mmpp)) {
        solution->loss = 1;
        for (size_t load = 0; load < mmpp->problem->n_loads; load++)
            solution->load_loss[load] = 1;
        return true;
    }
    if (mmpp->n > MAX_STATES || !choose(mmpp, &lattice))
        return false;
    *cell = lattice.rounding > 0 ? mmpp->packet / lattice.cells : 0;
    prepare(&lattice);
    bool solved = descend(&lattice) && find_cycle(&lattice) && report(&lattice, solution);
    free(lattice.window);
    free(lattice.sums);
    free(lattice.spare);
    free(lattice.depth);
    free(lattice.offered);
    return solved;
}
