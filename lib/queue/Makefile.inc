noinst_LIBRARIES += lib/libqueue.a

lib_libqueue_a_SOURCES = \
	lib/queue/calendar.c lib/queue/calendar.h \
	lib/queue/census.c lib/queue/census.h \
	lib/queue/copies.c lib/queue/copies.h \
	lib/queue/fifo.c lib/queue/fifo.h \
	lib/queue/group.c lib/queue/group.h \
	lib/queue/profile.c lib/queue/profile.h \
	lib/queue/random.c lib/queue/random.h \
	lib/queue/replay.c lib/queue/replay.h \
	lib/queue/replication.c lib/queue/replication.h \
	lib/queue/sample.c lib/queue/sample.h \
	lib/queue/simulation.c lib/queue/simulation.h \
	lib/queue/step.h \
	lib/queue/traffic.c lib/queue/traffic.h \
	lib/queue/workers.c lib/queue/workers.h
