/* Prometheus's text format, version 0.0.4. */
#ifndef DAEMON_METRICS_TEXT_FORMAT_H
#define DAEMON_METRICS_TEXT_FORMAT_H

#include "daemon/base/counters.h"

#define METRICS_CONTENT_TYPE "text/plain; version=0.0.4; charset=utf-8"

/*
 * KEY="NAME", for the caller to free. The value reads as shown() gives it, except that a backslash
 * before an x is \x5c, so no two names share one.
 */
char *metric_label(const char *key, const char *name);

/* Comes before the samples of `name`, which must follow without a break. */
void metric_family(struct wire_writer *out, const char *name, const char *type, const char *help);

/* `labels` ends with NULL, or is NULL. */
void metric_sample(struct wire_writer *out, const char *name, const char *const *labels,
                   double value);
#define LABELS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* Whole families without labels. */
void metric_gauge(struct wire_writer *out, const char *name, const char *help, double value);
void metric_counter(struct wire_writer *out, const char *name, const char *help, uint64_t value);
void metric_histogram(struct wire_writer *out, const char *name, const char *help,
                      const struct histogram *histogram);

#endif
