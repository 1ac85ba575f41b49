noinst_LIBRARIES += lib/libsimulator.a

lib_libsimulator_a_SOURCES = \
	lib/simulator/calendar.c lib/simulator/calendar.h \
	lib/simulator/fifo.c lib/simulator/fifo.h \
	lib/simulator/group.c lib/simulator/group.h \
	lib/simulator/histogram.c lib/simulator/histogram.h \
	lib/simulator/network.c lib/simulator/network.h \
	lib/simulator/topology.c lib/simulator/topology.h \
	lib/simulator/profile.c lib/simulator/profile.h \
	lib/simulator/random.c lib/simulator/random.h \
	lib/simulator/replay.c lib/simulator/replay.h \
	lib/simulator/replication.c lib/simulator/replication.h \
	lib/simulator/sample.c lib/simulator/sample.h \
	lib/simulator/scheduler.c lib/simulator/scheduler.h \
	lib/simulator/simulation.c lib/simulator/simulation.h \
	lib/simulator/traffic.c lib/simulator/traffic.h \
	lib/simulator/transit.c lib/simulator/transit.h \
	lib/simulator/workers.c lib/simulator/workers.h
