/* Admits and releases a call through the installed libcac, as an outside program would. */
#include <stdio.h>

#include <cac.h>

int main(int argc, char **argv)
{
    const char *path[] = {"uplink"};
    struct cac_request call = {
        .id = "from-libcac", .class_name = "voice", .count = 1, .links = path, .n_links = 1};
    struct cac *cac;
    int status;

    if (argc != 2) {
        fputs("usage: admit SOCKET\n", stderr);
        return 2;
    }
    cac = cac_new();
    if (!cac)
        return 1;
    status = cac_connect(cac, argv[1]);
    if (status == CAC_OK)
        status = cac_admit(cac, &call);
    if (status == CAC_OK)
        status = cac_release(cac, call.id);
    if (status == CAC_OK)
        printf("released %d\n", (int)cac_last_reply(cac)->released);
    if (status != CAC_OK)
        fprintf(stderr, "admit: %s\n", cac_message(cac));
    cac_free(cac);
    return status != CAC_OK;
}
