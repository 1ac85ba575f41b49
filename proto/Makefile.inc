# The codec is built once and goes into both the daemon and libcac.
noinst_LTLIBRARIES = proto/libwire.la
proto_libwire_la_SOURCES = proto/wire.c proto/wire.h proto/protocol.c proto/protocol.h

pkgconfig_DATA = proto/libcac.pc
