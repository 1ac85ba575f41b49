#include "tools/cacplan/plot.h"

#include <errno.h>
#include <math.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"

/* Pixels of one chart, which fits a page of the manual. */
#define WIDTH 760
#define HEIGHT 460

/* Pixels for each row of the legend, and the fewest entries that fit in a row. */
#define KEY_ROW 24
#define KEY_COLUMNS 2

/* Okabe and Ito's, which the colour-blind can tell apart, and then enough for every method. */
static const char *const colours[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00",
                                      "#56b4e9", "#000000", "#882255", "#999933", "#332288",
                                      "#888888", "#44dd44", "#ee1177", "#663300", "#aa88ff"};

/* gnuplot's terminal for each ending of a file's name. A PDF is measured in inches. */
static const struct format {
    const char *ending, *terminal;
    double units_in_pixel;
} formats[] = {
    {".svg", "svg font 'sans-serif,13'", 1},
    {".png", "pngcairo font 'sans-serif,11'", 1},
    {".pdf", "pdfcairo font 'sans-serif,11'", 1.0 / 96},
};

static const char *const strokes[] = {
    [STROKE_LINE] = "lines linewidth 2",
    [STROKE_DASHED] = "lines linewidth 2 dashtype 2",
    [STROKE_POINTS] = "points pointtype 7 pointsize 0.5",
};

/* A name with no ending, such as /dev/stdout, gets SVG. */
static const struct format *find_format(const char *path, struct error *error)
{
    const char *ending = strrchr(path, '.');

    if (!ending || strchr(ending, '/'))
        return formats;
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        if (strcasecmp(ending, formats[i].ending) == 0)
            return &formats[i];
    }
    error_set(error, "--plot: cannot write '%s' files; end the name with .svg, .png or .pdf",
              shown(ending).text);
    return NULL;
}

bool plot_check_name(const char *path, struct error *error)
{
    return !path || find_format(path, error);
}

/*
 * gnuplot runs what stands in backquotes, expands what follows @, and loses track of quotes in
 * several ways. In octal, no byte means anything to it.
 */
static void put_text(FILE *script, const char *before, const char *text)
{
    fprintf(script, "%s \"", before);
    while (*text) {
        size_t length = strcspn(text, "\n");
        struct shown line = shown_bytes(text, length);
        for (const char *next = line.text; *next; next++)
            fprintf(script, "\\%03o", (unsigned char)*next);
        text += length;
        if (*text && *++text)
            fputs("\\n", script);
    }
    fputc('"', script);
}

static void put_axis(FILE *script, char axis, bool logarithmic)
{
    fprintf(script, "\n%s logscale %c\n", logarithmic ? "set" : "unset", axis);
    fprintf(script, "set %crange [%s:*]\n", axis, logarithmic ? "*" : "*<0");
    fprintf(script, "set format %c '%%g'\n", axis);
}

static bool can_show(double value, bool logarithmic)
{
    return isfinite(value) && (value > 0 || !logarithmic);
}

static void put_points(FILE *script, const struct chart *chart, const struct curve *curve)
{
    for (size_t i = 0; i < curve->n_points; i++) {
        if (can_show(curve->x[i], chart->log_x) && can_show(curve->y[i], chart->log_y))
            fprintf(script, "%.9g %.9g\n", curve->x[i], curve->y[i]);
    }
    fputs("e\n", script);
}

static void put_chart(FILE *script, const struct chart *chart)
{
    put_text(script, "set title", chart->title);
    put_text(script, "\nset xlabel", chart->x_label);
    put_axis(script, 'x', chart->log_x);
    put_text(script, "set ylabel", chart->y_label);
    fputs(" offset -1", script);
    put_axis(script, 'y', chart->log_y);
    for (size_t i = 0; i < chart->n_curves; i++) {
        fprintf(script, "%s '-' with %s linecolor '%s'", i == 0 ? "plot" : ",",
                strokes[chart->curves[i].stroke], colours[i % COUNT_OF(colours)]);
        put_text(script, " title", chart->curves[i].label);
    }
    fputc('\n', script);
    for (size_t i = 0; i < chart->n_curves; i++)
        put_points(script, chart, &chart->curves[i]);
}

/* The margins are in characters, and leave room for labels of two lines and for the legend. */
static void put_script(FILE *script, const struct format *format, const struct chart *charts,
                       size_t n_charts)
{
    size_t rows = 0;

    for (size_t i = 0; i < n_charts; i++) {
        size_t own = (charts[i].n_curves + KEY_COLUMNS - 1) / KEY_COLUMNS;
        rows = own > rows ? own : rows;
    }
    double height = (double)((HEIGHT + KEY_ROW * rows) * n_charts);
    fprintf(script,
            "set encoding utf8\n"
            "set terminal %s size %g,%g noenhanced background 'white'\n"
            "set grid linecolor '#cccccc'\n"
            "set key below horizontal Left reverse width 2 height 1\n"
            "set bmargin %g\nset lmargin 13\nset rmargin 4\nset multiplot layout %zu,1\n",
            format->terminal, WIDTH * format->units_in_pixel, height * format->units_in_pixel,
            6 + (double)rows, n_charts);
    for (size_t i = 0; i < n_charts; i++)
        put_chart(script, &charts[i]);
    fputs("unset multiplot\n", script);
}

static bool run_gnuplot(FILE *script, FILE *picture, FILE *remarks, struct error *error)
{
    char *const arguments[] = {"gnuplot", "--default-settings", "/dev/stdin", NULL};
    posix_spawn_file_actions_t actions;
    char said[512];
    int status;
    pid_t pid;

    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, fileno(script), STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, fileno(picture), STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, fileno(remarks), STDERR_FILENO);
    status = posix_spawnp(&pid, arguments[0], &actions, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    if (status != 0)
        return fail(error, "cannot run gnuplot: %s; on Debian, install gnuplot-nox",
                    strerror(status));
    if (waitpid(pid, &status, 0) == pid && status == 0)
        return true;
    rewind(remarks);
    return fail(error, "gnuplot failed: %s",
                shown_bytes(said, fread(said, 1, sizeof said, remarks)).text);
}

static bool save(FILE *picture, const char *path, struct error *error)
{
    FILE *out = fopen(path, "w");
    char block[8192];

    rewind(picture);
    for (size_t n; out && (n = fread(block, 1, sizeof block, picture)) > 0;)
        fwrite(block, 1, n, out);
    bool written = out && !ferror(out);
    if ((out && fclose(out) != 0) || !written)
        return fail(error, "cannot write %s: %s", shown(path).text, strerror(errno));
    return true;
}

bool plot_charts(const char *path, const struct chart *charts, size_t n_charts, struct error *error)
{
    enum {
        SCRIPT,
        PICTURE,
        REMARKS
    };
    const struct format *format = find_format(path, error);

    if (!format)
        return false;
    FILE *files[] = {tmpfile(), tmpfile(), tmpfile()};
    bool drawn = files[SCRIPT] && files[PICTURE] && files[REMARKS];

    if (drawn)
        put_script(files[SCRIPT], format, charts, n_charts);
    if (!drawn || fseek(files[SCRIPT], 0, SEEK_SET) != 0)
        drawn = fail(error, "cannot write a temporary file: %s", strerror(errno));
    drawn = drawn && run_gnuplot(files[SCRIPT], files[PICTURE], files[REMARKS], error) &&
            save(files[PICTURE], path, error);
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        if (files[i])
            fclose(files[i]);
    }
    return drawn;
}
