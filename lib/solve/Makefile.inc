noinst_LIBRARIES += lib/libsolve.a

lib_libsolve_a_SOURCES = \
	lib/solve/solver.h
