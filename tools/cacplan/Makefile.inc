bin_PROGRAMS += tools/cacplan/cacplan

tools_cacplan_cacplan_SOURCES = \
	tools/cacplan/capacity.c \
	tools/cacplan/commands.h \
	tools/cacplan/fit.c tools/cacplan/fit.h \
	tools/cacplan/fit_compare.c \
	tools/cacplan/fit_report.c \
	tools/cacplan/generate.c \
	tools/cacplan/htb.c tools/cacplan/htb.h \
	tools/cacplan/main.c \
	tools/cacplan/match.c \
	tools/cacplan/network.c tools/cacplan/network.h \
	tools/cacplan/network_report.c \
	tools/cacplan/path.c \
	tools/cacplan/plot.c tools/cacplan/plot.h \
	tools/cacplan/queue.c tools/cacplan/queue.h \
	tools/cacplan/queue_curve.c \
	tools/cacplan/queue_report.c \
	tools/cacplan/replay.c tools/cacplan/replay.h \
	tools/cacplan/scenario.c tools/cacplan/scenario.h \
	tools/cacplan/estimate.c tools/cacplan/estimate.h \
	tools/cacplan/simulate.c \
	tools/cacplan/size.c \
	tools/cacplan/streams.c tools/cacplan/streams.h \
	tools/cacplan/tc.c
tools_cacplan_cacplan_LDADD = $(READING_LIBS) lib/libfit.a lib/libsolve.a lib/libadmit.a lib/libsimulator.a $(CONFIG_LIBS)
