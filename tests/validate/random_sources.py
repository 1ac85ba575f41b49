#!/usr/bin/python3
"""Fills random links through cacd with streams of random rates and sources, and simulates each.

Sources have a Zipf popularity. Runs the programs in $CACD_BUILD. Exits with 1 if any mix is
significantly above its target.
"""
import argparse
import collections
import contextlib
import itertools
import random
import sys
import tempfile
from pathlib import Path

import random_mixes
from random_mixes import HEADINGS, Trial, as_yaml, between, cacplan, simulate, summary
from scaled_rooms import has_slots, in_copies

from programs import Daemon  # random_mixes has put it on the path
from wire import Stream

EVENTS = 1_000_000
REFUSALS = 40  # end the filling; streams that still fit are taken until then


@contextlib.contextmanager
def running(config):
    """A new cacd with that text for its configuration."""
    with tempfile.TemporaryDirectory(prefix="cacd-", dir="/tmp") as folder:
        daemon = Daemon(Path(folder), config).start()
        try:
            yield daemon
        finally:
            daemon.stop()


def fill(daemon, streams, named=True):
    """Returns the streams that were admitted. Unless `named`, cacd is not told their sources."""
    admitted, refusals = [], 0
    with daemon.connect() as client:
        for stream in streams:
            reply = client.reserve(str(len(admitted)),
                                   [stream if named else stream._replace(source="")])
            if reply.ok:
                admitted.append(stream)
            elif reply.refusal and (refusals := refusals + 1) == REFUSALS:
                return admitted


def zipf(rng, n, exponent=1):
    """Endless ranks from 0 to n - 1."""
    weights = list(itertools.accumulate((rank + 1) ** -exponent for rank in range(n)))
    while True:
        yield rng.choices(range(n), cum_weights=weights)[0]


def is_fluid(model):
    return not any("packet" in part for part in model.get("parts", [model]))


def draw(seed):
    """A link of random_mixes, with classes a tenth as large. Also returns each one's rates."""
    rng = random.Random(f"sources {seed}")
    regime, config = random_mixes.draw(seed)
    classes, link = config["classes"], config["links"]["link"]
    for name in classes:
        classes[name] = in_copies(classes[name], 0.1)
    rates = {}
    with tempfile.TemporaryDirectory(prefix="cacd-") as folder:
        path = Path(folder) / "mix.yaml"
        path.write_text(as_yaml(config))
        for name, model in classes.items():
            mean = cacplan("capacity", "-c", path, "link", name, "--json", status=0).json()["mean"]
            least, most = int(mean / 3), int(mean * (1 if has_slots(model) else 3))
            model["scalable"] = {"min": f"{least}bit/s", "max": f"{most}bit/s"}
            rates[name] = [int(between(rng, least + 1, most)) for _ in range(3)]
    link["policy"] = rng.choice(["additive", "many-sources", "many-sources"])
    link["overflow"] = max(link["overflow"], 1e-3)  # so that a short simulation can tell
    link["multicast"] = rng.random() < 0.2
    link["overhead"] = rng.choice(["0B", "0B", "4B"])
    return regime, config, rates


def requests(rng, classes, rates):
    """A third have no source.

    The viewers of a fluid source differ in their rates. Sources of packets have their class's first
    rate, because their steps are slow to price.
    """
    sources = rng.choices(list(classes), k=round(between(rng, 5, 300)))
    for rank in zipf(rng, len(sources), rng.uniform(0.6, 1.2)):
        name, alone = sources[rank], rng.random() < 1 / 3
        rate = rng.choice(rates[name]) if alone or is_fluid(classes[name]) else rates[name][0]
        yield Stream(name, ["link"], 1, rate, "" if alone else f"channel-{rank}")


def operands(streams, multicast):
    """Fluid copies at several rates send just what as many at their average do."""
    sources = collections.defaultdict(list)
    for i, stream in enumerate(streams):
        sources[stream.cls, stream.source or i].append(stream.rate)
    sizes = collections.Counter()
    for (name, _), rates in sources.items():
        rates = set(rates) if multicast else rates
        sizes[name, len(rates), round(sum(rates) / len(rates))] += 1
    return [f"{name}={count}x{copies}:{rate}bit/s" for (name, copies, rate), count in sizes.items()]


def trial(seed, named=True, events=EVENTS, runs=3):
    """Simulates afresh, four times as long, until the mix is within its target."""
    regime, config, rates = draw(seed)
    with running(as_yaml(config)) as daemon:
        streams = fill(daemon, requests(random.Random(seed), config["classes"], rates), named)
        mix = operands(streams, config["links"]["link"]["multicast"]) or [f"{min(rates)}=0"]
        for run in range(runs):
            answer = simulate(daemon.config, ["link", *mix, "--seed", 100 * seed + run,
                                              "--events", events * 4 ** run, "--threads", 1])
            if answer["verdict"] == "within" or not answer["stable"]:
                break
    sources = collections.Counter(stream.source for stream in streams if stream.source)
    counts = {"streams": len(streams), "sources": len(sources),
              "largest": max(sources.values(), default=0)}
    return Trial(seed, regime, counts, as_yaml(config), answer)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mixes", type=int, default=120)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first mix")
    parser.add_argument("--events", type=int, default=EVENTS, help="in the first run of a mix")
    parser.add_argument("--runs", type=int, default=3, help="of a mix, at most")
    parser.add_argument("--unnamed", action="store_true",
                        help="leave `source` out of the requests, which should fail")
    options = parser.parse_args()

    trials = []
    print(HEADINGS)
    for seed in range(options.first, options.first + options.mixes):
        trials.append(trial(seed, not options.unnamed, options.events, options.runs))
        print(trials[-1], flush=True)
    print(summary(trials))
    return int(any(result.above_target for result in trials))


if __name__ == "__main__":
    sys.exit(main())
