/* What a question is about: one link of a configuration, and so many connections of each class. */
#ifndef TOOLS_CACPLAN_SCENARIO_H
#define TOOLS_CACPLAN_SCENARIO_H

#include "lib/admit/sharing.h"
#include "lib/config/config.h"
#include "tools/cli/cli.h"
#include "tools/cli/json.h"

/* Far above any real link, and still exact in a double. */
#define SCENARIO_MAX_COUNT UINT64_C(1000000000000)

struct load {
    const struct class_config *class;
    const struct source *source; /* the class's as the link carries it, with the overhead */
    uint64_t count;
    size_t queue; /* on the link */
};

struct scenario {
    struct config *config;
    const struct link_config *link;
    struct link_spec spec; /* the link's, with the policy of --policy */
    size_t n_loads;        /* in the order first named */
    struct load loads[CONFIG_MAX_CLASSES];
    struct source *carried; /* owns the loads' sources, by the index of their class */
    bool output_lost;       /* the failure was of a file or a plot, and not of the question */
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

/* Each fails unless the link carries the class. The second reads "CLASS=N". */
bool scenario_add(struct scenario *scenario, const char *class, uint64_t count,
                  struct error *error);
bool scenario_add_text(struct scenario *scenario, const char *text, struct error *error);

/* Adds the one connection of the link's `background`, if it has that. */
bool scenario_add_background(struct scenario *scenario, struct error *error);

/* The link's shares for a mix of the loads, which must include scenario_add_share_classes()'s. */
void scenario_add_share_classes(struct scenario *scenario);
void scenario_sharing(const struct scenario *scenario, const struct mix *mix,
                      struct sharing *sharing);

/* Adds every operand after the link, and the background. */
bool scenario_add_operands(struct scenario *scenario, const struct cli_call *call,
                           struct error *error);

/* The scenario's connections, priced for some link. Classes are numbered as the loads are. */
struct mix *scenario_mix(const struct scenario *scenario, const struct link_spec *spec);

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

#endif
