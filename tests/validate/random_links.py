#!/usr/bin/python3
"""Fills random links of two to four queues until they refuse, and simulates each.

It also finds by simulation how many connections of the class that was filled last the link could
have carried. Runs the cacplan in $CACD_BUILD. Exits with 1 if a queue is significantly above its
target.
"""
import argparse
import itertools
import math
import random
import statistics
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from random_mixes import as_yaml, between, cacplan, operands, rate, simulate, size, time

EVENTS = 1_500_000
KINDS = ["poisson", "fluid", "poisson", "periodic"]  # of the class that is filled last, by seed
LEAST_ROOM = 15  # a smaller one is not compared with its limit

# The priority of each queue. One in brackets is always full.
LAYOUTS = ["1 2", "1 (2)", "1 (1)", "1 1", "1 2 3", "1 2 (3)", "1 2 (2)", "1 2 2", "1 1 (1)",
           "1 1 2", "1 2 2 (2)", "1 2 3 (3)", "1 2 2 (3)", "1 2 3 4"]


def source(rng, kind, peak, burst, packet):
    """On/off, or one time in five a constant rate of packets."""
    activity = rng.uniform(0.2, 0.6)
    packets = {} if kind == "fluid" else {"arrivals": kind, "packet": size(packet)}
    if packets and rng.random() < 0.2:
        return {"model": "constant", "rate": rate(peak * activity), **packets}
    return {"model": "onoff", "peak": rate(peak), "mean": rate(peak * activity),
            "burst": size(burst), **packets}


def draw(seed):
    """Returns the layout, a configuration with the link `link`, and the order of filling."""
    rng = random.Random(f"link {seed}")
    layout = rng.choice(LAYOUTS).split()
    capacity, mtu = between(rng, 2e6, 1e9), 12_000
    weights = [rng.randint(1, 4) for _ in layout]
    last = rng.choice([i for i, word in enumerate(layout) if word.isdigit()])
    classes, queues = {}, {}
    for i, word in enumerate(layout):
        priority = int(word.strip("()"))
        queues[f"q{i}"] = {"priority": priority, "weight": weights[i]}
        if not word.isdigit():
            continue
        share = weights[i] / sum(w for w, other in zip(weights, layout) if str(priority) in other)
        held = mtu * between(rng, 5, 25) * priority  # what the queue sends within its wait
        classes[f"c{i}"] = source(
            rng, KINDS[seed % len(KINDS)] if i == last else rng.choice(KINDS[1:]),
            peak=share * capacity / between(rng, 12, 100), burst=held * between(rng, 0.1, 2),
            packet=mtu * between(rng, 0.25, 1))
        queues[f"q{i}"].update(buffer=time(held / share / capacity), classes=[f"c{i}"],
                               overflow=float(f"{between(rng, 1e-3, 4e-3):.2g}"))
    link = {"capacity": rate(capacity), "mtu": size(mtu), "queues": queues,
            "overhead": rng.choice(["0B", "0B", "58B"])}
    order = sorted(classes, key=lambda name: name == f"c{last}")
    return " ".join(layout), {"classes": classes, "links": {"link": link}}, order


def room(path, name, counts):
    held = [word for load in operands(counts) for word in ("--with", load)]
    return cacplan("capacity", "-c", path, "link", name, *held, "--json", status=0).json()["room"]


def ratio(entry):
    return (entry["overflow"] or 0) / entry["overflow_target"]


def entries(answer):
    return answer["queues"] + [path for path in answer["paths"] if len(path["links"]) > 1]


def judge(path, words, seed, events, runs=3):
    """Returns the answer, and whether two runs in a row found something above its target.

    It simulates afresh, three times as long, while an overflow is measured above its target.
    """
    suspect = False
    for run in itertools.count():
        answer = simulate(path, [*words, "--seed", 100 * seed + run, "--events", events * 3 ** run,
                                 "--threads", 1])
        above = any(entry["verdict"] == "above" for entry in entries(answer))
        if max(map(ratio, entries(answer))) <= 1 or (suspect if above else run + 1 >= runs):
            return answer, above
        suspect = above


