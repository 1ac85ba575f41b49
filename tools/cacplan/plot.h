/* Line charts as SVG, PNG or PDF, drawn by gnuplot. Labels may be any bytes, and stay text; a
 * newline breaks the line. */
#ifndef TOOLS_CACPLAN_PLOT_H
#define TOOLS_CACPLAN_PLOT_H

#include <stddef.h>

#include "lib/base/error.h"

enum stroke {
    STROKE_LINE,
    STROKE_DASHED,
    STROKE_POINTS,
};

/* Points that are not finite, or not above 0 on a logarithmic axis, are left out. */
struct curve {
    const char *label;
    enum stroke stroke;
    size_t n_points;
    const double *x, *y;
};

struct chart {
    const char *title;
    const char *x_label, *y_label;
    bool log_x, log_y; /* a linear axis takes in 0 */
    size_t n_curves;
    const struct curve *curves;
};

/* Fails unless the name, if there is one, ends as a format that can be drawn. */
bool plot_check_name(const char *path, struct error *error);

/* Draws the charts one below the other. The file is touched only once gnuplot has succeeded. */
bool plot_charts(const char *path, const struct chart *charts, size_t n_charts,
                 struct error *error);

#endif
