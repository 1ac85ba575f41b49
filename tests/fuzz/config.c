/* The input is a configuration file. */
#include "lib/config/config.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char name[] = "fuzz.yaml";
    struct error error = {0};
    struct config *config = config_parse(name, data, size, &error);

    assert(config || strstr(error.text, name));
    for (const char *letter = error.text; !config && *letter; letter++)
        assert((unsigned char)*letter >= ' ');
    config_free(config);
    return 0;
}
