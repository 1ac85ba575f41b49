/* Reads pcap and pcapng files through libpcap, and passes each packet's time and length on. */
#include <inttypes.h>
#include <pcap/pcap.h>
#include <stdio_ext.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/trace/packets.h"

/* Large enough to make system calls rare, and small enough to stay in the processor's cache. */
#define BUFFER_BYTES (128 << 10)

/* The buffer starts on a page, since the kernel copies fastest between equal offsets in pages. */
#define PAGE_BYTES 4096

/* Bytes in a jumbo frame with its headers. A longer packet points to segmentation offload. */
#define LARGEST_JUMBO 9238

static ssize_t give_bytes(void *reader, char *bytes, size_t size)
{
    return (ssize_t)reader_take(reader, bytes, size);
}

static bool set_filter(struct reader *reader, pcap_t *capture)
{
    const char *filter = reader->options->filter;
    struct bpf_program program;

    if (!filter)
        return true;
    bool set = pcap_compile(capture, &program, filter, 1, PCAP_NETMASK_UNKNOWN) == 0;
    if (set) {
        set = pcap_setfilter(capture, &program) == 0;
        pcap_freecode(&program);
    }
    return set || refuse(reader, "--filter '%s': %s", shown(filter).text,
                         shown(pcap_geterr(capture)).text);
}

static bool read_packets(struct reader *reader, pcap_t *capture, struct packets *packets)
{
    struct pcap_pkthdr *header;
    const u_char *bytes;
    uint64_t count = 0;
    int status;

    while ((status = pcap_next_ex(capture, &header, &bytes)) == 1) {
        /* Unsigned, so that a damaged time wraps. tv_usec holds nanoseconds, as was asked. */
        uint64_t ns = (uint64_t)header->ts.tv_sec * 1000000000 + (uint64_t)header->ts.tv_usec;
        if (!packets_add(packets, (int64_t)(ns % PACKET_TIME_LIMIT), 8.0 * header->len, ++count))
            return false;
    }
    if (status == PCAP_ERROR && !feof(pcap_file(capture)))
        return refuse(reader,
                      "libpcap cannot read on after %" PRIu64 " packet%s: %s. Repair the file, or "
                      "split it by interface, with editcap or tshark",
                      count, plural(count), shown(pcap_geterr(capture)).text);
    if (status == PCAP_ERROR)
        note_warning(reader, "the capture is cut off; the packets before the cut were read.");
    if (!count && reader->options->filter)
        return refuse(reader, "no packet matches --filter '%s'",
                      shown(reader->options->filter).text);
    return count || refuse(reader, "the capture holds no packets");
}

static bool read_open_capture(struct reader *reader, pcap_t *capture)
{
    const char *link = pcap_datalink_val_to_description(pcap_datalink(capture));
    const char *filter = reader->options->filter;

    note(reader, "Read %s as a %s capture (%s), by lengths on the wire", reader->name.text,
         reader->head[0] == '\n' ? "pcapng" : "pcap", link ? link : "unknown link type");
    if (filter)
        note(reader, "  only the packets that match '%s'", shown(filter).text);

    struct packets *packets = packets_new(reader, "packet");
    bool read = set_filter(reader, capture) && read_packets(reader, capture, packets) &&
                packets_finish(packets);
    packets_free(packets);
    if (read && reader->trace->largest_packet > 8 * LARGEST_JUMBO)
        note_warning(reader,
                     "some packets are longer than any Ethernet frame. If segmentation offload "
                     "joined them, those on the wire were smaller.");
    return read;
}

bool read_capture(struct reader *reader)
{
    FILE *stream = fopencookie(reader, "r", (cookie_io_functions_t){.read = give_bytes});
    char *buffer = aligned_alloc(PAGE_BYTES, BUFFER_BYTES);
    char cause[PCAP_ERRBUF_SIZE];
    bool read = false;

    if (!stream || !buffer)
        out_of_memory();
    setvbuf(stream, buffer, _IOFBF, BUFFER_BYTES);
    __fsetlocking(stream, FSETLOCKING_BYCALLER);
    pcap_t *capture =
        pcap_fopen_offline_with_tstamp_precision(stream, PCAP_TSTAMP_PRECISION_NANO, cause);
    if (capture) {
        read = read_open_capture(reader, capture);
        pcap_close(capture); /* and the stream with it */
    } else {
        reader_error(reader, 0, "libpcap cannot read it: %s", shown(cause).text);
        fclose(stream);
    }
    free(buffer);
    return read;
}
