#include "tools/cacctl/top_frame.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"

/* Widths of the columns, each with the space before it. */
#define PERCENT_WIDTH 8
#define STATE_WIDTH 12
#define FIGURES_WIDTH 41
#define LEAST_BAR 13

#define FIGURES_FORMAT "  %12s  %12s  %11s"

struct layout {
    size_t name;
    size_t bar; /* inside its brackets */
    bool state;
    bool figures;
};

static double fullness(const struct cac_link_state *link)
{
    return link->used / link->capacity;
}

static const char *state_of(const struct cac_link_state *link)
{
    return link->overbooked ? "overbooked" : link->draining ? "draining" : "open";
}

static int fullest_first(const void *first, const void *second)
{
    const struct cac_link_state *a = first, *b = second;

    if (fullness(a) != fullness(b))
        return fullness(a) > fullness(b) ? -1 : 1;
    return strcmp(a->name.data, b->name.data);
}

static bool add_link(const struct cac_link_state *link, void *context)
{
    struct frame *frame = context;
    char *name = xasprintf("%.*s", (int)link->name.length, link->name.data);

    frame->links = xgrow(frame->links, frame->n_links, &frame->capacity, sizeof *link);
    struct cac_link_state *copy = &frame->links[frame->n_links++];
    *copy = *link;
    copy->name = (struct cac_text){name, strlen(name)};
    copy->policy = (struct cac_text){0};
    return true;
}

void frame_clear(struct frame *frame)
{
    for (size_t i = 0; i < frame->n_links; i++)
        free((char *)frame->links[i].name.data);
    free(frame->links);
    *frame = (struct frame){.taken_at = time(NULL)};
}

int frame_fetch(struct frame *frame, struct cac *cac)
{
    frame_clear(frame);
    int status = cac_links(cac, add_link, frame);
    if (status != CAC_OK)
        frame_clear(frame);
    else if (frame->n_links > 0)
        qsort(frame->links, frame->n_links, sizeof *frame->links, fullest_first);
    return status;
}

/* The bytes at the start of `text` that fit in `most` columns, and the columns that they take. */
static size_t fitting(const char *text, size_t most, size_t *width)
{
    size_t length = strlen(text), at = 0, size;
    uint32_t character;

    for (*width = 0; (size = utf8_decode(text + at, length - at, &character)); at += size) {
        int columns = wcwidth((wchar_t)character);
        size_t wider = *width + (columns < 0 ? 1 : (size_t)columns);
        if (wider > most)
            break;
        *width = wider;
    }
    return at;
}

static size_t width_of(const char *text)
{
    size_t width;

    fitting(text, SIZE_MAX, &width);
    return width;
}

/* Text that is cut ends in "~". Returns the columns taken. */
static size_t print_cut(const char *text, size_t most)
{
    size_t width;
    bool cut = most > 0 && width_of(text) > most;

    printf("%.*s%s", (int)fitting(text, most - cut, &width), text, cut ? "~" : "");
    return width + cut;
}

static void print_padded(const char *text, size_t width)
{
    printf("%*s", (int)(width - print_cut(text, width)), "");
}

static bool take(size_t *left, size_t wanted, size_t kept)
{
    if (*left < wanted + kept)
        return false;
    *left -= wanted;
    return true;
}

/* A narrow screen loses the figures first, then the state, then the bar. */
static struct layout lay_out(const struct frame *frame, size_t n_shown, size_t columns)
{
    struct layout layout = {.name = strlen("LINK")};
    size_t left = columns > PERCENT_WIDTH ? columns - PERCENT_WIDTH : 0;

    for (size_t i = 0; i < n_shown; i++) {
        size_t width = width_of(shown(frame->links[i].name.data).text);
        layout.name = width > layout.name ? width : layout.name;
    }
    layout.name = layout.name < left / 2 ? layout.name : left / 2;
    left -= layout.name;
    layout.state = take(&left, STATE_WIDTH, LEAST_BAR);
    layout.figures = layout.state && take(&left, FIGURES_WIDTH, LEAST_BAR);
    layout.bar = left > 3 ? left - 3 : 0;
    return layout;
}

