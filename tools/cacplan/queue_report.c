/* The findings of `cacplan queue`, for a person and as JSON. */
#include <math.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "lib/solve/common/rates.h"
#include "tools/cacplan/estimate.h"
#include "tools/cacplan/queue.h"
#include "tools/cli/table.h"

static const struct {
    const char *name;
    double fraction; /* of the bits, which wait longer */
} quantiles[] = {{"50%", 0.5}, {"90%", 0.1}, {"99%", 0.01}, {"99.9%", 1e-3}, {"99.99%", 1e-4}};

#define COMPARED_QUANTILE 2

static struct quantity format_fraction(double fraction)
{
    struct quantity text = {"unknown"};

    if (!isnan(fraction))
        snprintf(text.text, sizeof text.text, "%.4g", fraction);
    return text;
}

static struct quantity format_wait(double seconds)
{
    if (isnan(seconds))
        return (struct quantity){"unknown"};
    return isinf(seconds) ? (struct quantity){"unbounded"} : format_time(seconds);
}

static const char *exactness(bool exact)
{
    return exact ? "exact" : "approximate";
}

static double load_of(const struct findings *findings)
{
    return problem_mean(&findings->problem) / findings->problem.capacity;
}

static void print_loss(const struct findings *findings, const struct queue_answer *answer)
{
    printf("Loss       %s", format_fraction(answer->solution.loss).text);
    if (answer->loss_solver && answer->loss_solver != answer->solver)
        printf(" (by the method %s, %s)", answer->loss_solver->name, exactness(answer->loss_exact));
    else if (answer->loss_solver && answer->loss_exact != answer->solution.exact)
        printf(" (%s)", exactness(answer->loss_exact));
    putchar('\n');
    for (size_t i = 0; i < findings->problem.n_loads && findings->problem.n_loads > 1; i++) {
        if (!isnan(answer->solution.load_loss[i]))
            printf("           %s for %s\n", format_fraction(answer->solution.load_loss[i]).text,
                   shown(findings->names[i]).text);
    }
}

static void print_answer(const struct findings *findings, const struct queue_answer *answer)
{
    const struct queue_solution *solution = &answer->solution;

    printf("\nMethod     %s (%s): %s\n", answer->solver->name, exactness(solution->exact),
           answer->solver->summary);
    if (solution->remark[0])
        printf("           %s\n", solution->remark);
    printf("Load       %.4g%%\n", 100 * load_of(findings));
    printf("Overflow   %s\n", format_fraction(answer->overflow).text);
    print_loss(findings, answer);
    printf("Mean wait  %s\n", format_wait(solution->mean_wait).text);
    for (size_t i = 0; i < COUNT_OF(quantiles) && solution->wait_tail; i++)
        printf("%-10s %-6s within %s\n", i == 0 ? "Wait" : "", quantiles[i].name,
               format_wait(queue_wait_quantile(answer, quantiles[i].fraction)).text);
}

static void put_row(struct table *table, const char *name, const char *kind, double overflow,
                    double loss, double mean_wait, double quantile)
{
    table_cell(table, "%s", name);
    table_cell(table, "%s", kind);
    table_cell(table, "%s", format_fraction(overflow).text);
    table_cell(table, "%s", format_fraction(loss).text);
    table_cell(table, "%s", format_wait(mean_wait).text);
    table_cell(table, "%s", format_wait(quantile).text);
}

static void print_comparison(const struct findings *findings)
{
    static const struct column columns[] = {
        {"METHOD", ALIGN_LEFT}, {"ANSWER", ALIGN_LEFT},     {"OVERFLOW", ALIGN_RIGHT},
        {"LOSS", ALIGN_RIGHT},  {"MEAN WAIT", ALIGN_RIGHT}, {"99% WAIT", ALIGN_RIGHT},
    };
    const struct estimate *estimate = &findings->estimate;
    double fraction = quantiles[COMPARED_QUANTILE].fraction;

    putchar('\n');
    struct table *table = table_begin(stdout, columns, COUNT_OF(columns));
    for (size_t i = 0; i < findings->n_answers; i++) {
        const struct queue_answer *answer = &findings->answers[i];
        put_row(table, answer->solver->name, exactness(answer->solution.exact), answer->overflow,
                answer->loss_solver == answer->solver ? answer->solution.loss : NAN,
                answer->solution.mean_wait, queue_wait_quantile(answer, fraction));
    }
    if (findings->simulated)
        put_row(table, "simulation", "measured", estimate->overflow, estimate->loss,
                estimate->mean_wait, histogram_wait_quantile(&findings->histogram, fraction));
    table_end(table);
    if (findings->simulated)
        printf("The simulated overflow's 95%% interval is %.3g to %.3g.%s\n",
               estimate->interval.low, estimate->interval.high,
               estimate->unsettled ? " The queue had not settled." : "");
}

