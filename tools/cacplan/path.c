/* cacplan path: what a path promises a class, and the jitter that its links need for that. */
#include <math.h>

#include "lib/admit/path.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "proto/protocol.h"
#include "tools/cacplan/commands.h"
#include "tools/cacplan/scenario.h"
#include "tools/cli/table.h"

struct step {
    const struct link_config *link;
    size_t queue;
    struct hop hop;       /* as the file has it */
    double needed;        /* the jitter that it needs behind the hops as the file has them */
    struct hop suggested; /* with values that would do behind the suggested hops */
};

struct path {
    const char *class;
    size_t n;
    struct step steps[WIRE_MAX_PATH];
};

static bool add_step(struct path *path, const struct config *config, const struct link_config *link,
                     struct error *error)
{
    struct load load = {0};

    if (!find_class_on(config, link, path->class, &load, error))
        return false;
    if (link->background_only && &config->classes[link->classes[link->background]] == load.class)
        return fail(error, "link '%s' carries class '%s' only as its background",
                    shown(link->name).text, shown(path->class).text);
    for (size_t i = 0; i < path->n; i++) {
        if (path->steps[i].link == link)
            return fail(error, "link '%s' is named twice", shown(link->name).text);
    }
    path->steps[path->n++] =
        (struct step){.link = link, .queue = load.queue, .hop = path_hop(&link->spec, load.queue)};
    return true;
}

static bool read_path(struct path *path, const struct cli_call *call, const struct config *config,
                      struct error *error)
{
    path->class = call->operands[0];
    if (call->n_operands - 1 > WIRE_MAX_PATH)
        return fail(error, "a path has at most %d links", WIRE_MAX_PATH);
    for (size_t i = 1; i < call->n_operands; i++) {
        const struct link_config *link = find_link(call, config, call->operands[i], error);
        if (!link || !add_step(path, config, link, error))
            return false;
    }
    return true;
}

/* Up to the digits that are printed, so that later hops count on what will be typed. */
static double rounded_up(double seconds)
{
    /* A sum such as 0.1 + 0.2 must not rise by a digit for its rounding error. */
    parse_time(format_at_least(format_time, seconds * (1 - 1e-12)).text, &seconds,
               &(struct error){0});
    return seconds;
}

/* A suggestion keeps the hop's planned wait, and so its room. */
static void work_out(struct path *path)
{
    const struct hop *written[WIRE_MAX_PATH], *suggested[WIRE_MAX_PATH];

    for (size_t i = 0; i < path->n; i++) {
        struct step *step = &path->steps[i];
        step->suggested = step->hop;
        written[i] = &step->hop;
        suggested[i] = &step->suggested;
        step->needed = path_jitter_needed(written, i);
        double needed = path_jitter_needed(suggested, i);
        if (jitter_covers(step->hop.jitter, needed))
            continue;
        step->suggested.jitter = rounded_up(needed);
        step->suggested.buffer =
            rounded_up(step->hop.buffer - step->hop.jitter + step->suggested.jitter);
    }
}

static bool step_fits(const struct step *step)
{
    return jitter_covers(step->hop.jitter, step->needed);
}

struct promise {
    double wait, suggested_wait; /* seconds */
    double overflow;
    bool fits;
    bool refused; /* by the daemon, which checks only the links that have a jitter */
};

static struct promise promise_of(const struct path *path)
{
    struct promise promise = {.fits = true};

    for (const struct step *step = path->steps; step < path->steps + path->n; step++) {
        promise.wait += step->hop.buffer;
        promise.suggested_wait += step->suggested.buffer;
        promise.overflow += step->hop.overflow;
        promise.fits &= step_fits(step);
        promise.refused |= step->hop.has_jitter && !step_fits(step);
    }
    return promise;
}

