#include "tools/cacplan/htb.h"

#include <math.h>

#include "lib/base/text.h"
#include "lib/base/units.h"

#define HTB_PRIORITIES 8

/* These keep every number within the kernel's fields, most of which have 32 bits. */
#define LEAST_RATE 8e3
#define MOST_RATE 1e12
#define MOST_BYTES 2e9
#define LEAST_MTU 68
#define MOST_PACKET 65535

/* For a queue that has neither classes nor a buffer: enough for TCP to fill the link. */
#define SPARE_BUFFER_TIME 0.1
#define SPARE_BUFFER_PACKETS 10

/*
 * The burst lets HTB catch up after a late timer, and without it the link would be slower than its
 * rate. But a burst waits in the modem, where nothing has priority. So it is a small part of the
 * shortest planned wait, within bounds in seconds.
 */
#define BURST_FRACTION 0.1
#define LEAST_BURST_TIME 100e-6
#define MOST_BURST_TIME 10e-3

static double burst_time(const struct link_spec *link)
{
    double time = MOST_BURST_TIME;

    for (size_t i = 0; i < link_queues(link); i++) {
        struct queue_spec queue = link_queue(link, i);
        if (queue.reserved)
            time = fmin(time, BURST_FRACTION * (queue.buffer - queue.jitter) / link->capacity);
    }
    return fmax(time, LEAST_BURST_TIME);
}

/* Best is the queue that names code point 0, then one that names none, then the lowest. */
static unsigned rank_as_default(const struct link_config *link, size_t index)
{
    uint64_t dscp = link->queues[index].dscp;

    if (link->spec.queues[index].reserved)
        return 0;
    return (dscp & 1 ? 2000 : dscp == 0 ? 1000 : 0) + link->spec.queues[index].priority;
}

static bool choose_default(const struct link_config *link, size_t *chosen, struct error *error)
{
    for (size_t i = 0; i < link->spec.n_queues; i++) {
        if (rank_as_default(link, i) > rank_as_default(link, *chosen))
            *chosen = i;
    }
    for (size_t i = 0; i < link->spec.n_queues; i++) {
        if (link->queues[i].dscp == 0 && (i != *chosen || link->spec.queues[i].reserved))
            return fail(error,
                        "queue '%s' has no dscp, so no packet would reach it; give it the code "
                        "points of its traffic, such as dscp: [ef]",
                        shown(link->queues[i].name).text);
    }
    return !link->queues || !link->spec.queues[*chosen].reserved ||
           fail(error, "every queue has classes, so unmarked packets would break a promise; add a "
                       "queue without classes for them, such as rest: {priority: 255}");
}

/* How many different priorities are served before this one. */
static unsigned priorities_above(const struct link_spec *link, unsigned priority)
{
    unsigned count = 0;

    for (unsigned above = 1; above < priority; above++) {
        bool used = false;
        for (size_t i = 0; i < link->n_queues; i++)
            used |= link->queues[i].priority == above;
        count += used;
    }
    return count;
}

/*
 * HTB sends at least one packet in a turn, so weights hold only if the least quantum is a whole
 * packet. A queue may then wait for a turn of each peer longer than under a fair scheduler.
 */
static void plan_turns(const struct link_spec *link, size_t index, struct htb *htb)
{
    struct queue_spec own = link_queue(link, index);
    double least = own.weight, others = 0;

    for (size_t i = 0; i < link->n_queues; i++) {
        if (i != index && link->queues[i].priority == own.priority) {
            least = fmin(least, link->queues[i].weight);
            others += link->queues[i].weight;
        }
    }
    double per_weight = (htb->mtu + htb->overhead) / least;
    htb->queues[index].prio = priorities_above(link, own.priority);
    htb->queues[index].quantum = round(own.weight * per_weight);
    htb->queues[index].extra_wait = 8 * (htb->burst + others * per_weight) / htb->rate;
    htb->size_table |= own.reserved && others > 0 && htb->overhead > 0;
}

/* With room for the buffer and one packet, a queue drops only what would have waited too long. */
static double byte_limit(struct queue_spec queue, const struct htb *htb)
{
    double packet = htb->mtu + htb->overhead;

    if (queue.reserved || queue.buffer > 0)
        return ceil(queue.buffer / 8) + packet;
    return fmin(fmax(ceil(SPARE_BUFFER_TIME * htb->rate / 8), SPARE_BUFFER_PACKETS * packet),
                MOST_BYTES);
}

static bool check_queue(const struct link_config *link, size_t index, const struct htb_queue *queue,
                        struct error *error)
{
    const char *kind = link->queues ? "queue" : "link";
    struct shown name = shown(link->queues ? link->queues[index].name : link->name);

    if (queue->prio >= HTB_PRIORITIES)
        return fail(error,
                    "HTB has %d priorities, and queue '%s' has %u above its own; let some queues "
                    "share a priority",
                    HTB_PRIORITIES, name.text, queue->prio);
    if (queue->quantum > MOST_BYTES)
        return fail(error,
                    "the weight of queue '%s' is too many times the least at its priority for "
                    "HTB; bring the weights closer, or use priorities",
                    name.text);
    return queue->limit <= MOST_BYTES ||
           fail(error, "the buffer of %s '%s' is too large for Linux; keep it below %s", kind,
                name.text, format_size(8 * MOST_BYTES).text);
}

bool htb_plan(const struct link_config *link, struct htb *htb, struct error *error)
{
    const struct link_spec *spec = &link->spec;

    *htb = (struct htb){.rate = 8 * ceil(spec->capacity / 8),
                        .burst = ceil(burst_time(spec) * spec->capacity / 8),
                        .mtu = ceil(spec->mtu / 8),
                        .overhead = ceil(spec->overhead / 8)};
    if (spec->capacity < LEAST_RATE || spec->capacity > MOST_RATE)
        return fail(error, "a capacity of %s is out of range for HTB, which takes %s to %s",
                    format_rate(spec->capacity).text, format_rate(LEAST_RATE).text,
                    format_rate(MOST_RATE).text);
    if (htb->mtu < LEAST_MTU || htb->mtu + htb->overhead > MOST_PACKET)
        return fail(error,
                    "Linux needs an mtu of at least %d B, and at most %d B with the overhead",
                    LEAST_MTU, MOST_PACKET);
    for (size_t i = 0; i < link_queues(spec); i++) {
        plan_turns(spec, i, htb);
        htb->queues[i].limit = byte_limit(link_queue(spec, i), htb);
        if (!check_queue(link, i, &htb->queues[i], error))
            return false;
    }
    return choose_default(link, &htb->default_queue, error);
}
