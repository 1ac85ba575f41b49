/* cacplan tc: a shell script that builds a link's queues on a Linux device. It runs nothing. */
#include <math.h>
#include <net/if.h>
#include <stdarg.h>
#include <string.h>

#include "lib/base/text.h"
#include "lib/base/units.h"
#include "tools/cacplan/commands.h"
#include "tools/cacplan/htb.h"
#include "tools/cacplan/scenario.h"

/* Minor numbers of HTB's classes, which tc reads in hexadecimal. The parent is 1:1. */
#define NEIGHBOUR_CLASS 0x2U
#define FIRST_QUEUE_CLASS 0x10U

#define CODE_POINTS 64
#define NEIGHBOUR_FRACTION 0.001 /* of the link */
#define NEIGHBOUR_LEAST_RATE 1000
#define NOTABLE_EXTRA_WAIT 0.25 /* of a queue's planned wait */

struct script {
    const struct link_config *link;
    const char *device;
    struct htb htb;
    struct json *json; /* takes the commands if it is set, and they are not printed */
};

__attribute__((format(printf, 2, 3))) static void command(const struct script *script,
                                                          const char *format, ...)
{
    char line[512]; /* no name but the device's is ever part of a command */
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    if (script->json)
        json_string(script->json, NULL, line);
    else
        puts(line);
}

/* Names must have been through shown(), which leaves no newline to end the comment. */
__attribute__((format(printf, 2, 3))) static void comment(const struct script *script,
                                                          const char *format, ...)
{
    va_list arguments;

    if (script->json)
        return;
    va_start(arguments, format);
    fputs("\n# ", stdout);
    vprintf(format, arguments);
    putchar('\n');
    va_end(arguments);
}

static unsigned class_of(size_t queue)
{
    return FIRST_QUEUE_CLASS + (unsigned)queue;
}

static uint64_t dscp_of(const struct link_config *link, size_t queue)
{
    return link->queues ? link->queues[queue].dscp : 0;
}

/* Between single quotes only the quote itself means anything to a shell. */
static void name_device(const struct script *script)
{
    char quoted[4 * IFNAMSIZ], *end = quoted;

    for (const char *c = script->device; *c; c++)
        end = *c == '\'' ? stpcpy(end, "'\\''") : mempcpy(end, c, 1);
    *end = '\0';
    command(script, "dev='%s'", quoted);
}

static void check_device_mtu(const struct script *script)
{
    comment(script, "The queues drop a packet above the link's mtu, so the device must send none.");
    command(script, "device=$(ip -o link show dev \"$dev\")");
    command(script,
            "printf '%%s\\n' \"$device\" | awk '{ exit ($5 + 14 * ($0 ~ \"link/ether\") > %.0f) }' "
            "|| { echo \"The device's frames can exceed the link's mtu of %.0f B; lower its MTU, "
            "or raise mtu in the file.\" >&2; exit 1; }",
            script->htb.mtu, script->htb.mtu);
}

static void add_root(const struct script *script)
{
    const struct htb *htb = &script->htb;
    char table[32] = "";

    comment(script, "The whole link, in place of whatever queues the device had.");
    if (htb->size_table) {
        snprintf(table, sizeof table, " stab overhead %.0f", htb->overhead);
        command(script, "ip link set dev \"$dev\" gso_max_segs 1");
    }
    command(script, "tc qdisc del dev \"$dev\" root 2>/dev/null || true");
    command(script, "tc qdisc add dev \"$dev\" root handle 1:%s htb default %x", table,
            class_of(htb->default_queue));
    command(script,
            "tc class add dev \"$dev\" parent 1: classid 1:1 htb rate %.0fbit burst %.0f "
            "cburst %.0f overhead %.0f quantum %.0f",
            htb->rate, htb->burst, htb->burst, htb->size_table ? 0 : htb->overhead, htb->mtu);
}

/*
 * The tbf is too fast to delay anything. It is there for its bfifo of `limit` bytes, and because it
 * splits what GSO or GRO merged into packets of at most `burst`, which a bare bfifo does not.
 */
static void add_fifo(const struct script *script, unsigned class, double limit)
{
    const struct htb *htb = &script->htb;

    command(script,
            "tc qdisc add dev \"$dev\" parent 1:%x handle %x: tbf rate 1000tbit burst %.0f "
            "limit %.0f",
            class, class, htb->mtu + (htb->size_table ? htb->overhead : 0), limit);
}

/*
 * Behind a full queue these would be lost, and every queue would lose its next hop. What a class
 * sends within its own rate goes first. Only ICMPv6 from this host has a hop limit of 255.
 */
static void add_neighbour_class(const struct script *script)
{
    const struct htb *htb = &script->htb;
    double packet = htb->mtu + htb->overhead;

    comment(script, "ARP and IPv6 neighbour discovery go first, at a trickle.");
    command(script,
            "tc class add dev \"$dev\" parent 1:1 classid 1:%x htb rate %.0fbit burst 200 "
            "cburst 200 quantum %.0f",
            NEIGHBOUR_CLASS, fmax(NEIGHBOUR_FRACTION * htb->rate, NEIGHBOUR_LEAST_RATE), packet);
    add_fifo(script, NEIGHBOUR_CLASS, 2 * packet);
    command(
        script,
        "tc filter add dev \"$dev\" parent 1: protocol arp prio 1 u32 match u32 0 0 flowid 1:%x",
        NEIGHBOUR_CLASS);
    command(script,
            "tc filter add dev \"$dev\" parent 1: protocol ipv6 prio 2 u32 match ip6 protocol 58 "
            "0xff match u8 255 0xff at 7 flowid 1:%x",
            NEIGHBOUR_CLASS);
}

