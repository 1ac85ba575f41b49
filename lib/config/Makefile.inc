lib_libconfig_a_SOURCES = lib/config/config.h
