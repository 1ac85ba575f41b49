/* fit: the model that the daemon has measured, as YAML. */
#include "tools/cacctl/commands.h"
#include "tools/cacctl/session.h"

static int show_fit(struct session *session)
{
    const char *const *names = session->call->operands;
    struct cac_text yaml;
    int status = cac_fit(session->cac, names[0], names[1], &yaml);

    if (status != CAC_OK)
        return session_failure(session, status);
    if (session->call->json) {
        session_begin_ok(session);
        json_text(&session->json, "yaml", yaml);
        json_end_object(&session->json);
    } else {
        print_lines(stdout, yaml);
    }
    return EXIT_DONE;
}

int run_fit(const struct cli_call *call)
{
    return session_run(call, PATIENCE_SHORT, show_fit, NULL);
}