def limit(path, counts, name, seed, events):
    """The most connections of the class with every queue within its target, by bisection."""
    def excess(n):
        words = ["link", *operands({**counts, name: n}), "--seed", seed, "--events", events]
        answer = simulate(path, [*words, "--threads", 1, "--precision", 0.2])
        return max(map(ratio, answer["queues"])) > 1

    low, step = counts[name], max(1, round(0.04 * counts[name]))
    while not excess(low + step):
        low, step = low + step, 2 * step
    high = low + step
    while high - low > max(1, 0.01 * low):
        middle = (low + high) // 2
        low, high = (low, middle) if excess(middle) else (middle, high)
    return (low + high - 1) / 2


@dataclass
class Trial:
    seed: int
    layout: str
    kind: str
    counts: dict
    room: int
    limit: float
    answer: dict
    above_target: bool

    @property
    def ratio(self):
        return max(map(ratio, self.answer["queues"]))

    @property
    def has_peers(self):
        """Whether two reserved queues have one priority."""
        reserved = [word for word in self.layout.split() if word.isdigit()]
        return len(set(reserved)) < len(reserved)

    def __str__(self):
        return (f"{self.seed:5} {self.layout:10} {self.kind:8} {self.room:5} {self.limit:7.1f} "
                f"{self.room / self.limit:6.1%} {self.ratio:6.3f} "
                f"{'ABOVE ' if self.above_target else ''}{' '.join(operands(self.counts))}")


def trial(seed, events=EVENTS, find_limit=True):
    layout, config, order = draw(seed)
    rng = random.Random(f"shares {seed}")
    counts, last, most = dict.fromkeys(order, 0), order[-1], math.nan
    with tempfile.TemporaryDirectory(prefix="cacd-") as folder:
        path = Path(folder) / "link.yaml"
        path.write_text(as_yaml(config))
        for name in order:
            share = 1 if name == last else rng.uniform(0.15, 0.6)
            counts[name] = round(room(path, name, counts) * share)
        own = counts[last]
        if find_limit and own >= LEAST_ROOM:
            most = limit(path, counts, last, seed, events)
        for name in order:
            counts[name] += room(path, name, counts)
        answer, above = judge(path, ["link", *operands(counts)], seed, events)
    return Trial(seed, layout, KINDS[seed % len(KINDS)], counts, own, most, answer, above)


def summary(trials):
    verdicts = [queue["verdict"] for t in trials for queue in t.answer["queues"]]
    lines = [f"{len(trials)} links: {sum(t.above_target for t in trials)} significantly above "
             f"target; the highest overflow is {max(t.ratio for t in trials):.3g} times its target",
             "Queues: " + ", ".join(f"{verdicts.count(v)} {v}" for v in sorted(set(verdicts)))]
    for kind, peers in itertools.product(sorted(set(KINDS)), (False, True)):
        shares = [t.room / t.limit for t in trials
                  if (t.kind, t.has_peers) == (kind, peers) and not math.isnan(t.limit)]
        if shares:
            lines.append(f"{kind}, {'with' if peers else 'no'} reserved peers: {len(shares)} "
                         f"rooms, least {min(shares):.1%}, mean {statistics.mean(shares):.1%}")
    return "\n".join(lines)


def run_all(one_trial, seeds):
    """Two at a time. Prints each in turn, and returns them all."""
    trials = []
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(one_trial, seeds):
            print(result, flush=True)
            trials.append(result)
    return trials


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=64)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first link")
    parser.add_argument("--events", type=int, default=EVENTS, help="in one run")
    parser.add_argument("--show", action="store_true", help="only print the first link's file")
    options = parser.parse_args()

    if options.show:
        print(as_yaml(draw(options.first)[1]), end="")
        return 0
    print(" SEED PRIORITIES LAST      ROOM   LIMIT  SHARE  RATIO MIX")
    trials = run_all(lambda seed: trial(seed, options.events),
                     range(options.first, options.first + options.links))
    print(summary(trials))
    return int(any(result.above_target for result in trials))


if __name__ == "__main__":
    sys.exit(main())
