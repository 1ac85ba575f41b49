/* A class's `refit` block, which lets the daemon replace its model by a fit to measured traffic. */
#include <math.h>

#include "lib/base/text.h"
#include "lib/base/units.h"
#include "lib/config/reader.h"

#define FRAME_MAX_US UINT32_MAX /* the protocol's field has 32 bits */
#define DEFAULT_WINDOW 1200     /* seconds: 30,000 frames of the default 40 ms */

static bool read_optional_time(struct field field, double *seconds)
{
    return !field.node || field_time(field, seconds);
}

static bool read_frame(struct field field, uint32_t *frame_us)
{
    double seconds = 0.04;

    if (!read_optional_time(field, &seconds))
        return false;
    double us = round(seconds * 1e6);
    if (us < 1 || us > FRAME_MAX_US || fabs(us - seconds * 1e6) > 1e-3)
        return refuse(field, "samples count in whole microseconds; write one from 1us to 71min");
    *frame_us = (uint32_t)us;
    return true;
}

static bool read_window(struct field block, struct refit_config *refit)
{
    struct field field = field_get(&block, "window");
    double frame = refit->frame_us / 1e6, seconds = fmin(DEFAULT_WINDOW, REFIT_MAX_FRAMES * frame);

    if (!read_optional_time(field, &seconds))
        return false;
    field = field.node ? field : block;
    double frames = round(seconds / frame);
    if (frames < REFIT_MIN_FRAMES || frames > REFIT_MAX_FRAMES)
        return refuse(
            field, "a window of %s holds %.0f frames; write a window of %s to %s, or another frame",
            format_time(seconds).text, frames,
            format_at_least(format_time, REFIT_MIN_FRAMES * frame).text,
            format_at_most(format_time, REFIT_MAX_FRAMES * frame).text);
    refit->window = (size_t)frames;
    refit->stale = seconds;
    return true;
}

static bool read_floor(struct field field, double *floor)
{
    if (!field.node)
        return true;
    if (!field_number(field, "a share from 0 to 1, such as 0.5", floor))
        return false;
    return (*floor >= 0 && *floor <= 1) ||
           refuse(field, "%s is out of range; write a share from 0 to 1",
                  shown(field.node->text).text);
}

static bool read_method(struct field field, enum method *method)
{
    size_t index = METHOD_AUTO;

    if (field.node && !field_word(field, method_names, METHOD_ONOFF, &index))
        return false;
    *method = (enum method)index;
    return true;
}

bool read_refit(struct field block, struct refit_config *refit)
{
    const char *const *keys[] = {KEYS("method", "frame", "window", "every", "stale", "floor")};

    *refit = (struct refit_config){.every = 10, .floor = 0.5};
    return field_is_map(block, "settings such as {frame: 40ms}, or {} for the defaults") &&
           field_check_keys(&block, keys, 1) &&
           read_method(field_get(&block, "method"), &refit->method) &&
           read_frame(field_get(&block, "frame"), &refit->frame_us) && read_window(block, refit) &&
           read_optional_time(field_get(&block, "every"), &refit->every) &&
           read_optional_time(field_get(&block, "stale"), &refit->stale) &&
           read_floor(field_get(&block, "floor"), &refit->floor);
}
