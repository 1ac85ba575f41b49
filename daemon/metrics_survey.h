/*
 * A copy of one network's links, from which a worker makes their metrics. It lasts from scrape to
 * scrape, so that a link that has not changed is not searched again. One thread uses it at a time.
 */
#ifndef DAEMON_METRICS_SURVEY_H
#define DAEMON_METRICS_SURVEY_H

#include "daemon/ledger.h"

struct class_view {
    uint16_t class; /* its index in the file */
    struct member member;
    uint64_t room;

    bool refitted;
    bool has_fit;
    enum method method;
    double fit_age;
    double declared_bandwidth;
    size_t frames;
};

struct link_view {
    struct link_config config; /* without its name and its lists */
    char *label;
    struct class_view *classes;
    struct sharing sharing;
    uint64_t reservations;
    bool draining;
    bool listed;         /* the page has space for it */
    bool classes_listed; /* and for its classes */

    /* Worked out from the above. */
    bool use_is_current;
    bool overbooked;
    double used;
    double mean;
    uint64_t connections;
    bool room_is_current;
    uint64_t room_at; /* the last `taken_at` at which the rooms were right, or 0 */
};

struct survey {
    size_t n_links;
    struct link_view *links;
    size_t n_classes;
    char **class_labels;
    size_t n_copied;    /* links, for this scrape */
    size_t next_search; /* so that each link has its turn */
    size_t link_bytes;  /* what they may take on the page */
    size_t class_bytes;
    uint64_t taken_at; /* by the ledger's clock */
};

struct survey *survey_new(const struct network *network);
void survey_free(struct survey *survey);

/* On the loop: copies some more links of the same network. True once it has them all. */
bool survey_copy(struct survey *survey, const struct ledger *ledger);

/* On a worker: brings use and room up to date, which is slow. */
void survey_appraise(struct survey *survey, const atomic_bool *stop);

/* metrics_links.c */
void survey_write(const struct survey *survey, struct wire_writer *out);

#endif
