noinst_LIBRARIES += lib/libtrace.a
TRACE_LIBS = lib/libtrace.a $(BASE_LIBS) $(PCAP_LIBS) $(JANSSON_LIBS)

lib_libtrace_a_SOURCES = \
	lib/trace/counter.h \
	lib/trace/trace.c lib/trace/trace.h