/* The mask leaves out the two bits of ECN. */
static void add_filters(const struct script *script, unsigned class, unsigned code_point)
{
    command(script,
            "tc filter add dev \"$dev\" parent 1: protocol ip prio 3 u32 match ip dsfield 0x%02x "
            "0xfc flowid 1:%x",
            code_point << 2, class);
    command(script,
            "tc filter add dev \"$dev\" parent 1: protocol ipv6 prio 4 u32 match ip6 priority "
            "0x%02x 0xfc flowid 1:%x",
            code_point << 2, class);
}

/* Its cburst is above the parent's, so that its ceiling never makes it miss a turn. */
static void add_queue(const struct script *script, size_t index)
{
    const struct htb *htb = &script->htb;
    const struct htb_queue *queue = &htb->queues[index];

    if (script->link->queues)
        comment(script, "Queue '%s'%s.", shown(link_queue_name(script->link, index)).text,
                index == htb->default_queue ? ", which also takes all that no filter selects" : "");
    else
        comment(script, "The one queue takes all other traffic, reserved or not.");
    command(script,
            "tc class add dev \"$dev\" parent 1:1 classid 1:%x htb rate 8bit burst 1 ceil %.0fbit "
            "cburst %.0f prio %u quantum %.0f",
            class_of(index), htb->rate, htb->burst + 2 * (htb->mtu + htb->overhead), queue->prio,
            queue->quantum);
    add_fifo(script, class_of(index), queue->limit);
    for (unsigned point = 0; point < CODE_POINTS; point++) {
        if (dscp_of(script->link, index) >> point & 1)
            add_filters(script, class_of(index), point);
    }
}

static void write_script(const struct script *script)
{
    command(script, "set -e");
    comment(script, "The queues of link '%s', at %s.", shown(script->link->name).text,
            format_rate(script->htb.rate).text);
    name_device(script);
    check_device_mtu(script);
    add_root(script);
    add_neighbour_class(script);
    for (size_t i = 0; i < link_queues(&script->link->spec); i++)
        add_queue(script, i);
}

static void queue_json(const struct script *script, size_t index, struct json *json)
{
    const struct htb_queue *queue = &script->htb.queues[index];
    char class[16];

    snprintf(class, sizeof class, "1:%x", class_of(index));
    json_begin_object(json, NULL);
    json_string(json, "name", link_queue_name(script->link, index));
    json_string(json, "classid", class);
    json_count(json, "prio", queue->prio);
    json_count(json, "quantum", (uint64_t)queue->quantum);
    json_count(json, "limit", (uint64_t)queue->limit);
    json_number(json, "extra_wait", queue->extra_wait);
    json_bool(json, "default", index == script->htb.default_queue);
    json_begin_array(json, "dscp");
    for (unsigned point = 0; point < CODE_POINTS; point++) {
        if (dscp_of(script->link, index) >> point & 1)
            json_count(json, NULL, point);
    }
    json_end_array(json);
    json_end_object(json);
}

static void print_json(const struct scenario *scenario, struct script script)
{
    struct json json = {.out = stdout};

    script.json = &json;
    json_begin_object(&json, NULL);
    scenario_json(scenario, &json);
    json_string(&json, "device", script.device);
    json_count(&json, "burst", (uint64_t)script.htb.burst);
    json_begin_array(&json, "queues");
    for (size_t i = 0; i < link_queues(&script.link->spec); i++)
        queue_json(&script, i, &json);
    json_end_array(&json);
    json_begin_array(&json, "commands");
    write_script(&script);
    json_end_array(&json);
    json_end_object(&json);
}

static void warn_of_differences(const struct script *script)
{
    const struct link_spec *spec = &script->link->spec;

    if (script->htb.size_table)
        fputs("cacplan: warning: with weights, Linux counts no overhead on forwarded packets that "
              "GRO has merged; run `ethtool -K DEVICE gro off` where the traffic comes in\n",
              stderr);
    for (size_t i = 0; i < spec->n_queues; i++) {
        double wait = (spec->queues[i].buffer - spec->queues[i].jitter) / spec->capacity;
        double extra = script->htb.queues[i].extra_wait;
        if (spec->queues[i].reserved && extra > NOTABLE_EXTRA_WAIT * wait)
            fprintf(stderr,
                    "cacplan: warning: HTB may add %s to the %s that queue '%s' plans with; "
                    "lengthen its buffer, or give it a priority of its own\n",
                    format_time(extra).text, format_time(wait).text,
                    shown(script->link->queues[i].name).text);
    }
}

/* The kernel's rule for a name, and nothing that a terminal would act on. */
static bool check_device(const char *name, struct error *error)
{
    if (!name)
        return fail(error, "name the network device with --dev NAME");
    return (*name && strlen(name) < IFNAMSIZ && !strpbrk(name, "/: ") && strcmp(name, ".") != 0 &&
            strcmp(name, "..") != 0 && strcmp(shown(name).text, name) == 0) ||
           fail(error,
                "--dev: '%s' is no name of a device; write 1 to %d bytes of text without a space, "
                "slash or colon",
                shown(name).text, IFNAMSIZ - 1);
}

static bool answer_tc(const struct cli_call *call, struct scenario *scenario, struct error *error)
{
    struct script script = {.link = scenario->link, .device = cli_value(call, "dev")};

    if (!check_device(script.device, error) || !htb_plan(script.link, &script.htb, error))
        return false;
    warn_of_differences(&script);
    if (call->json)
        print_json(scenario, script);
    else
        write_script(&script);
    return true;
}

int run_tc(const struct cli_call *call)
{
    return scenario_run(call, answer_tc);
}
