/* The codec, against bytes written out by hand. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

#include "proto/protocol.h"

static const uint8_t admit_frame[] = "\0\0\0\x19\1\2\0\0\0\0\0\7"
                                     "\2c1\0\5voice\0\0\0\3\0\0\x75\x30\2\2up\2dn";
#define ADMIT_SIZE (sizeof admit_frame - 1)

static void numbers_are_big_endian(void **state)
{
    static const uint8_t bytes[] = "\x01\x02\x03\x04\x05\x06\x07\xf8\xf9\xfa\xfb\xfc\xfd\xfe\xff"
                                   "\xbf\xf8\0\0\0\0\0\0\x7f\xf0\0\0\0\0\0\0";
    struct wire_writer out = {0};
    struct wire_reader in = {.next = bytes, .left = sizeof bytes - 1};

    (void)state;
    wire_put_u8(&out, 1);
    wire_put_u16(&out, 0x0203);
    wire_put_u32(&out, 0x04050607);
    wire_put_u64(&out, 0xf8f9fafbfcfdfeff);
    wire_put_f64(&out, -1.5);
    wire_put_f64(&out, INFINITY);
    assert_int_equal(out.length, in.left);
    assert_memory_equal(out.data, bytes, out.length);
    wire_writer_free(&out);

    assert_int_equal(wire_get_u8(&in), 1);
    assert_int_equal(wire_get_u16(&in), 0x0203);
    assert_int_equal(wire_get_u32(&in), 0x04050607);
    assert_int_equal(wire_get_u64(&in), 0xf8f9fafbfcfdfeff);
    assert_true(wire_get_f64(&in) == -1.5);
    assert_true(wire_get_f64(&in) == INFINITY);
    assert_false(in.failed || in.left);
}

static void admission_is_written_as_specified(void **state)
{
    struct wire_admission admission = {
        {"c1", 2}, {"", 0}, {"voice", 5}, 3, 30000, 2, {{"up", 2}, {"dn", 2}},
    };
    struct wire_writer out = {0};

    (void)state;
    wire_put_u8(&out, 0xee);
    size_t start = wire_begin_frame(&out, WIRE_ADMIT, 0, 7);
    wire_put_admission(&out, &admission);
    wire_end_frame(&out, start);
    wire_discard(&out, 1);
    assert_int_equal(out.length, ADMIT_SIZE);
    assert_memory_equal(out.data, admit_frame, ADMIT_SIZE);
    wire_writer_free(&out);
}

/* Each prefix is in a block of its own size, so that a sanitizer sees any read past it. */
static void only_a_whole_admission_is_read(void **state)
{
    const size_t whole = ADMIT_SIZE - WIRE_HEADER_SIZE;
    struct wire_admission admission;

    (void)state;
    for (size_t length = 1; length <= whole; length++) {
        uint8_t *copy = malloc(length);
        struct wire_reader in = {memcpy(copy, admit_frame + WIRE_HEADER_SIZE, length), length, 0};

        wire_get_admission(&in, &admission);
        assert_int_equal(in.failed, length < whole);
        if (!in.failed) {
            assert_true(wire_str_equal(admission.class_name, wire_str_of("voice")));
            assert_true(wire_str_equal(admission.links[1], wire_str_of("dn")));
            assert_int_equal(admission.lease_ms, 30000);
        }
        free(copy);
    }
}

static void frames_are_delimited_and_judged(void **state)
{
    struct wire_header header;

    (void)state;
    for (size_t length = 0; length < ADMIT_SIZE; length++)
        assert_int_equal(wire_peek_frame(admit_frame, length, &header), WIRE_FRAME_PARTIAL);
    assert_int_equal(wire_peek_frame(admit_frame, ADMIT_SIZE, &header), WIRE_FRAME_WHOLE);
    assert_true(header.type == WIRE_ADMIT && header.tag == 7 && header.status == 0);

    assert_int_equal(wire_peek_frame((const uint8_t[12]){0, 16, 0, 0, 1}, 12, &header),
                     WIRE_FRAME_PARTIAL);
    assert_int_equal(wire_peek_frame((const uint8_t[12]){0, 16, 0, 1, 1}, 12, &header),
                     WIRE_FRAME_TOO_LONG);
    assert_int_equal(wire_peek_frame((const uint8_t[12]){0, 0, 0, 0, 2}, 12, &header),
                     WIRE_FRAME_BAD_VERSION);
}

static void a_str_has_at_most_255_bytes(void **state)
{
    static const char zeros[256];
    struct wire_writer out = {0};

    (void)state;
    wire_put_str(&out, (struct wire_str){zeros, 255});
    assert_true(!out.failed && out.length == 256 && out.data[0] == 255);
    wire_put_str(&out, (struct wire_str){zeros, 256});
    wire_put_u8(&out, 0);
    assert_true(out.failed);
    wire_writer_free(&out);
}

static void a_record_bounds_its_reader(void **state)
{
    struct wire_writer out = {0};

    (void)state;
    size_t start = wire_begin_record(&out);
    wire_put_u16(&out, 0x0102);
    wire_end_record(&out, start);
    wire_put_u32(&out, 9);
    assert_memory_equal(out.data, "\0\0\0\2\1\2\0\0\0\x09", 10);

    struct wire_reader in = {.next = out.data, .left = out.length};
    struct wire_reader record = wire_get_record(&in);
    assert_int_equal(wire_get_u32(&record), 0);
    assert_true(record.failed && !in.failed);
    assert_true(wire_get_record(&in).failed && in.failed);
    wire_writer_free(&out);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(numbers_are_big_endian),
        cmocka_unit_test(admission_is_written_as_specified),
        cmocka_unit_test(only_a_whole_admission_is_read),
        cmocka_unit_test(frames_are_delimited_and_judged),
        cmocka_unit_test(a_str_has_at_most_255_bytes),
        cmocka_unit_test(a_record_bounds_its_reader),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
