#!/usr/bin/python3
"""Checks cacplan queue with no options, on seeded random mixes, against an independent answer.

usage: default_queues.py FAMILY [FIRST_SEED [MIXES [EVENTS]]]     with the programs of $CACD_BUILD

Every mix must get its overflow, loss and mean wait within 10 s of processor time, each within a
factor of 2 of the reference wherever that resolves it. The reference is cacplan simulate with
EVENTS events, or for the family "rare" the exact fluid solver, which reaches overflows that no
simulation sees.
"""
import json
import math
import os
import random
import statistics
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))

from programs import cacplan  # noqa: E402

FIGURES = ("overflow", "loss", "mean_wait")
SECONDS, FACTOR = 10, 2
PACKETS = (64, 128, 214, 576, 1000, 1200, 1500, 9000)
Json = dict[str, Any]


class Source(NamedTuple):
    model: Json
    mean: float
    variance: float  # of its rate


class Mix(NamedTuple):
    classes: Json
    counts: dict[str, int]
    capacity: float
    buffer: float


def between(draw: random.Random, low: float, high: float) -> float:
    return math.exp(draw.uniform(math.log(low), math.log(high)))


def onoff(draw: random.Random, peak: float) -> Source:
    on, active = between(draw, 0.01, 2), between(draw, 0.05, 0.6)
    on_time: Any = draw.choice([f"{on}s"] * 3 + [{"mean": f"{on}s", "m2": 4.5, "m3": 41}])
    return Source({"model": "onoff", "peak": f"{peak}bit/s", "on_time": on_time,
                   "off_time": f"{on / active - on}s"},
                  peak * active, peak**2 * active * (1 - active))


def video(draw: random.Random, peak: float) -> Source:
    """Three rates, of which the middle one lies between the others."""
    rates = [peak * draw.uniform(0.1, 0.3), peak * draw.uniform(0.35, 0.7), peak]
    up, down, higher, lower = (between(draw, 0.3, 3) * k for k in (1, 1, 0.5, 2))
    weights = [1, up / down, up / down * higher / lower]
    mean, square = (sum(w * r**k for w, r in zip(weights, rates)) / sum(weights) for k in (1, 2))
    return Source({"model": "markov", "rates": [f"{r}bit/s" for r in rates],
                   "transitions": [[0, up, 0], [down, 0, higher], [0, lower, 0]]},
                  mean, square - mean**2)


def constant(_: random.Random, peak: float) -> Source:
    return Source({"model": "constant", "rate": f"{peak}bit/s"}, peak, 0)


def in_packets(source: Source, arrivals: str, packet: int) -> Source:
    keys = {} if arrivals == "fluid" else {"arrivals": arrivals, "packet": f"{packet}B"}
    return source._replace(model={**source.model, **keys})


def slotted(draw: random.Random, peak: float, packet: int) -> Source:
    quiet, busy = draw.uniform(0, 0.2), draw.uniform(0.5, 1)
    rise, fall = between(draw, 0.002, 0.1), between(draw, 0.01, 0.2)
    active = rise / (rise + fall)
    return Source({"model": "bernoulli", "slot": f"{8 * packet / peak}s", "packet": f"{packet}B",
                   "probabilities": [quiet, busy],
                   "transitions": [[1 - rise, rise], [fall, 1 - fall]]},
                  peak * (quiet + active * (busy - quiet)),
                  (peak * (busy - quiet))**2 * active * (1 - active))


def any_source(draw: random.Random, peak: float, packet: int) -> Source:
    if draw.random() < 0.08:
        return slotted(draw, peak, packet)
    source = draw.choice([onoff, onoff, onoff, video, constant])(draw, peak)
    return in_packets(source, draw.choice(["fluid", "periodic", "periodic", "poisson", "poisson"]),
                      packet)


def fill(draw: random.Random, capacity: float, sources: list[Source], deviations: float) -> Mix:
    """Takes as many of each as leave so many standard deviations of the rate spare."""
    weights = [between(draw, 1, 5) / source.mean for source in sources]
    mean = sum(w * s.mean for w, s in zip(weights, sources))
    spread = deviations * math.sqrt(sum(w * s.variance for w, s in zip(weights, sources)))
    scale = ((math.sqrt(spread**2 + 4 * mean * capacity) - spread) / (2 * mean))**2
    scale *= draw.uniform(0.97, 1)
    return Mix({f"c{i}": source.model for i, source in enumerate(sources)},
               {f"c{i}": max(round(scale * w), 1) for i, w in enumerate(weights)},
               capacity, max(capacity * between(draw, 1e-4, 0.1), 8 * 20_000))


def unlike(draw: random.Random) -> Mix:
    """Three to five classes with unlike packets, from 10 Mbit/s to 10 Gbit/s; some overload."""
    capacity = between(draw, 1e7, 1e10)
    sources = [any_source(draw, between(draw, 3e4, min(capacity / 5, 1e8)), packet)
               for packet in draw.sample(PACKETS, draw.randint(3, 5))]
    return fill(draw, capacity, sources, draw.uniform(-0.5, 4.5))


