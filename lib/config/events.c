#include "lib/config/events.h"

#include <string.h>

#include "lib/base/memory.h"

/* libyaml compares each %TAG directive with all before it. A configuration needs none. */
#define MAX_TAG_DIRECTIVES 1000

bool events_open(struct events *events, const struct input *text, const struct place *file,
                 struct error *error)
{
    *events = (struct events){.text = text};
    if (!yaml_parser_initialize(&events->parser))
        out_of_memory();
    yaml_parser_set_encoding(&events->parser, YAML_UTF8_ENCODING);
    yaml_parser_set_input_string(&events->parser, (const unsigned char *)text->bytes, text->length);

    size_t directives = 0;
    for (const char *found = text->bytes; (found = strstr(found, "%TAG")); found++) {
        if (++directives > MAX_TAG_DIRECTIVES) {
            struct position at = input_position(text, (size_t)(found - text->bytes));
            struct place place = place_of_file(file->file, at);
            return fail_at(error, &place, "too many %%TAG directives; remove them");
        }
    }
    return true;
}

void events_close(struct events *events)
{
    yaml_event_delete(&events->current);
    yaml_parser_delete(&events->parser);
}

static struct position position_of(yaml_mark_t mark)
{
    return (struct position){(uint32_t)mark.line + 1, (uint32_t)mark.column + 1};
}

struct position events_position(const struct events *events)
{
    return position_of(events->current.start_mark);
}

static bool line_has(const char *line, const char *text)
{
    return memmem(line, strcspn(line, "\n"), text, strlen(text)) != NULL;
}

static const char *remedy(const char *problem, const char *line)
{
    if (strstr(problem, "tab ") || (strstr(problem, "any token") && line_has(line, "\t")))
        return "indent with spaces, not tabs";
    if (line_has(line, "```"))
        return "remove this Markdown fence";
    if (line_has(line, "\u00a0"))
        return "replace the no-break spaces on this line by plain ones";
    if (strstr(problem, "end of stream") || strstr(problem, "expected ','"))
        return "close every quote and bracket, and put commas between items";
    return "write 'key: value', line up the keys of one block, and quote text that has punctuation";
}

static bool explain(const struct events *events, const struct place *inside, struct error *error)
{
    const yaml_parser_t *parser = &events->parser;
    struct place place = *inside;

    if (parser->error == YAML_MEMORY_ERROR)
        out_of_memory();
    if (parser->error == YAML_READER_ERROR) {
        /* libyaml checks characters well ahead of the key that it is parsing. */
        place = place_of_file(place.file, input_position(events->text, parser->problem_offset));
        return fail_at(error, &place,
                       "control character U+%04X is not allowed in YAML; remove it, and save the "
                       "file as UTF-8 text",
                       (unsigned)parser->problem_value);
    }

    place.at = position_of(parser->problem_mark);
    const char *advice = remedy(parser->problem, input_line(events->text, place.at.line));
    if (!parser->context)
        return fail_at(error, &place, "bad YAML: %s; %s", parser->problem, advice);
    return fail_at(error, &place, "bad YAML: %s %s from line %u; %s", parser->problem,
                   parser->context, position_of(parser->context_mark).line, advice);
}

bool events_next(struct events *events, const struct place *inside, struct error *error)
{
    yaml_event_delete(&events->current);
    return yaml_parser_parse(&events->parser, &events->current) || explain(events, inside, error);
}
