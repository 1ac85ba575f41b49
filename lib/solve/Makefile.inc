noinst_LIBRARIES += lib/libsolve.a

lib_libsolve_a_SOURCES = \
	lib/solve/common/answer.c lib/solve/common/answer.h \
	lib/solve/common/product.c lib/solve/common/product.h \
	lib/solve/common/rates.c lib/solve/common/rates.h \
	lib/solve/common/solver.h \
	lib/solve/fluid/band.c lib/solve/fluid/band.h \
	lib/solve/fluid/fluid.c lib/solve/fluid/fluid.h \
	lib/solve/fluid/kronecker.c lib/solve/fluid/kronecker.h \
	lib/solve/fluid/layers.c lib/solve/fluid/layers.h \
	lib/solve/fluid/modes.c lib/solve/fluid/modes.h \
	lib/solve/fluid/spectrum.c lib/solve/fluid/spectrum.h \
	lib/solve/general/coarse.c lib/solve/general/coarse.h \
	lib/solve/general/hybrid.c lib/solve/general/hybrid.h \
	lib/solve/general/many_sources.c lib/solve/general/many_sources.h \
	lib/solve/general/saddle.c lib/solve/general/saddle.h \
	lib/solve/matching/match.c lib/solve/matching/match.h \
	lib/solve/matching/substitute.c lib/solve/matching/substitute.h \
	lib/solve/periodic/ndd1.c lib/solve/periodic/ndd1.h \
	lib/solve/periodic/periodic.c lib/solve/periodic/periodic.h \
	lib/solve/poisson/cyclic_reduction.c lib/solve/poisson/cyclic_reduction.h \
	lib/solve/poisson/geometric.c \
	lib/solve/poisson/lattice.c lib/solve/poisson/lattice.h \
	lib/solve/poisson/mmpp.c lib/solve/poisson/mmpp.h \
	lib/solve/poisson/modes.c lib/solve/poisson/modes.h \
	lib/solve/poisson/modes_boundary.c \
	lib/solve/poisson/modes_split.c \
	lib/solve/poisson/pade.c \
	lib/solve/poisson/poisson.h \
	lib/solve/poisson/slope.c \
	lib/solve/slotted/slots.c lib/solve/slotted/slots.h \
	lib/solve/slotted/slotted.c lib/solve/slotted/slotted.h \
	lib/solve/slotted/walk.c lib/solve/slotted/walk.h \
	lib/solve/solvers.c lib/solve/solvers.h