static void draw_bar(const struct cac_link_state *link, size_t width, bool colours)
{
    double used = fmin(fullness(link), 1), mean = link->mean / link->capacity;

    fputs(" [", stdout);
    if (colours)
        printf("\033[%dm", link->overbooked || used >= 0.95 ? 31 : used >= 0.8 ? 33 : 32);
    for (size_t i = 0; i < width; i++) {
        double middle = ((double)i + 0.5) / (double)width;
        putchar(middle > used ? ' ' : middle > mean ? '=' : '#');
    }
    fputs(colours ? "\033[m]" : "]", stdout);
}

static void draw_link(const struct cac_link_state *link, const struct layout *layout,
                      const struct canvas *canvas)
{
    char text[32];

    print_padded(shown(link->name.data).text, layout->name);
    if (layout->bar > 0)
        draw_bar(link, layout->bar, canvas->colours);
    snprintf(text, sizeof text, fullness(link) < 99 ? " %6.1f%%" : "  >9900%%",
             100 * fullness(link));
    print_cut(text, canvas->columns);
    if (layout->figures) {
        snprintf(text, sizeof text, link->connections < 100000000000 ? "%.0f" : "%.4g",
                 (double)link->connections);
        printf(FIGURES_FORMAT, isfinite(link->used) ? format_rate(link->used).text : "infinite",
               format_rate(link->capacity).text, text);
    }
    if (layout->state)
        printf("  %s", state_of(link));
}

static void draw_headings(const struct layout *layout, size_t columns)
{
    print_padded("LINK", layout->name + (layout->bar > 0 ? layout->bar + 3 : 0));
    print_cut("    FULL", columns);
    if (layout->figures)
        printf(FIGURES_FORMAT, "USED", "CAPACITY", "CONNECTIONS");
    if (layout->state)
        fputs("  STATE", stdout);
}

static char *summary(const struct frame *frame, size_t n_shown, const char *trouble)
{
    size_t overbooked = 0, draining = 0;
    char clock[16], hidden[48] = "";
    struct tm local;

    strftime(clock, sizeof clock, "%H:%M:%S", localtime_r(&frame->taken_at, &local));
    if (trouble)
        return xasprintf("%s  trying again: %s", clock, shown(trouble).text);
    for (size_t i = 0; i < frame->n_links; i++) {
        overbooked += frame->links[i].overbooked;
        draining += frame->links[i].draining;
    }
    if (n_shown < frame->n_links)
        snprintf(hidden, sizeof hidden, " (%zu shown)", n_shown);
    return xasprintf("%s  %zu link%s%s, %zu overbooked, %zu draining  (# mean, = margin)", clock,
                     frame->n_links, frame->n_links == 1 ? "" : "s", hidden, overbooked, draining);
}

void frame_draw(const struct frame *frame, const struct canvas *canvas, const char *trouble)
{
    size_t space = canvas->rows > 2 ? canvas->rows - 2 : 0;
    size_t n_shown = frame->n_links < space ? frame->n_links : space;
    struct layout layout = lay_out(frame, n_shown, canvas->columns);
    char *first_line = summary(frame, n_shown, trouble);

    fputs(canvas->line_start, stdout);
    print_cut(first_line, canvas->columns);
    free(first_line);
    if (n_shown == 0)
        return;
    printf("\n%s", canvas->line_start);
    draw_headings(&layout, canvas->columns);
    for (size_t i = 0; i < n_shown; i++) {
        printf("\n%s", canvas->line_start);
        draw_link(&frame->links[i], &layout, canvas);
    }
}

void frame_write_json(const struct frame *frame, struct json *json)
{
    json_begin_object(json, NULL);
    json_string(json, "status", cac_status_name(CAC_OK));
    json_count(json, "time", (uint64_t)frame->taken_at);
    json_begin_array(json, "links");
    for (size_t i = 0; i < frame->n_links; i++) {
        const struct cac_link_state *link = &frame->links[i];
        json_begin_object(json, NULL);
        json_text(json, "name", link->name);
        json_string(json, "state", state_of(link));
        json_number(json, "capacity", link->capacity);
        json_number(json, "used", link->used);
        json_number(json, "mean", link->mean);
        json_count(json, "connections", link->connections);
        json_end_object(json);
    }
    json_end_array(json);
    json_end_object(json);
}
