# An example only: installing never touches the file that a running daemon reads.
examplesdir = $(docdir)/examples
dist_examples_DATA = etc/cacd.yaml
