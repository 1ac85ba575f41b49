bin_PROGRAMS += tools/cacbench/cacbench

tools_cacbench_cacbench_SOURCES = \
	tools/cacbench/cacd.c \
	tools/cacbench/dialect.h \
	tools/cacbench/engine.c tools/cacbench/engine.h \
	tools/cacbench/histogram.c tools/cacbench/histogram.h \
	tools/cacbench/load.c tools/cacbench/load.h \
	tools/cacbench/main.c \
	tools/cacbench/redis.c \
	tools/cacbench/report.c tools/cacbench/report.h \
	tools/cacbench/socket.c tools/cacbench/socket.h
tools_cacbench_cacbench_LDADD = proto/libwire.la $(CLI_LIBS)
