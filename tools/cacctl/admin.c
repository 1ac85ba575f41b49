/* The commands that administer the daemon: ping, reload, drain, undrain, role and handover. */
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "tools/cacctl/commands.h"
#include "tools/cacctl/exchange.h"

/* Reports on a request whose reply is only a status. The sentence is `subject`, then `outcome`. */
static int report_status(struct exchange *exchange, int status, const char *subject,
                         const char *outcome)
{
    if (status != CAC_OK)
        return exchange_failure(exchange, status);
    if (exchange->call->json) {
        exchange_begin_ok(exchange);
        json_end_object(&exchange->json);
    } else {
        printf("%s %s\n", shown(subject).text, outcome);
    }
    return EXIT_DONE;
}

static int ping(struct exchange *exchange)
{
    return report_status(exchange, cac_ping(exchange->cac), "cacd", "answers");
}

int run_ping(const struct cli_call *call)
{
    return exchange_run(call, TIMEOUT_SHORT, ping, NULL);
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

static int reload(struct exchange *exchange)
{
    int outcome;
    struct cac_text report;
    int status = cac_reload(exchange->cac, &outcome, &report);

    if (status != CAC_OK)
        return exchange_failure(exchange, status);
    if (exchange->call->json)
        write_reload(&exchange->json, outcome, report);
    else
        print_reload(outcome, report);
    if (outcome == CAC_RELOAD_APPLIED)
        return EXIT_DONE;
    return outcome == CAC_RELOAD_BAD_FILE ? EXIT_BAD_INPUT : EXIT_REFUSED;
}

int run_reload(const struct cli_call *call)
{
    return exchange_run(call, TIMEOUT_LONG, reload, NULL);
}

static int drain(struct exchange *exchange)
{
    const char *link = exchange->call->operands[0];
    const bool *draining = exchange->argument;
    int status = cac_drain(exchange->cac, link, *draining);

    if (status != CAC_OK)
        return exchange_failure(exchange, status);
    if (exchange->call->json) {
        exchange_begin_ok(exchange);
        json_string(&exchange->json, "link", link);
        json_bool(&exchange->json, "draining", *draining);
        json_end_object(&exchange->json);
    } else {
        printf("link %s is %s\n", shown(link).text, *draining ? "draining" : "not draining");
    }
    return EXIT_DONE;
}

int run_drain(const struct cli_call *call)
{
    return exchange_run(call, TIMEOUT_SHORT, drain, &(bool){true});
}

int run_undrain(const struct cli_call *call)
{
    return exchange_run(call, TIMEOUT_SHORT, drain, &(bool){false});
}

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

static int show_role(struct exchange *exchange)
{
    const struct cac_role *role;
    struct json *json = &exchange->json;
    int status = cac_role(exchange->cac, &role);

    if (status != CAC_OK)
        return exchange_failure(exchange, status);
    if (!exchange->call->json) {
        print_role(cac_address(exchange->cac), role);
        return EXIT_DONE;
    }
    exchange_begin_ok(exchange);
    json_string(json, "address", cac_address(exchange->cac));
    json_string(json, "role", role->active ? "active" : "standby");
    json_number(json, "lag", role->lag);
    json_bool(json, "configuration_differs", role->differs);
    json_text(json, "note", role->note);
    json_end_object(json);
    return EXIT_DONE;
}

int run_role(const struct cli_call *call)
{
    return exchange_run(call, TIMEOUT_SHORT, show_role, NULL);
}

static int hand_over(struct exchange *exchange)
{
    int status = cac_hand_over(exchange->cac);

    return report_status(exchange, status, cac_address(exchange->cac),
                         "has handed over, and stands by");
}

int run_handover(const struct cli_call *call)
{
    return exchange_run(call, TIMEOUT_LONG, hand_over, NULL);
}
