/* The commands that make, test and end reservations: admit, modify, check, release and renew. */
#include <inttypes.h>
#include <string.h>

#include "lib/base/text.h"
#include "lib/base/units.h"
#include "tools/cacctl/commands.h"
#include "tools/cacctl/exchange.h"

/* A question to the daemon that can be refused for lack of room. */
struct question {
    int (*ask)(struct cac *cac, const struct cac_request *request);
    const char *verdict; /* the word for a yes */
    struct cac_request request;
};

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static const char *explain(const struct cac_reply *refusal)
{
    switch (refusal->reason) {
    case CAC_REASON_BANDWIDTH:
        return "has too little bandwidth left";
    case CAC_REASON_PACKET_SCALE:
        return "has too small a buffer for packets that arrive together (packet scale)";
    case CAC_REASON_DRAINING:
        return "is draining";
    case CAC_REASON_SHARE:
        return *refusal->queue ? "has too little left of a cap or share"
                               : "has too little left of the class's share";
    case CAC_REASON_JITTER:
        return "allows for too little jitter";
    default:
        return "gave a reason that this cacctl does not know";
    }
}

static void print_request(const char *verdict, const struct cac_request *request)
{
    printf("%s%s%s: %" PRIu32 " x %s on", verdict, request->id ? " " : "",
           request->id ? shown(request->id).text : "", request->count,
           shown(request->class_name).text);
    for (size_t i = 0; i < request->n_links; i++)
        printf(" %s", shown(request->links[i]).text);
    putchar('\n');
}

static void print_answer(const struct question *question, const struct cac_reply *refusal)
{
    print_request(refusal ? "refused" : question->verdict, &question->request);
    if (!refusal)
        return;
    printf("link %s", shown(refusal->link).text);
    if (*refusal->queue)
        printf(", queue %s,", shown(refusal->queue).text);
    printf(" %s; %" PRIu32 " would have fitted\n", explain(refusal), refusal->room);
    if (*refusal->message)
        print_lines(stdout, (struct cac_text){refusal->message, strlen(refusal->message)});
}

static void write_answer(struct json *json, const struct cac_request *request,
                         const struct cac_reply *refusal)
{
    json_begin_object(json, NULL);
    json_string(json, "status", cac_status_name(refusal ? CAC_REJECTED : CAC_OK));
    json_bool(json, "accepted", !refusal);
    if (request->id)
        json_string(json, "id", request->id);
    json_string(json, "class", request->class_name);
    json_count(json, "count", request->count);
    json_begin_array(json, "links");
    for (size_t i = 0; i < request->n_links; i++)
        json_string(json, NULL, request->links[i]);
    json_end_array(json);
    if (refusal) {
        json_string(json, "link", refusal->link);
        json_string(json, "reason", cac_reason_name(refusal->reason));
        json_count(json, "room", refusal->room);
        if (*refusal->queue)
            json_string(json, "queue", refusal->queue);
        if (*refusal->message)
            json_string(json, "message", refusal->message);
    }
    json_end_object(json);
}

static int put_question(struct exchange *exchange)
{
    const struct question *question = exchange->argument;
    int status = question->ask(exchange->cac, &question->request);

    if (status != CAC_OK && status != CAC_REJECTED)
        return exchange_failure(exchange, status);
    const struct cac_reply *refusal = status == CAC_OK ? NULL : cac_last_reply(exchange->cac);
    if (exchange->call->json)
        write_answer(&exchange->json, &question->request, refusal);
    else
        print_answer(question, refusal);
    return refusal ? EXIT_REFUSED : EXIT_DONE;
}

