# Examples only: the file that a running daemon reads starts as packaging/cacd.yaml.
examplesdir = $(docdir)/examples
dist_examples_DATA = etc/cacd.yaml etc/grafana-dashboard.json etc/prometheus-rules.yaml

EXTRA_DIST += etc/examples/backbone/controller.py etc/examples/backbone/islands.gml \
	etc/examples/backbone/topology.py etc/examples/kamailio/admission.py \
	etc/examples/kamailio/cacd.yaml etc/examples/kamailio/kamailio.cfg
