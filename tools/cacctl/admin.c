/* ping, reload, drain and undrain. */
#include "lib/base/text.h"
#include "tools/cacctl/commands.h"
#include "tools/cacctl/session.h"

static int ping(struct session *session)
{
    int status = cac_ping(session->cac);

    if (status != CAC_OK)
        return session_failure(session, status);
    if (session->call->json) {
        session_begin_ok(session);
        json_end_object(&session->json);
    } else {
        puts("cacd answers");
    }
    return EXIT_DONE;
}

int run_ping(const struct cli_call *call)
{
    return session_run(call, PATIENCE_SHORT, ping, NULL);
}

static void print_reload(int outcome, struct cac_text report)
{
    bool applied = outcome == CAC_RELOAD_APPLIED;

    print_lines(applied ? stdout : stderr, report);
    if (!applied)
        fputs("cacctl: not reloaded; the earlier configuration stays in force\n", stderr);
}

static void write_reload(struct json *json, int outcome, struct cac_text report)
{
    const char *failure = outcome == CAC_RELOAD_BAD_FILE ? "bad_file" : "refused";

    json_begin_object(json, NULL);
    json_string(json, "status", outcome == CAC_RELOAD_APPLIED ? "ok" : failure);
    if (outcome != CAC_RELOAD_APPLIED)
        json_text(json, "error", report);
    json_begin_array(json, "report");
    for (struct cac_text line; next_line(&report, &line);)
        json_text(json, NULL, line);
    json_end_array(json);
    json_end_object(json);
}

static int reload(struct session *session)
{
    int outcome;
    struct cac_text report;
    int status = cac_reload(session->cac, &outcome, &report);

    if (status != CAC_OK)
        return session_failure(session, status);
    if (session->call->json)
        write_reload(&session->json, outcome, report);
    else
        print_reload(outcome, report);
    if (outcome == CAC_RELOAD_APPLIED)
        return EXIT_DONE;
    return outcome == CAC_RELOAD_BAD_FILE ? EXIT_BAD_INPUT : EXIT_REFUSED;
}

int run_reload(const struct cli_call *call)
{
    return session_run(call, PATIENCE_LONG, reload, NULL);
}

static int drain(struct session *session)
{
    const char *link = session->call->operands[0];
    const bool *draining = session->argument;
    int status = cac_drain(session->cac, link, *draining);

    if (status != CAC_OK)
        return session_failure(session, status);
    if (session->call->json) {
        session_begin_ok(session);
        json_string(&session->json, "link", link);
        json_bool(&session->json, "draining", *draining);
        json_end_object(&session->json);
    } else {
        printf("link %s is %s\n", shown(link).text, *draining ? "draining" : "not draining");
    }
    return EXIT_DONE;
}

int run_drain(const struct cli_call *call)
{
    return session_run(call, PATIENCE_SHORT, drain, &(bool){true});
}

int run_undrain(const struct cli_call *call)
{
    return session_run(call, PATIENCE_SHORT, drain, &(bool){false});
}
