noinst_LIBRARIES += lib/libtrace.a
TRACE_LIBS = lib/libtrace.a $(BASE_LIBS) $(PCAP_LIBS) $(JANSSON_LIBS)

lib_libtrace_a_SOURCES = \
	lib/trace/capture.c \
	lib/trace/cells.c lib/trace/cells.h \
	lib/trace/columns.c \
	lib/trace/counter.h \
	lib/trace/dialect.c lib/trace/dialect.h \
	lib/trace/iperf3.c \
	lib/trace/label.c lib/trace/label.h \
	lib/trace/layout.h \
	lib/trace/lines.c lib/trace/lines.h \
	lib/trace/meaning.c \
	lib/trace/number.c lib/trace/number.h \
	lib/trace/odometer.c lib/trace/odometer.h \
	lib/trace/packets.c lib/trace/packets.h \
	lib/trace/reader.c lib/trace/reader.h \
	lib/trace/samples.c lib/trace/samples.h \
	lib/trace/scale.c \
	lib/trace/sheet.c lib/trace/sheet.h \
	lib/trace/silences.c lib/trace/silences.h \
	lib/trace/stamp.c lib/trace/stamp.h \
	lib/trace/table.c \
	lib/trace/trace.c lib/trace/trace.h
