#include "tools/cacplan/network.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "tools/cacplan/estimate.h"
#include "tools/cacplan/replay.h"

static struct network *network_new(const struct config *config)
{
    struct network *network = xcalloc(1, sizeof *network);

    network->config = config;
    network->links = xcalloc(config->n_links, sizeof(struct link_config *));
    network->topology.links = xcalloc(config->n_links, sizeof(struct link_spec *));
    network->topology.flows = xcalloc(NETWORK_MAX_FLOWS, sizeof(struct flow));
    return network;
}

static void network_free(struct network *network)
{
    for (size_t i = 0; i < network->topology.n_flows; i++)
        source_clear(&network->streams[i].source);
    free(network->links);
    free(network->topology.links);
    free(network->topology.flows);
    free(network->estimates);
    free(network);
}

/* Returns its place in the topology. */
static size_t add_link(struct network *network, const struct link_config *link)
{
    struct topology *topology = &network->topology;

    for (size_t i = 0; i < topology->n_links; i++) {
        if (network->links[i] == link)
            return i;
    }
    network->links[topology->n_links] = link;
    topology->links[topology->n_links] = &link->spec;
    return topology->n_links++;
}

static bool add_flow(struct network *network, const struct class_config *class,
                     struct streams streams, struct error *error)
{
    struct topology *topology = &network->topology;

    if (topology->n_flows == NETWORK_MAX_FLOWS)
        return fail(error, "at most %d flows can be simulated", NETWORK_MAX_FLOWS);
    if (!class_takes_rate(class, streams.size.rate, error))
        return false;
    struct flow_streams *added = &network->streams[topology->n_flows];
    *added = (struct flow_streams){.class = class, .size = streams.size};
    source_at_rate(&added->source, class, streams.size);
    topology->flows[topology->n_flows++].connections =
        (struct connections){&added->source, streams.count};
    return true;
}

/* To the flow that was added last. */
static bool add_stop(struct network *network, const struct link_config *link, struct error *error)
{
    size_t last = network->topology.n_flows - 1, index = add_link(network, link);
    struct flow *flow = &network->topology.flows[last];
    struct load load = {0};

    if (!find_class_on(network->config, link, network->streams[last].class->name, &load, error))
        return false;
    for (size_t i = 0; i < flow->n_stops; i++) {
        if (flow->stops[i].link == index)
            return fail(error, "link '%s' is named twice", shown(link->name).text);
    }
    if (flow->n_stops == NETWORK_MAX_HOPS)
        return fail(error, "a path has at most %d links", NETWORK_MAX_HOPS);
    uint64_t copies = size_on(link, network->streams[last].size).copies;
    if (flow->n_stops > 0 && copies != flow->copies)
        return fail(error, "the links of a path with copies must all be multicast, or none");
    if (copies > NETWORK_MAX_COPIES)
        return fail(error, "queues and paths are simulated with at most %d copies of a source",
                    NETWORK_MAX_COPIES);
    flow->copies = copies;
    flow->stops[flow->n_stops++] = (struct stop){index, load.queue};
    return true;
}

/* Copies a name up to a comma or the end, and returns that place. A backslash quotes a character.
 */
static const char *read_link_name(const char *text, char *name)
{
    for (; *text && *text != ','; text++) {
        text += text[0] == '\\' && text[1];
        *name++ = *text;
    }
    *name = '\0';
    return text;
}

static bool read_path(struct network *network, const struct cli_call *call, const char *text,
                      struct error *error)
{
    char *name = xstrdup(text);
    bool read;

    do {
        text = read_link_name(text, name);
        const struct link_config *link = find_link(call, network->config, name, error);
        read = link && add_stop(network, link, error);
    } while (read && *text++ == ',');
    free(name);
    return read;
}

/* The class's name ends at the first "=N@" that has a class before it. It cuts `text` there. */
static bool read_flow(struct network *network, const struct cli_call *call, char *text,
                      struct size size, struct error *error)
{
    error_set(error, "write CLASS=N@LINK,LINK, such as voice=100@access,core");
    for (const char *at = text; (at = find_count(at)); at++) {
        char *equals = text + (at - text), *path = strchr(equals, '@');
        struct streams streams = {0, size};
        *equals = '\0';
        const struct class_config *class = config_find_class(network->config, text);
        if (class) {
            *path = '\0';
            return read_streams(equals + 1, &streams, error) &&
                   add_flow(network, class, streams, error) &&
                   read_path(network, call, path + 1, error);
        }
        error_set(error, "there is no class '%s'", shown(text).text);
        *equals = '=';
    }
    return false;
}

static bool read_flows(struct network *network, const struct cli_call *call, struct error *error)
{
    struct size size;

    if (!read_size_options(call, &size, error))
        return false;
    for (size_t i = 0; i < call->n_operands; i++) {
        char *text = xstrdup(call->operands[i]);
        bool read = read_flow(network, call, text, size, error);
        free(text);
        if (!read)
            return fail(error, "%s: %s", shown(call->operands[i]).text, error->text);
    }
    for (size_t i = 0; i < network->topology.n_links; i++) {
        const struct link_config *link = network->links[i];
        if (link->background != NO_BACKGROUND &&
            !(add_flow(network, &network->config->classes[link->classes[link->background]],
                       (struct streams){1, OWN_SIZE}, error) &&
              add_stop(network, link, error)))
            return false;
    }
    return true;
}

static bool simulate_and_show(struct network *network, const struct cli_call *call,
                              struct error *error)
{
    const struct topology *topology = &network->topology;

    network->estimates = xcalloc(network_gauge(topology, (struct stop){topology->n_links, 0}),
                                 sizeof *network->estimates);
    if (!simulate_network(&network->simulation, topology, network->estimates, error))
        return false;
    erase_progress(&network->simulation);
    (call->json ? network_json : network_print)(network);
    return true;
}

int answer_paths(const struct cli_call *call)
{
    struct error error;
    struct config *config = load_network(call, &error);

    if (!config)
        return cli_fail(call, EXIT_BAD_INPUT, "%s", error.text);
    struct network *network = network_new(config);
    bool answered = read_simulation(call, &network->simulation, &error) &&
                    check_no_replay(call, "paths", &error) && read_flows(network, call, &error);
    offer_progress(&network->simulation);
    answered = answered && simulate_and_show(network, call, &error);
    network_free(network);
    config_free(config);
    return answered ? EXIT_DONE : cli_fail(call, EXIT_BAD_INPUT, "%s", error.text);
}

bool answer_queues(const struct cli_call *call, struct scenario *scenario,
                   const struct simulation *simulation, struct error *error)
{
    struct network *network = network_new(scenario->config);
    bool answered = scenario_add_operands(scenario, call, error);

    network->scenario = scenario;
    network->simulation = *simulation;
    for (size_t i = 0; answered && i < scenario->n_loads; i++) {
        const struct load *load = &scenario->loads[i];
        answered =
            add_flow(network, load->class, (struct streams){load->count, load->size}, error) &&
            add_stop(network, scenario->link, error);
    }
    answered = answered && simulate_and_show(network, call, error);
    network_free(network);
    return answered;
}
