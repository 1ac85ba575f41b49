/* The models `markov` and `bernoulli`, whose chains the file spells out. */
#include "lib/config/models.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "lib/model/sizes.h"

/* How far a row may be from adding up, as a fraction of it: enough for three rounded decimals. */
#define ROUNDING 1.001e-3

struct chain {
    struct arrivals arrivals;
    size_t states;
    double rates[PART_MAX_STATES];
};

/* Reads the row for state `from`, whose length has been checked. */
typedef bool row_reader(const struct field *row, size_t from, double *values);

static bool count_states(struct field list, const char *wanted, size_t *states)
{
    if (!field_is_list(list, wanted))
        return false;
    *states = list.node->n;
    if (*states < 1 || *states > PART_MAX_STATES)
        return refuse(list,
                      "the chain has %zu states; give 1 to %d, and write independent sources as "
                      "a sum",
                      *states, PART_MAX_STATES);
    return true;
}

static bool check_length(struct field list, size_t states, const char *wanted)
{
    if (!field_is_list(list, wanted))
        return false;
    if (list.node->n != states)
        return refuse(list, "the list's length is %u but the chain has %zu states; write %s",
                      list.node->n, states, wanted);
    return true;
}

static bool add_chain(const struct scope *scope, const struct field *model,
                      const struct chain *chain, row_reader *read_row)
{
    struct field rows = field_get(model, "transitions");
    size_t n = chain->states;

    if (!check_length(rows, n, "a list with one row for each state"))
        return false;

    double *transitions = xcalloc(n * n, sizeof *transitions);
    bool ok = true;
    for (size_t i = 0; ok && i < n; i++) {
        struct field row = field_item(&rows, i);
        ok = check_length(row, n, "a list with one number for each state") &&
             read_row(&row, i, &transitions[i * n]);
    }
    ok = ok && (source_add_chain(scope_source(scope), &chain->arrivals, scope->count, n,
                                 chain->rates, transitions, rows.error) ||
                field_blame(rows));
    free(transitions);
    return ok;
}

static bool read_entry(struct field field, const char *noun, double most, double *value)
{
    if (!field_number(field, noun, value))
        return false;
    if (*value == 0 || (*value >= TRANSITION_MIN && *value <= most))
        return true;
    return refuse(field, "%s is %s; write 0, or %s from %g to %g", shown(field.node->text).text,
                  *value < 0 ? "negative" : "out of range", noun, TRANSITION_MIN, most);
}

static bool read_probability(struct field field, double *probability)
{
    return read_entry(field, "a probability", 1, probability);
}

static bool read_generator_row(const struct field *row, size_t from, double *values)
{
    double leaving = 0, diagonal;

    for (size_t to = 0; to < row->node->n; to++) {
        if (to == from)
            continue;
        if (!read_entry(field_item(row, to), "a rate a second", TRANSITION_MAX, &values[to]))
            return false;
        leaving += values[to];
    }

    struct field field = field_item(row, from);
    if (!field_number(field, "0 on the diagonal", &diagonal))
        return false;
    if (diagonal != 0 && fabs(diagonal + leaving) > ROUNDING * leaving)
        return refuse(field,
                      "the diagonal is %g but the rest of its row adds up to %g; write 0, or minus "
                      "that sum",
                      diagonal, leaving);
    return true;
}

static bool read_stochastic_row(const struct field *row, size_t from, double *values)
{
    double total = 0;

    (void)from;
    for (size_t to = 0; to < row->node->n; to++) {
        if (!read_probability(field_item(row, to), &values[to]))
            return false;
        total += values[to];
    }
    if (fabs(total - 1) > ROUNDING)
        return refuse(*row,
                      "the row adds up to %g; make it 1, with the probability of staying on the "
                      "diagonal",
                      total);
    for (size_t to = 0; to < row->node->n; to++)
        values[to] /= total;
    return true;
}

bool read_markov(const struct scope *scope, const struct field *model)
{
    struct field rates = field_get(model, "rates");
    struct chain chain;

    if (!count_states(rates, "a list of rates, such as [0, 2Mbit/s]", &chain.states))
        return false;
    for (size_t i = 0; i < chain.states; i++)
        if (!field_rate_or_zero(field_item(&rates, i), &chain.rates[i]))
            return false;
    return arrivals_read(scope, model, &chain.arrivals) &&
           add_chain(scope, model, &chain, read_generator_row);
}

static bool read_slots(const struct scope *scope, const struct field *model,
                       struct arrivals *arrivals)
{
    struct field slot = field_get(model, "slot");

    *arrivals = (struct arrivals){.kind = ARRIVALS_BERNOULLI};
    if (!field_time(slot, &arrivals->slot) || !arrivals_read_packet(scope, model, arrivals) ||
        !read_batches(field_get(model, "batch"), arrivals))
        return false;
    double rate = sizes_largest(arrivals) / arrivals->slot;
    if (rate < RATE_MIN || rate > RATE_MAX)
        return refuse(slot, "a %s in every slot makes %s; keep that from %s to %s",
                      arrivals->cell > 0 ? "batch" : "packet", format_rate(rate).text,
                      format_rate(RATE_MIN).text, format_rate(RATE_MAX).text);
    return true;
}

/* The first of the keys that the model has, or a missing field. */
static struct field first_of(const struct field *model, const char *const *keys)
{
    while (keys[1] && !field_get(model, keys[0]).node)
        keys++;
    return field_get(model, keys[0]);
}

bool read_bernoulli(const struct scope *scope, const struct field *model)
{
    struct field probabilities = field_get(model, "probabilities");
    struct field shortcut = first_of(model, KEYS(MMBP_KEYS));
    struct chain chain;

    if (!read_slots(scope, model, &chain.arrivals))
        return false;
    if (shortcut.node && first_of(model, KEYS("probabilities", "transitions")).node)
        return refuse(shortcut,
                      "write either probabilities and transitions, or mean, peak and busy_time");
    if (shortcut.node)
        return read_mmbp(scope, model, &chain.arrivals);
    if (!count_states(probabilities, "a list of probabilities, such as [0.8, 0.05]", &chain.states))
        return false;
    for (size_t i = 0; i < chain.states; i++) {
        double probability;
        if (!read_probability(field_item(&probabilities, i), &probability))
            return false;
        chain.rates[i] = probability * chain.arrivals.packet / chain.arrivals.slot;
    }
    return add_chain(scope, model, &chain, read_stochastic_row);
}