/* The operands are [ID] CLASS LINK..., with the id if the question has one. */
static int run_question(const struct cli_call *call, struct question *question)
{
    struct cac_request *request = &question->request;
    size_t class_at = request->id ? 1 : 0;
    const char *count_text = cli_value(call, "count");
    uint64_t count = 1;
    struct error error;

    if (count_text && !parse_count(count_text, 1, UINT32_MAX, &count, &error))
        return cli_fail(call, EXIT_BAD_INPUT, "--count: %s", error.text);
    if (!option_milliseconds(call, "lease", &request->lease_ms))
        return EXIT_BAD_INPUT;
    request->owner = cli_value(call, "owner");
    request->class_name = call->operands[class_at];
    request->count = (uint32_t)count;
    request->links = call->operands + class_at + 1;
    request->n_links = call->n_operands - class_at - 1;
    return exchange_run(call, TIMEOUT_SHORT, put_question, question);
}

int run_admit(const struct cli_call *call)
{
    return run_question(call,
                        &(struct question){cli_value(call, "force") ? cac_force_admit : cac_admit,
                                           "admitted",
                                           {.id = call->operands[0]}});
}

int run_modify(const struct cli_call *call)
{
    return run_question(call,
                        &(struct question){cli_value(call, "force") ? cac_force_modify : cac_modify,
                                           "modified",
                                           {.id = call->operands[0]}});
}

int run_check(const struct cli_call *call)
{
    return run_question(call, &(struct question){cac_check, "fits", {.id = NULL}});
}

static int release_id(struct exchange *exchange)
{
    const char *id = exchange->argument;
    int status = cac_release(exchange->cac, id);

    if (status != CAC_OK)
        return exchange_failure(exchange, status);
    uint64_t released = cac_last_reply(exchange->cac)->released;
    if (exchange->call->json) {
        exchange_begin_ok(exchange);
        json_string(&exchange->json, "id", id);
        json_count(&exchange->json, "released", released);
        json_end_object(&exchange->json);
    } else if (released) {
        printf("released %s\n", shown(id).text);
    } else {
        printf("%s was not held\n", shown(id).text);
    }
    return EXIT_DONE;
}

static int release_owner(struct exchange *exchange)
{
    const char *owner = exchange->argument;
    int status = cac_release_owner(exchange->cac, owner);

    if (status != CAC_OK)
        return exchange_failure(exchange, status);
    uint64_t released = cac_last_reply(exchange->cac)->released;
    if (exchange->call->json) {
        exchange_begin_ok(exchange);
        json_string(&exchange->json, "owner", owner);
        json_count(&exchange->json, "released", released);
        json_end_object(&exchange->json);
    } else {
        printf("released %" PRIu64 " reservation%s of %s\n", released, plural(released),
               shown(owner).text);
    }
    return EXIT_DONE;
}

int run_release(const struct cli_call *call)
{
    const char *owner = cli_value(call, "owner");

    if ((owner != NULL) == (call->n_operands == 1))
        return cli_fail(call, EXIT_BAD_INPUT, "release needs either an ID or --owner NAME");
    if (!option_not_empty(call, "owner"))
        return EXIT_BAD_INPUT;
    if (owner)
        return exchange_run(call, TIMEOUT_LONG, release_owner, owner);
    return exchange_run(call, TIMEOUT_SHORT, release_id, call->operands[0]);
}

static int renew(struct exchange *exchange)
{
    const char *id = exchange->call->operands[0];
    const uint32_t *lease_ms = exchange->argument;
    int status = cac_renew(exchange->cac, id, *lease_ms);

    if (status != CAC_OK)
        return exchange_failure(exchange, status);
    if (exchange->call->json) {
        exchange_begin_ok(exchange);
        json_string(&exchange->json, "id", id);
        json_end_object(&exchange->json);
    } else {
        printf("renewed %s\n", shown(id).text);
    }
    return EXIT_DONE;
}

int run_renew(const struct cli_call *call)
{
    uint32_t lease_ms = 0;

    if (!option_milliseconds(call, "lease", &lease_ms))
        return EXIT_BAD_INPUT;
    return exchange_run(call, TIMEOUT_SHORT, renew, &lease_ms);
}
