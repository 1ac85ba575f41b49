noinst_LIBRARIES += lib/libsolve.a

lib_libsolve_a_SOURCES = \
	lib/solve/asymptote.c lib/solve/asymptote.h \
	lib/solve/fluid.c lib/solve/fluid.h \
	lib/solve/fluid_modes.c lib/solve/fluid_modes.h \
	lib/solve/fluid_slab.c lib/solve/fluid_slab.h \
	lib/solve/fluid_spectrum.c lib/solve/fluid_spectrum.h \
	lib/solve/fluid_strata.c lib/solve/fluid_strata.h \
	lib/solve/fluid_weave.c \
	lib/solve/periodic.c lib/solve/periodic.h \
	lib/solve/periodic_constant.c \
	lib/solve/periodic_ndd1.c lib/solve/periodic_ndd1.h \
	lib/solve/mmpp.c lib/solve/mmpp.h lib/solve/mmpp_boundary.c lib/solve/mmpp_geometric.c \
	lib/solve/mmpp_lattice.c lib/solve/mmpp_modes.c lib/solve/mmpp_modes.h lib/solve/mmpp_pade.c \
	lib/solve/mmpp_reduction.c lib/solve/mmpp_reduction.h lib/solve/mmpp_slope.c \
	lib/solve/mmpp_split.c lib/solve/mmpp_proxy.c lib/solve/poisson.h \
	lib/solve/match.c lib/solve/match.h \
	lib/solve/product.c lib/solve/product.h \
	lib/solve/rates.c lib/solve/rates.h \
	lib/solve/slots.c lib/solve/slots.h \
	lib/solve/slotted.c lib/solve/slotted.h lib/solve/slotted_aligned.c lib/solve/slotted_phased.c \
	lib/solve/standin.c lib/solve/standin.h \
	lib/solve/walk.c lib/solve/walk.h \
	lib/solve/solvers.c lib/solve/solvers.h \
	lib/solve/solver.h
