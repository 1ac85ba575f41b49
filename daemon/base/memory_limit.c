#include "daemon/base/memory_limit.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "lib/base/memory.h"

/* Address space that is not counted: libraries, threads' stacks and heaps, and BLAS's buffers. */
#define ADDRESS_OVERHEAD 900000000

/* What must stay available for short-lived work, such as a fit or a page of metrics. */
#define HEADROOM (256 << 20)

#define PROBE_STEP (4 << 20) /* small growth asks the system only once in so many bytes */

atomic_size_t memory_used[MEMORY_USES];
static size_t limit_in_force = SIZE_MAX;
static size_t probed; /* bytes that the last probe vouched for, and that are not given out yet */

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* From ulimit -v and -d. SIZE_MAX if there is none. */
static size_t address_space(void)
{
    struct rlimit all = {RLIM_INFINITY, 0}, data = all;

    getrlimit(RLIMIT_AS, &all);
    getrlimit(RLIMIT_DATA, &data);
    return least(all.rlim_cur, data.rlim_cur);
}

/* The first line of a file that starts with `prefix`, less that, or "". */
static void read_line(const char *path, const char *prefix, char *line, int size)
{
    FILE *file = fopen(path, "re");
    size_t length = strlen(prefix);
    bool found = false;

    while (file && !found && fgets(line, size, file))
        found = strncmp(line, prefix, length) == 0;
    if (file)
        fclose(file);
    line[found ? strcspn(line, "\n") : 0] = '\0';
    if (found)
        memmove(line, line + length, strlen(line + length) + 1);
}

/* The least memory.max of this process's control group and those above it, as MemoryMax= sets. */
static size_t control_group_limit(void)
{
    char group[1024], value[32];
    size_t limit = SIZE_MAX;

    read_line("/proc/self/cgroup", "0::", group, sizeof group);
    for (char *end = group + strlen(group); end; end = strrchr(group, '/')) {
        *end = '\0';
        char *path = xasprintf("/sys/fs/cgroup%s/memory.max", group);
        read_line(path, "", value, sizeof value);
        free(path);
        size_t bytes = strtoull(value, NULL, 10); /* 0 for "max" */
        limit = bytes > 0 ? least(limit, bytes) : limit;
    }
    return limit;
}

size_t memory_limit_for(size_t configured)
{
    if (configured > 0)
        return configured;
    size_t installed = (size_t)sysconf(_SC_PHYS_PAGES) * (size_t)sysconf(_SC_PAGESIZE);
    size_t space = address_space();
    return least(least(installed, control_group_limit()) / 10 * 9,
                 space - least(ADDRESS_OVERHEAD, space / 4 * 3));
}

void memory_set_limit(size_t limit)
{
    limit_in_force = limit;
}

size_t memory_limit(void)
{
    return limit_in_force;
}

size_t memory_for_state(size_t limit)
{
    return limit / 16 * 14;
}

/*
 * Counting cannot see the gaps in a heap that has been filled and partly freed. Where the address
 * space is limited, so that those gaps can make an allocation fail, this tries one out. Memory that
 * is never touched costs only the system call.
 */
bool memory_is_available(size_t bytes)
{
    size_t space = address_space();

    if (space == SIZE_MAX)
        return true;
    void *volatile trial = malloc(bytes + least(HEADROOM, space / 16));
    bool available = trial != NULL;
    free(trial);
    return available;
}

static bool take_probed(size_t bytes)
{
    if (bytes > probed)
        probed = memory_is_available(bytes + PROBE_STEP) ? bytes + PROBE_STEP : 0;
    if (bytes > probed)
        return false;
    probed -= bytes;
    return true;
}

static size_t state_size(void)
{
    size_t size = 0;

    for (enum memory_use use = 0; use < MEMORY_CLIENTS; use++)
        size += memory_used[use];
    return size;
}

bool memory_is_short(void)
{
    return state_size() > memory_for_state(limit_in_force) / 2;
}

bool memory_allows(size_t bytes)
{
    return state_size() + bytes <= memory_for_state(limit_in_force) && take_probed(bytes);
}

bool memory_allows_clients(size_t bytes)
{
    size_t wanted = memory_used[MEMORY_CLIENTS] + bytes;

    return wanted <= limit_in_force / 16 ||
           (state_size() + wanted <= limit_in_force && take_probed(bytes));
}

bool memory_allows_reload(size_t limit, size_t bytes)
{
    return state_size() + bytes <= limit / 16 * 15 && memory_is_available(bytes);
}
