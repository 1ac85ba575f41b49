/* The picture of which mixes of two classes a link admits. */
#ifndef TOOLS_CACPLAN_REGION_H
#define TOOLS_CACPLAN_REGION_H

#include "tools/cacplan/scenario.h"

/* Draws the first class against the last, whatever their counts. Others and background stay. */
bool plot_region(const struct scenario *scenario, const char *path, struct error *error);

#endif