static void print_transient(const struct transient *transient)
{
    printf("\n%s after a backlog of %s, the mean backlog is %s and the overflow %s (%s).\n",
           format_time(transient->after).text, format_size(transient->start).text,
           format_size(transient->mean_backlog).text, format_fraction(transient->overflow).text,
           exactness(transient->exact));
}

void findings_print(const struct findings *findings)
{
    const struct queue_answer *answer = findings->answers;
    double target = findings->scenario->spec.overflow;

    scenario_print(findings->scenario);
    print_answer(findings, answer);
    if (findings->compared || findings->simulated)
        print_comparison(findings);
    if (findings->has_transient)
        print_transient(&findings->transient);
    if (answer->overflow <= target && answer->solver->understates &&
        answer->solver->understates(&findings->problem))
        printf("\nThis method can be far too low, so the target of %g may not be met.\n", target);
    else if (!isnan(answer->overflow))
        printf("\n%s the target of %g%s.\n", answer->overflow > target ? "Above" : "Within", target,
               !answer->stable          ? ": the mean rate is not below the capacity"
               : answer->solution.exact ? ""
                                        : ", by an approximation");
}

static void json_answer(struct json *json, const struct findings *findings,
                        const struct queue_answer *answer)
{
    const struct queue_solution *solution = &answer->solution;

    json_string(json, "method", answer->solver->name);
    json_bool(json, "exact", solution->exact);
    json_string(json, "remark", solution->remark);
    json_number(json, "overflow", answer->overflow);
    json_number(json, "loss", solution->loss);
    if (answer->loss_solver)
        json_string(json, "loss_method", answer->loss_solver->name);
    else
        json_null(json, "loss_method");
    json_bool(json, "loss_exact", answer->loss_solver && answer->loss_exact);
    json_begin_array(json, "classes");
    for (size_t i = 0; i < findings->problem.n_loads; i++) {
        json_begin_object(json, NULL);
        json_string(json, "name", findings->names[i]);
        json_count(json, "connections", findings->loads[i].count);
        json_number(json, "loss", solution->load_loss[i]);
        json_end_object(json);
    }
    json_end_array(json);
    json_number(json, "mean_wait", solution->mean_wait);
    json_begin_object(json, "wait_quantiles");
    for (size_t i = 0; i < COUNT_OF(quantiles); i++)
        json_number(json, quantiles[i].name, queue_wait_quantile(answer, quantiles[i].fraction));
    json_end_object(json);
    json_number(json, "decay", solution->decay * 8);
}

static void json_simulation(struct json *json, const struct findings *findings)
{
    const struct estimate *estimate = &findings->estimate;

    json_begin_object(json, "simulation");
    estimate_figures_json(json, estimate);
    json_begin_object(json, "wait_quantiles");
    for (size_t i = 0; i < COUNT_OF(quantiles); i++)
        json_number(json, quantiles[i].name,
                    histogram_wait_quantile(&findings->histogram, quantiles[i].fraction));
    json_end_object(json);
    json_bool(json, "settled", !estimate->unsettled);
    json_end_object(json);
}

static void json_transient(struct json *json, const struct transient *transient)
{
    json_begin_object(json, "transient");
    json_number(json, "mean_backlog", transient->mean_backlog / 8);
    json_number(json, "overflow", transient->overflow);
    json_bool(json, "exact", transient->exact);
    json_end_object(json);
}

void findings_json(const struct findings *findings)
{
    struct json json = {.out = stdout};

    json_begin_object(&json, NULL);
    scenario_json(findings->scenario, &json);
    json_number(&json, "load", load_of(findings));
    json_bool(&json, "stable", findings->answers[0].stable);
    json_answer(&json, findings, findings->answers);
    if (findings->simulated)
        json_simulation(&json, findings);
    if (findings->has_transient)
        json_transient(&json, &findings->transient);
    if (findings->compared) {
        json_begin_array(&json, "methods");
        for (size_t i = 0; i < findings->n_answers; i++) {
            json_begin_object(&json, NULL);
            json_answer(&json, findings, &findings->answers[i]);
            json_end_object(&json);
        }
        json_end_array(&json);
    }
    json_end_object(&json);
}
