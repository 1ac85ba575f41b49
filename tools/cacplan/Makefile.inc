bin_PROGRAMS += tools/cacplan/cacplan

tools_cacplan_cacplan_SOURCES = \
	tools/cacplan/capacity.c \
	tools/cacplan/commands.h \
	tools/cacplan/main.c \
	tools/cacplan/scenario.c tools/cacplan/scenario.h
tools_cacplan_cacplan_LDADD = tools/cli/libcli.a lib/libadmit.a $(CONFIG_LIBS)
