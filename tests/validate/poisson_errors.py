#!/usr/bin/python3
"""Measures the error of each Padé order, and of the slope, against the matrix-geometric method.

Runs the cacplan in $CACD_BUILD, on random mixes of Poisson on/off sources.
"""
import argparse
import json
import math
import random
import statistics

import numpy
from exact_queues import cacplan, onoff

PACKET = 1000
CAPACITY = 1e6
FIGURES = ["overflow", "loss", "mean_wait"]


def plan(command, classes, capacity, buffer, *options, status=0, **counts):
    """The JSON answer, or the message of a refusal. Rates are in bit/s and sizes in bits."""
    link = {"capacity": f"{capacity}bit/s", "buffer": f"{buffer}bit", "overflow": 1e-3}
    done = cacplan(command, "-c", "/dev/stdin", "a", *(f"{c}={n}" for c, n in counts.items()),
                   "--json", *options, status=status,
                   input=json.dumps({"classes": classes, "links": {"a": link}}))
    return done.stderr if done.returncode else done.json()


def embedded_loss(generator, rates, places, width=20):
    """The loss in MMPP/D/1 with room for `places` packets, from the chain at departures.

    Time is in service times. The levels are eliminated from the top, `width` at a time.
    """
    n, arrive = len(rates), numpy.diag(rates)
    counting = (numpy.kron(numpy.eye(width + 1), generator - arrive)
                + numpy.kron(numpy.eye(width + 1, k=1), arrive))
    counting[-n:, -n:] += arrive
    step = sum(numpy.linalg.matrix_power(counting / 64, k) / math.factorial(k) for k in range(12))
    counts = numpy.linalg.matrix_power(step, 64)[:n]

    size = width * n
    band = numpy.zeros((size, 3 * size))
    for level in range(width):
        start = size + (level - 1) * n
        band[level * n:(level + 1) * n, start:start + size + n] = counts
    down, same, up = numpy.hsplit(band, 3)
    censored, departures = same.copy(), numpy.ones(size)
    censored[:, -n:] += sum(numpy.hsplit(up, width))
    for _ in range(places // width - 1):
        passage = numpy.linalg.solve(numpy.eye(size) - censored,
                                     numpy.column_stack([down[:, -n:], departures]))
        departures = 1 + up @ passage[:, n]
        censored = same.copy()
        censored[:, -n:] += up @ (passage[:, :n] / passage[:, :n].sum(axis=1, keepdims=True))

    # A departure that leaves none is followed by a wait, and then by what follows one left.
    wait = numpy.linalg.inv(arrive - generator)
    censored[:n] = wait @ arrive @ censored[n:2 * n]
    departures[:n] = wait @ arrive @ departures[n:2 * n]
    visits = stationary(censored - numpy.eye(size))
    idle = visits[:n] @ wait.sum(axis=1) / (visits @ departures)
    return 1 - 1 / (1 + idle) / (stationary(generator) @ rates)


def stationary(generator):
    system = generator.copy()
    system[:, 0] = 1
    return numpy.linalg.inv(system)[0]


def random_mix(seed, buffers, sizes=(f"{PACKET}bit",)):
    """Classes, counts and a buffer of between `buffers` packets, at a load from 0.3 to 0.95."""
    dice = random.Random(seed)
    names = "ab"[:dice.randint(1, 2)]
    counts = {name: dice.randint(1, 20 if len(names) == 1 else 4) for name in names}
    classes, mean = {}, dice.uniform(0.3, 0.95) * CAPACITY / len(names)
    for name, count in counts.items():
        activity, burst = dice.uniform(0.2, 0.7), 10 ** dice.uniform(0, 2) * PACKET
        peak = mean / count / activity
        classes[name] = onoff(peak, burst / peak, burst / peak * (1 / activity - 1),
                              arrivals="poisson", packet=dice.choice(sizes))
    return classes, counts, round(PACKET * math.exp(dice.uniform(*map(math.log, buffers))))


def compare_sizes(events):
    """MMPP/G/1 against the simulator, for each way of finding its loss."""
    sizes = [{"size": "64B", "share": 0.6}, {"size": "1500B", "share": 0.4}]
    classes = {"data": onoff(320e3, 0.353, 0.65, arrivals="poisson", packet=sizes),
               "voice": onoff(64e3, 0.353, 0.65, arrivals="poisson", packet="200B")}
    print("Several sizes: solved / simulated")
    for data, voice, buffer in [(10, 0, 5), (30, 0, 5), (60, 0, 10), (107, 0, 20), (400, 0, 5),
                                (4, 15, 10), (6, 30, 20)]:
        mix = classes, (5 * data + voice) * 28e3, buffer * 12000
        found = plan("queue", *mix, data=data, voice=voice)
        seen = plan("simulate", *mix, "--events", events, "--precision", 0, data=data, voice=voice)
        ratios = "  ".join(f"{figure} {found[figure] / seen[figure]:.3f}" for figure in FIGURES)
        print(f"{data:3} + {voice:2} sources, {buffer:2} packets  {ratios}  {found['remark']}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mixes", type=int, default=60)
    parser.add_argument("--events", type=int, default=40_000_000, help="of each simulation")
    options = parser.parse_args()

    ways = [("--pade", f"{n},{m}") for n, m in [(8, 8), (5, 5), (3, 3), (2, 2), (2, 1), (1, 1)]]
    for buffers in (1, 5), (5, 100):
        print(f"Buffers of {buffers[0]} to {buffers[1]} packets: median and worst relative error")
        mixes = [random_mix(seed, buffers) for seed in range(options.mixes)]
        exact = [plan("queue", c, CAPACITY, b, "--method", "matrix-geometric", **n)
                 for c, n, b in mixes]
        for way in [("--method", "pade", *way) for way in ways] + [("--method", "slope")]:
            pairs = [(plan("queue", c, CAPACITY, b, *way, status=None, **n), right)
                     for (c, n, b), right in zip(mixes, exact) if right["overflow"] > 1e-12]
            solved = [(found, right) for found, right in pairs if isinstance(found, dict)]
            print(f"{way[-1]:6} refused {len(pairs) - len(solved)} of {len(pairs)}", end="")
            for figure in FIGURES if way[-1] != "slope" else FIGURES[::2]:
                errors = [abs(found[figure] / right[figure] - 1) for found, right in solved]
                print(f"  {figure} {statistics.median(errors):.0e} {max(errors):.0e}", end="")
            print(flush=True)
    compare_sizes(options.events)


if __name__ == "__main__":
    main()
