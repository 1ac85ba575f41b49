if HAVE_CMOCKA
check_PROGRAMS += $(UNIT_TESTS)
TESTS += $(UNIT_TESTS)
endif

UNIT_TESTS =

UNIT_TESTS += tests/unit/test_wire tests/unit/test_client tests/unit/test_cli
tests_unit_test_wire_LDADD = proto/libwire.la $(CMOCKA_LIBS)
tests_unit_test_client_LDADD = proto/libcac.la $(CMOCKA_LIBS)
tests_unit_test_cli_LDADD = $(CLI_LIBS) $(CMOCKA_LIBS)

UNIT_TESTS += tests/unit/test_lease_clock
tests_unit_test_lease_clock_SOURCES = tests/unit/test_lease_clock.c daemon/ledger/lease_clock.c
tests_unit_test_lease_clock_LDADD = $(CMOCKA_LIBS)

UNIT_TESTS += tests/unit/test_units tests/unit/test_config tests/unit/test_config_file
tests_unit_test_units_LDADD = $(BASE_LIBS) $(CMOCKA_LIBS)
tests_unit_test_config_LDADD = $(CONFIG_LIBS) $(CMOCKA_LIBS)
tests_unit_test_config_file_LDADD = $(CONFIG_LIBS) $(CMOCKA_LIBS)

UNIT_TESTS += tests/unit/test_model
tests_unit_test_model_LDADD = $(MODEL_LIBS) $(CMOCKA_LIBS)

UNIT_TESTS += tests/unit/test_random
tests_unit_test_random_LDADD = lib/libsimulator.a $(BASE_LIBS) $(CMOCKA_LIBS)

UNIT_TESTS += tests/unit/test_cumulant tests/unit/test_mix
tests_unit_test_cumulant_LDADD = $(MODEL_LIBS) $(CMOCKA_LIBS)
tests_unit_test_mix_LDADD = lib/libadmit.a $(MODEL_LIBS) $(CMOCKA_LIBS)
EXTRA_DIST += tests/unit/numbers.h

UNIT_TESTS += tests/unit/test_fit_methods
tests_unit_test_fit_methods_LDADD = lib/libfit.a $(CONFIG_LIBS) $(CMOCKA_LIBS)
EXTRA_DIST += tests/unit/mmpp.h
