include tests/unit/Makefile.inc
