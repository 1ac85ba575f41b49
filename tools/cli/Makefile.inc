noinst_LIBRARIES += tools/cli/libcli.a
CLI_LIBS = tools/cli/libcli.a $(BASE_LIBS)

tools_cli_libcli_a_SOURCES = \
	tools/cli/cli.c tools/cli/cli.h \
	tools/cli/connection.h \
	tools/cli/explain.c tools/cli/explain.h \
	tools/cli/json.c tools/cli/json.h \
	tools/cli/table.c tools/cli/table.h

# Apart, so that only programs that read measurements link libpcap and Jansson.
noinst_LIBRARIES += tools/cli/libreading.a
READING_LIBS = tools/cli/libreading.a tools/cli/libcli.a $(TRACE_LIBS)
tools_cli_libreading_a_SOURCES = tools/cli/reading.c tools/cli/reading.h