static void step_json(struct json *json, const struct step *step)
{
    json_begin_object(json, NULL);
    json_string(json, "link", step->link->name);
    if (step->link->queues)
        json_string(json, "queue", link_queue_name(step->link, step->queue));
    else
        json_null(json, "queue");
    json_number(json, "buffer", step->hop.buffer);
    json_number(json, "jitter", step->hop.has_jitter ? step->hop.jitter : NAN);
    json_number(json, "overflow", step->hop.overflow);
    json_number(json, "jitter_needed", step->needed);
    json_bool(json, "fits", step_fits(step));
    json_end_object(json);
}

static void print_json(const struct path *path)
{
    struct promise promise = promise_of(path);
    struct json json = {.out = stdout};

    json_begin_object(&json, NULL);
    json_string(&json, "class", path->class);
    json_number(&json, "wait", promise.wait);
    json_number(&json, "overflow", promise.overflow);
    json_bool(&json, "fits", promise.fits);
    json_bool(&json, "refused", promise.refused);
    json_begin_object(&json, "jitter");
    for (size_t i = 0; i < path->n; i++)
        json_number(&json, path->steps[i].link->name, path->steps[i].suggested.jitter);
    json_end_object(&json);
    json_begin_object(&json, "buffer");
    for (size_t i = 0; i < path->n; i++)
        json_number(&json, path->steps[i].link->name, path->steps[i].suggested.buffer);
    json_end_object(&json);
    json_begin_array(&json, "hops");
    for (size_t i = 0; i < path->n; i++)
        step_json(&json, &path->steps[i]);
    json_end_array(&json);
    json_end_object(&json);
}

static void print_hops(const struct path *path)
{
    static const struct column columns[] = {{"LINK", ALIGN_LEFT},      {"QUEUE", ALIGN_LEFT},
                                            {"OVERFLOW", ALIGN_RIGHT}, {"BUFFER", ALIGN_RIGHT},
                                            {"JITTER", ALIGN_RIGHT},   {"NEEDS", ALIGN_RIGHT}};
    struct table *table = table_begin(stdout, columns, COUNT_OF(columns));

    for (const struct step *step = path->steps; step < path->steps + path->n; step++) {
        table_cell(table, "%s", step->link->name);
        table_cell(table, "%s",
                   step->link->queues ? link_queue_name(step->link, step->queue) : "-");
        table_cell(table, "%g", step->hop.overflow);
        table_cell(table, "%s", format_time(step->hop.buffer).text);
        table_cell(table, "%s", step->hop.has_jitter ? format_time(step->hop.jitter).text : "-");
        table_cell(table, "%s", format_time(rounded_up(step->needed)).text);
    }
    table_end(table);
}

static void print_suggestions(const struct path *path)
{
    for (const struct step *step = path->steps; step < path->steps + path->n; step++) {
        if (step->suggested.jitter == step->hop.jitter)
            continue;
        printf("  link %s%s%s: jitter %s, buffer %s\n", shown(step->link->name).text,
               step->link->queues ? ", queue " : "",
               shown(link_queue_name(step->link, step->queue)).text,
               format_time(step->suggested.jitter).text, format_time(step->suggested.buffer).text);
    }
}

static void print_text(const struct path *path)
{
    struct promise promise = promise_of(path);

    print_hops(path);
    putchar('\n');
    if (promise.refused)
        puts("The path does not fit, and cacd refuses it: a link has too little jitter.");
    else if (!promise.fits)
        puts("The path does not fit. Where a link has no jitter, cacd admits without assuring the\n"
             "promise.");
    if (!promise.fits) {
        puts("These values would do, and keep each planned wait:");
        print_suggestions(path);
    }
    printf("%s %s waits at most %s, except with probability %g.\n",
           promise.fits ? "The path fits:" : "With them,", shown(path->class).text,
           format_time(promise.suggested_wait).text, promise.overflow);
}

int run_path(const struct cli_call *call)
{
    struct path path = {0};
    struct error error;
    struct config *config = load_network(call, &error);
    bool done = config && read_path(&path, call, config, &error);

    if (done) {
        work_out(&path);
        (call->json ? print_json : print_text)(&path);
    }
    config_free(config);
    return done ? EXIT_DONE : cli_fail(call, EXIT_BAD_INPUT, "%s", error.text);
}
