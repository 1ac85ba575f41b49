/* The figures of a run, for people or as JSON. */
#ifndef TOOLS_CACBENCH_REPORT_H
#define TOOLS_CACBENCH_REPORT_H

#include "tools/cacbench/engine.h"

struct results {
    struct tally greeting;
    struct tally build_up;
    struct tally measured;
    struct tally clean_up;
    uint64_t left; /* still held at the end */
    bool interrupted;
};

void report_text(const struct load *load, const struct results *results);

/* `failure` is a sentence, or NULL if all went well. */
void report_json(const struct load *load, const struct results *results, enum exit_status status,
                 const char *failure);

#endif
