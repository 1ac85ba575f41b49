noinst_LIBRARIES += lib/libfit.a

lib_libfit_a_SOURCES = \
	lib/fit/cumulant.c lib/fit/cumulant.h \
	lib/fit/filter.c lib/fit/filter.h \
	lib/fit/fit.c lib/fit/fit.h \
	lib/fit/idc.c lib/fit/idc.h \
	lib/fit/judge.c lib/fit/judge.h \
	lib/fit/layers.c lib/fit/layers.h \
	lib/fit/live.c lib/fit/live.h \
	lib/fit/marginal.c lib/fit/marginal.h \
	lib/fit/moment.c \
	lib/fit/multiscale.c \
	lib/fit/nnls.c lib/fit/nnls.h \
	lib/fit/onoff.c \
	lib/fit/pdf.c \
	lib/fit/scales.c lib/fit/scales.h \
	lib/fit/series.h \
	lib/fit/wavelet.c lib/fit/wavelet.h
