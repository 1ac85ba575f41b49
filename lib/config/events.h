/* libyaml's stream of events, with its complaints put into words that say what to do. */
#ifndef LIB_CONFIG_EVENTS_H
#define LIB_CONFIG_EVENTS_H

#include <yaml.h>

#include "lib/config/input.h"

struct events {
    const struct input *text;
    yaml_parser_t parser;
    yaml_event_t current; /* lasts until the next call */
};

/* Close the stream even if this fails. */
bool events_open(struct events *events, const struct input *text, const struct place *file,
                 struct error *error);
void events_close(struct events *events);

/* `inside` names the key in a message. */
bool events_next(struct events *events, const struct place *inside, struct error *error);

struct position events_position(const struct events *events);

#endif
