bin_PROGRAMS += tools/cacplan/cacplan

tools_cacplan_cacplan_SOURCES = \
	tools/cacplan/capacity.c \
	tools/cacplan/commands.h \
	tools/cacplan/main.c \
	tools/cacplan/plot.c tools/cacplan/plot.h \
	tools/cacplan/region.c tools/cacplan/region.h \
	tools/cacplan/scenario.c tools/cacplan/scenario.h \
	tools/cacplan/simulate.c \
	tools/cacplan/size.c
tools_cacplan_cacplan_LDADD = tools/cli/libcli.a lib/libadmit.a lib/libqueue.a $(CONFIG_LIBS)
