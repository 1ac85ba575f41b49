"""Reads a daemon's metrics, with a parser that shares nothing with the writer."""
import contextlib
import http.client
import json
import re
import socket

from wire import PATIENCE

SAMPLE = re.compile(r"(\w+)(?:\{(.*)\})? (\S+)")
LABEL = re.compile(r'(\w+)="((?:[^"\\]|\\[\\"n])*)"(?:,|$)')


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def watched(start, config, server=None, **options):
    """Starts a daemon that serves metrics on its `port`. `config` is a dict or YAML."""
    port = free_port()
    server = {"metrics": f"127.0.0.1:{port}", **(server or {})}
    if isinstance(config, dict):
        config = "".join(f"{key}: {json.dumps(value)}\n" for key, value in config.items())
    daemon = start(f"server: {json.dumps(server)}\n{config}", **options)
    daemon.port = port
    return daemon


def get(port, path):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, PATIENCE)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


class Page:
    """page(NAME, LABEL VALUE...) is a sample, with the labels in the page's order."""

    def __init__(self, daemon):
        status, self.text = get(daemon.port, "/metrics")
        assert status == 200
        self.samples = {}
        for line in self.text.split("\n")[:-1]:
            if not line.startswith("#"):
                name, labels, value = SAMPLE.fullmatch(line).groups("")
                assert not LABEL.sub("", labels), line
                key = (name, *(json.loads(f'"{text}"') for _, text in LABEL.findall(labels)))
                assert key not in self.samples, line
                self.samples[key] = float(value)

    def __call__(self, name, *labels):
        return self.samples.get((f"cacd_{name}", *labels))

    def all(self, name):
        return {key[1:]: value for key, value in self.samples.items() if key[0] == f"cacd_{name}"}
