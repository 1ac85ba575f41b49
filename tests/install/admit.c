/* Admits one call through the installed libcac, as a program from outside this project would. */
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
    if (status != CAC_OK)
        fprintf(stderr, "admit: %s\n", cac_message(cac));
    cac_free(cac);
    return status != CAC_OK;
}
