/* Apart from the methods, so that reading a configuration does not link them. */
#include "lib/fit/fit.h"

const char *const method_names[METHOD_COUNT] = {
    [METHOD_AUTO] = "auto",         [METHOD_MOMENT] = "moment",
    [METHOD_PDF] = "pdf",           [METHOD_MULTISCALE] = "multiscale",
    [METHOD_CUMULANT] = "cumulant", [METHOD_ONOFF] = "onoff",
};
