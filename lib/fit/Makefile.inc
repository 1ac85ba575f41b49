noinst_LIBRARIES += lib/libfit.a

lib_libfit_a_SOURCES = \
	lib/fit/cumulant.c lib/fit/cumulant.h \
	lib/fit/fit.c lib/fit/fit.h \
	lib/fit/judge.c lib/fit/judge.h \
	lib/fit/layers.c lib/fit/layers.h \
	lib/fit/live.c lib/fit/live.h \
	lib/fit/nnls.c lib/fit/nnls.h \
	lib/fit/scales.c lib/fit/scales.h \
	lib/fit/series.h
