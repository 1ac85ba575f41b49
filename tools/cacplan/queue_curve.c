/* The tail of the backlog against the buffer size, as CSV and as a chart. */
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "tools/cacplan/plot.h"
#include "tools/cacplan/queue.h"

/* A hundred steps make a smooth curve. */
#define POINTS 101
/* The curve goes on to this fraction of the target, and to this multiple of the buffer. */
#define PAST_TARGET 1e-2
#define PAST_BUFFER 1.25
/* A chart leaves out what is rarer than this fraction of the target, to keep its scale readable. */
#define DEEPEST 1e-9

/* In bits. It is 1, 2 or 5 times a power of ten bytes, so that the sizes are round. */
static double find_step(const struct findings *findings)
{
    const struct link_spec *spec = &findings->scenario->spec;
    double end = queue_backlog_quantile(findings->answers, spec->overflow * PAST_TARGET);
    double bytes = fmax(isfinite(end) ? end : 0, PAST_BUFFER * spec->buffer) / 8 / (POINTS - 1);

    if (bytes == 0)
        return 8;
    double power = pow(10, floor(log10(bytes))), digit = bytes / power;
    return 8 * power * (digit <= 1 ? 1 : digit <= 2 ? 2 : digit <= 5 ? 5 : 10);
}

static void put_cell(FILE *out, double value)
{
    fputc(',', out);
    if (!isnan(value))
        fprintf(out, "%.9g", value);
}

static void put_rows(FILE *out, const struct findings *findings)
{
    double step = find_step(findings);

    fputs("buffer_bytes,wait_seconds,overflow,wait_tail", out);
    for (size_t i = 1; i < findings->n_answers; i++) {
        const char *name = findings->answers[i].solver->name;
        fprintf(out, ",%s_overflow,%s_wait_tail", name, name);
    }
    fputs(findings->simulated ? ",simulated_overflow,simulated_wait_tail\n" : "\n", out);
    for (int point = 0; point < POINTS; point++) {
        double bits = point * step, seconds = bits / findings->problem.capacity;
        fprintf(out, "%.9g,%.9g", bits / 8, seconds);
        for (size_t i = 0; i < findings->n_answers; i++) {
            put_cell(out, queue_backlog_tail(&findings->answers[i], bits));
            put_cell(out, queue_wait_tail(&findings->answers[i], seconds));
        }
        if (findings->simulated) {
            put_cell(out, histogram_backlog_tail(&findings->histogram, bits));
            put_cell(out, histogram_wait_tail(&findings->histogram, seconds));
        }
        fputc('\n', out);
    }
}

bool findings_csv(const struct findings *findings, const char *path, struct error *error)
{
    if (strcmp(path, "-") == 0) {
        put_rows(stdout, findings);
        return true;
    }
    FILE *out = fopen(path, "w");
    if (out)
        put_rows(out, findings);
    bool written = out && !ferror(out);
    if ((out && fclose(out) != 0) || !written)
        return fail(error, "cannot write %s: %s", shown(path).text, strerror(errno));
    return true;
}

struct drawing {
    double x[POINTS], y[QUEUE_MAX_ANSWERS + 1][POINTS];
    double least; /* of what is drawn */
    size_t n_curves;
    struct curve curves[QUEUE_MAX_ANSWERS + 3];
};

/* Takes the next row of `y`, unless nothing of it would show. */
static void add_tail(struct drawing *drawing, const char *label, enum stroke stroke, double target)
{
    double *y = drawing->y[drawing->n_curves];
    bool shows = false;

    for (int point = 0; point < POINTS; point++) {
        if (y[point] > 0 && y[point] >= target * DEEPEST) {
            drawing->least = fmin(drawing->least, y[point]);
            shows = true;
        } else {
            y[point] = NAN;
        }
    }
    if (shows)
        drawing->curves[drawing->n_curves++] = (struct curve){label, stroke, POINTS, drawing->x, y};
}

bool findings_plot(const struct findings *findings, const char *path, struct error *error)
{
    const struct link_spec *spec = &findings->scenario->spec;
    double step = find_step(findings), target = spec->overflow;
    double unit = step * POINTS >= 8e7 ? 8e6 : step * POINTS >= 8e4 ? 8e3 : 8;
    struct drawing drawing = {.least = target / 10};

    for (int point = 0; point < POINTS; point++)
        drawing.x[point] = point * step / unit;
    for (size_t i = 0; i < findings->n_answers; i++) {
        for (int point = 0; point < POINTS; point++)
            drawing.y[drawing.n_curves][point] =
                queue_backlog_tail(&findings->answers[i], point * step);
        add_tail(&drawing, findings->answers[i].solver->name, STROKE_LINE, target);
    }
    for (int point = 0; point < POINTS && findings->simulated; point++)
        drawing.y[drawing.n_curves][point] =
            histogram_backlog_tail(&findings->histogram, point * step);
    if (findings->simulated)
        add_tail(&drawing, "simulation", STROKE_POINTS, target);

    const double across[] = {0, drawing.x[POINTS - 1]}, level[] = {target, target};
    const double buffer[] = {spec->buffer / unit, spec->buffer / unit}, up[] = {drawing.least, 1};
    drawing.curves[drawing.n_curves++] = (struct curve){"target", STROKE_DASHED, 2, across, level};
    drawing.curves[drawing.n_curves++] = (struct curve){"buffer", STROKE_DASHED, 2, buffer, up};
    char *title = xasprintf("Link %s", findings->scenario->link->name);
    struct chart chart = {
        .title = title,
        .x_label = unit == 8     ? "Buffer (B)"
                   : unit == 8e3 ? "Buffer (kB)"
                                 : "Buffer (MB)",
        .y_label = "Overflow (fraction of time)",
        .log_y = true,
        .n_curves = drawing.n_curves,
        .curves = drawing.curves,
    };
    bool drawn = plot_charts(path, &chart, 1, error);
    free(title);
    return drawn;
}
