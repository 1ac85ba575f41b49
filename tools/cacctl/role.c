/* role and handover. */
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "tools/cacctl/commands.h"
#include "tools/cacctl/session.h"

static void print_role(const char *address, const struct cac_role *role)
{
    printf("%s is %s\n", shown(address).text, role->active ? "active" : "a standby");
    if (!role->active)
        printf("it had all of the journal %s ago\n", format_time(role->lag).text);
    if (role->differs)
        puts("its configuration differs from the active daemon's");
    if (role->note.length > 0)
        puts(shown_bytes(role->note.data, role->note.length).text);
}

static int show_role(struct session *session)
{
    const struct cac_role *role;
    struct json *json = &session->json;
    int status = cac_role(session->cac, &role);

    if (status != CAC_OK)
        return session_failure(session, status);
    if (!session->call->json) {
        print_role(cac_address(session->cac), role);
        return EXIT_DONE;
    }
    session_begin_ok(session);
    json_string(json, "address", cac_address(session->cac));
    json_string(json, "role", role->active ? "active" : "standby");
    json_number(json, "lag", role->lag);
    json_bool(json, "configuration_differs", role->differs);
    json_text(json, "note", role->note);
    json_end_object(json);
    return EXIT_DONE;
}

int run_role(const struct cli_call *call)
{
    return session_run(call, PATIENCE_SHORT, show_role, NULL);
}

static int hand_over(struct session *session)
{
    int status = cac_hand_over(session->cac);

    if (status != CAC_OK)
        return session_failure(session, status);
    if (session->call->json) {
        session_begin_ok(session);
        json_end_object(&session->json);
    } else {
        printf("%s has handed over, and stands by\n", shown(cac_address(session->cac)).text);
    }
    return EXIT_DONE;
}

int run_handover(const struct cli_call *call)
{
    return session_run(call, PATIENCE_LONG, hand_over, NULL);
}