def alike(draw: random.Random) -> Mix:
    """One or two classes that arrive in one way, for which there is often an analysis."""
    peak, packet = between(draw, 3e4, 3e6), draw.choice(PACKETS[:-1])
    arrivals = draw.choice(["periodic", "periodic", "poisson", "bernoulli"])
    sources = [slotted(draw, peak, packet) if arrivals == "bernoulli"
               else in_packets(onoff(draw, peak), arrivals, packet)
               for _ in range(draw.choice([1, 1, 2]))]
    mix = fill(draw, peak * round(between(draw, 2, 300)), sources, draw.uniform(-0.3, 3.5))
    return mix._replace(buffer=8 * packet * between(draw, 3, 500))


def rare(draw: random.Random) -> Mix:
    """Two fluid classes that are few enough to solve exactly."""
    while True:
        sources = [draw.choice([onoff, onoff, video])(draw, between(draw, 3e5, 5e6))
                   for _ in range(2)]
        mix = fill(draw, between(draw, 1e7, 1e8), sources, draw.uniform(3, 7))
        states = math.prod(
            n + 1 if isinstance(model.get("on_time"), str) else math.comb(n + 2, 2)
            for model, n in zip(mix.classes.values(), mix.counts.values()))
        if states < 1500:
            return mix._replace(buffer=mix.capacity * between(draw, 1e-3, 0.3))


FAMILIES: dict[str, Callable[[random.Random], Mix]] = {
    "unlike": unlike, "alike": alike, "rare": rare}


def ask(command: str, mix: Mix, *options: object) -> Json:
    link = {"capacity": f"{mix.capacity}bit/s", "buffer": f"{mix.buffer}bit", "overflow": 1e-6}
    answer: Json = cacplan(command, "-c", "/dev/stdin", "a", "--json", *options,
                           *(f"{name}={count}" for name, count in mix.counts.items()), status=0,
                           input=json.dumps({"classes": mix.classes, "links": {"a": link}})).json()
    return answer


def resolved(mix: Mix, events: int) -> Json:
    """The figures that a simulation knows to about a third. Two seeds must agree on each."""
    runs = [ask("simulate", mix, "--events", events // 2, "--seed", seed, "--precision", 0.03,
                "--threads", 1) for seed in (101, 102)]
    seen = all(run["interval"][1] < 3 * run["interval"][0] for run in runs)
    known = {}
    for figure in FIGURES:
        low, high = sorted(run[figure] or 0 for run in runs)
        if (seen or figure == "mean_wait") and high < 1.5 * low and runs[0]["settled"]:
            known[figure] = (low + high) / 2
    return known


def exact(mix: Mix) -> Json:
    answer = ask("queue", mix, "--method", "fluid")
    return {figure: answer[figure] for figure in FIGURES if answer["overflow"] > 1e-12}


def processor_time() -> float:
    return os.times().children_user + os.times().children_system


def main(family: str, first: int = 0, mixes: int = 30, events: int = 400_000_000) -> int:
    ratios: dict[str, list[float]] = {figure: [] for figure in FIGURES}
    longest, failures = 0.0, 0
    for seed in range(first, first + mixes):
        mix = FAMILIES[family](random.Random(seed))
        start = processor_time()
        found = ask("queue", mix, *(["--method", "hybrid"] if family == "rare" else []))
        seconds = processor_time() - start
        reference = exact(mix) if family == "rare" else resolved(mix, events)
        own = {figure: (found[figure] or 0) / value for figure, value in reference.items()}
        failed = (seconds > SECONDS or any(not 1 / FACTOR <= r <= FACTOR for r in own.values())
                  or any(found[figure] is None for figure in FIGURES[:2 + found["stable"]]))
        print(f"{seed:5} {mix.capacity / 1e6:6.0f} Mbit/s {sum(mix.counts.values()):7} connections"
              f" load {found['load']:.3f} {found['method']:16} {seconds:4.1f} s"
              f" overflow {found['overflow']:7.1e}",
              *(f"{own[figure]:5.2f}" if figure in own else "    -" for figure in FIGURES),
              "FAILED" * failed, flush=True)
        for figure, ratio in own.items():
            ratios[figure].append(ratio)
        longest, failures = max(longest, seconds), failures + failed
    for figure, values in ratios.items():
        if values:
            print(f"{figure} over the reference, {len(values)} mixes: {min(values):.2f} to "
                  f"{max(values):.2f}, median {statistics.median(values):.2f}")
    print(f"longest {longest:.1f} s; {failures} of {mixes} mixes failed")
    return failures > 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], *map(int, sys.argv[2:])) if sys.argv[1:2] and sys.argv[1] in FAMILIES
             else f"{__doc__}FAMILY is one of {', '.join(FAMILIES)}")
