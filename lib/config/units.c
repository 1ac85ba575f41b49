#include "lib/config/units.h"
