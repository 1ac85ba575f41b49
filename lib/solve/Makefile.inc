noinst_LIBRARIES += lib/libsolve.a

lib_libsolve_a_SOURCES = \
	lib/solve/product.c lib/solve/product.h \
	lib/solve/rates.c lib/solve/rates.h \
	lib/solve/solvers.c lib/solve/solvers.h \
	lib/solve/solver.h
