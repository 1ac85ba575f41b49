bin_PROGRAMS += tools/cacprobe/cacprobe

tools_cacprobe_cacprobe_SOURCES = \
	tools/cacprobe/capture.c \
	tools/cacprobe/counters.c \
	tools/cacprobe/interface.c tools/cacprobe/interface.h \
	tools/cacprobe/log.c tools/cacprobe/log.h \
	tools/cacprobe/main.c \
	tools/cacprobe/measurement.c tools/cacprobe/measurement.h \
	tools/cacprobe/replay.c \
	tools/cacprobe/send_queue.c tools/cacprobe/send_queue.h \
	tools/cacprobe/sender.c tools/cacprobe/sender.h \
	tools/cacprobe/settings.c tools/cacprobe/settings.h
# Only the random numbers come from libsimulator, so BLAS is not needed.
tools_cacprobe_cacprobe_LDADD = $(CLIENT_LIBS) lib/libsimulator.a $(READING_LIBS)
