/* What a question is about: one link of a configuration, and so many connections of each class. */
#ifndef TOOLS_CACPLAN_SCENARIO_H
#define TOOLS_CACPLAN_SCENARIO_H

#include "lib/admit/sharing.h"
#include "lib/config/config.h"
#include "tools/cacplan/streams.h"
#include "tools/cli/cli.h"
#include "tools/cli/json.h"

/* Every class at its own size, and as many other sizes. */
#define SCENARIO_MAX_SIZED CONFIG_MAX_CLASSES
#define SCENARIO_MAX_LOADS (CONFIG_MAX_CLASSES + SCENARIO_MAX_SIZED)

struct load {
    const struct class_config *class;
    struct size size;            /* as it was asked for, even on a multicast link */
    char *name;                  /* of the class and size */
    const struct source *source; /* as the link carries it: at that size, with the overhead */
    uint64_t count;
    size_t queue; /* on the link */
};

struct scenario {
    struct config *config;
    const struct link_config *link;
    struct link_spec spec; /* the link's, with the policy of --policy */
    size_t n_loads;        /* in the order first named */
    struct load loads[SCENARIO_MAX_LOADS];
    struct carried *carried; /* owns the loads' names and sources */
    bool output_lost;        /* the failure was of a file or a plot, and not of the question */
};

/*
 * Loads -c and finds the link, which is the first operand. Then calls `answer`, and reports the
 * error if either fails. Returns the exit status.
 */
int scenario_run(const struct cli_call *call,
                 bool (*answer)(const struct cli_call *, struct scenario *, struct error *));

/* Loads -c and prints its warnings. NULL on failure. */
struct config *load_network(const struct cli_call *call, struct error *error);

/* NULL on failure. */
const struct link_config *find_link(const struct cli_call *call, const struct config *config,
                                    const char *name, struct error *error);

/* Finds the class of that name, and its queue. Fails unless the link carries it. */
bool find_class_on(const struct config *config, const struct link_config *link, const char *name,
                   struct load *load, struct error *error);

/*
 * Each fails unless the link carries the class, and the class takes the rate. The last reads
 * "CLASS=N" as read_streams() does, with `size` for what that leaves out.
 */
bool scenario_add(struct scenario *scenario, const char *class, uint64_t count,
                  struct error *error);
bool scenario_add_streams(struct scenario *scenario, const char *class, struct streams streams,
                          struct error *error);
bool scenario_add_text(struct scenario *scenario, const char *text, struct size size,
                       struct error *error);

/* Adds the one connection of the link's `background`, if it has that. */
bool scenario_add_background(struct scenario *scenario, struct error *error);

/* The link's shares for a mix of the loads, which must include scenario_add_share_classes()'s. */
void scenario_add_share_classes(struct scenario *scenario);
void scenario_sharing(const struct scenario *scenario, const struct mix *mix,
                      struct sharing *sharing);

/* Adds every operand after the link, with any --rate and --copies, and the background. */
bool scenario_add_operands(struct scenario *scenario, const struct cli_call *call,
                           struct error *error);

/* The scenario's connections, priced for some link. A class has the number of its first load. */
struct mix *scenario_mix(const struct scenario *scenario, const struct link_spec *spec);

/* Adds connections of a load to such a mix, or removes them, and leaves the scenario as it is. */
void scenario_mix_add(const struct scenario *scenario, struct mix *mix, size_t load,
                      uint64_t count);
void scenario_mix_remove(const struct scenario *scenario, struct mix *mix, size_t load,
                         uint64_t count);

/* How many more of a load fit in it. `sharing` may be NULL. */
struct room scenario_room(const struct scenario *scenario, const struct sharing *sharing,
                          struct mix *mix, size_t load);

/*
 * The sum of a rate over the connections as carried, and the room if only such sums counted: in the
 * same queues, with the same weights and caps.
 */
typedef double source_rate(const struct source *source);
double scenario_rate(const struct scenario *scenario, source_rate *rate);
uint64_t scenario_room_by_rate(const struct scenario *scenario, size_t load, source_rate *rate);

/* Reads --split, which the commands that match sources have. */
bool read_split(const struct cli_call *call, bool *at_capacity, struct error *error);

/* The first lines, or fields, of every answer. */
void scenario_print(const struct scenario *scenario);
void scenario_json(const struct scenario *scenario, struct json *json);

/* A last paragraph, if token buckets are charged their peaks, which looks like a mistake. */
void scenario_explain_buckets(const struct scenario *scenario);

/* The "=" of the first "=N@" in the text, where N may have copies and a rate; or NULL. */
const char *find_count(const char *text);

/* Whether the first operand has the form CLASS=N@LINK,LINK, and so is no link. */
bool has_paths(const struct cli_call *call);

#endif
