/*
 * Makes cacd-unfenced, a daemon that takes every commit for stored, to show that the tests of
 * takeovers would notice a broken fence. The linker's --wrap puts this in database_append()'s
 * place.
 */
#include "daemon/database.h"

// NOLINTBEGIN(bugprone-reserved-identifier): the names are the linker's
__typeof__(database_append) __real_database_append, __wrap_database_append;

enum written __wrap_database_append(struct postgres *postgres, struct tenure *tenure,
                                    const struct batch *batch, struct error *error)
{
    if (postgres->connection)
        __real_database_append(postgres, tenure, batch, error);
    return WRITTEN;
}
// NOLINTEND(bugprone-reserved-identifier)
