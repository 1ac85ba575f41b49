noinst_LIBRARIES += lib/libfit.a

lib_libfit_a_SOURCES = \
	lib/fit/fit.h \
	lib/fit/series.h
