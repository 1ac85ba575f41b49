/* The input is a table of measurements, or iperf3's JSON. */
#include "tests/fuzz/measured.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_measurements(data, size, &(struct trace_options){0});
    if (memmem(data, size, "eth0", 4))
        fuzz_measurements(data, size, &(struct trace_options){.filter = "eth0"});
    return 0;
}
