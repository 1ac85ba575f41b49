#!/usr/bin/python3
"""Compares a method of cacplan queue with cacplan simulate, on seeded random mixes.

usage: random_queues.py FAMILY [CASES [EVENTS]]     with the programs of $CACD_BUILD
"""
import json
import math
import random
import sys
from collections import namedtuple
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))

from exact_limits import spread  # noqa: E402
from exact_queues import onoff, packets  # noqa: E402
from programs import cacplan  # noqa: E402

Mix = namedtuple("Mix", "classes counts capacity")


def run_queue(classes, capacity, buffer, *options, target=1e-6, status=0, **counts):
    """Classes as in the configuration, with each count by name; bit/s and bits."""
    link = {"capacity": f"{capacity}bit/s", "buffer": f"{buffer}bit", "overflow": target}
    config = json.dumps({"classes": classes, "links": {"a": link}})
    return cacplan("queue", "-c", "/dev/stdin", "a", *(f"{c}={n}" for c, n in counts.items()),
                   *options, input=config, status=status)


def queue(classes, capacity, buffer, *options, **counts):
    return run_queue(classes, capacity, buffer, "--json", *options, **counts).json()


def curve(classes, capacity, buffer, *options, **counts):
    """The rows of the CSV, as dictionaries of numbers."""
    text = run_queue(classes, capacity, buffer, "--csv", "-", *options, **counts).stdout
    names, *rows = (line.split(",") for line in text.splitlines())
    return [{name: float(cell or "nan") for name, cell in zip(names, row)} for row in rows]


def bursty(draw, peak, **more):
    """Returns a source and its mean rate."""
    on, active = spread(draw, 0.1, 1), draw.uniform(0.15, 0.6)
    return onoff(peak, on, on / active - on, **more), peak * active


def three_moments(draw, peak):
    source, mean = bursty(draw, peak)
    m2, m3 = draw.choice([(4.449, 41.09), (1.5, 3), (1.3333, 2.2222)])
    source["on_time"] = {"mean": source["on_time"], "m2": m2, "m3": m3}
    return source, mean


def ring(draw, peak):
    """Three states that follow each other in turn, so the chain is not reversible."""
    rates, paces = [0, draw.uniform(0.2, 0.8) * peak, peak], [spread(draw, 1, 9) for _ in range(3)]
    moves = [[paces[i] * (j == (i + 1) % 3) for j in range(3)] for i in range(3)]
    mean = sum(r / p for r, p in zip(rates, paces)) / sum(1 / p for p in paces)
    return {"model": "markov", "rates": [f"{r}bit/s" for r in rates], "transitions": moves}, mean


def load(draw, *groups):
    """Each group is ((source, mean rate), count)."""
    names = "xyz"[:len(groups)]
    mean = sum(rate * count for (_, rate), count in groups)
    return Mix({name: source for name, ((source, _), _) in zip(names, groups)},
               {name: count for name, (_, count) in zip(names, groups)},
               mean / draw.uniform(0.55, 0.88))


def fluid_mix(draw):
    kind = draw.choice([bursty, three_moments, ring])
    return load(draw, (bursty(draw, 32e3), draw.randint(1, 6)),
                (kind(draw, spread(draw, 5e4, 2e5)), draw.randint(1, 3)))


def ndd1_mix(draw):
    steady = spread(draw, 1e3, 1e6)
    return load(draw, ((packets("periodic", 64e3), 64e3), draw.randint(5, 200)),
                (({"model": "constant", "rate": f"{steady}bit/s"}, steady), 1))


def talker(draw, arrivals, peak=32e3, packet=512):
    return bursty(draw, peak, arrivals=arrivals, packet=f"{packet}bit")


def periodic_mix(draw):
    return load(draw, (talker(draw, "periodic"), round(spread(draw, 8, 100))))


def unlike_mix(draw):
    other = draw.choice([bursty(draw, 1e5), talker(draw, "periodic", 64e3, 1280)])
    return load(draw, (talker(draw, "periodic"), draw.randint(8, 20)), (other, draw.randint(2, 5)))


def kinds_mix(draw):
    other = draw.choice([bursty(draw, 1e5), talker(draw, "periodic", 64e3, 1280)])
    return load(draw, (talker(draw, "poisson"), draw.randint(8, 20)), (other, draw.randint(2, 5)))


FAMILIES = {"fluid": (fluid_mix, "fluid"), "ndd1": (ndd1_mix, "ndd1"),
            "periodic": (periodic_mix, "periodic"), "unlike": (unlike_mix, "periodic"),
            "mixed": (kinds_mix, "mixed"), "mixed-as-fluid": (kinds_mix, "fluid")}

# The least and the most that an approximation gives of any figure, over the true one.
BOUNDS = {"periodic": (1 / 3, 2.5), "unlike": (1 / 3, 2.5), "mixed": (1 / 20, 3)}


def compare(family, seed, events, rarest=1e-3, by_default=False):
    """The answer with its simulation, at a buffer that overflows often enough to measure."""
    draw = random.Random(seed)
    make, method = FAMILIES[family]
    mix, share = make(draw), spread(draw, rarest, 0.1)
    rows = curve(mix.classes, mix.capacity, 0, "--method", "mixed" if make == kinds_mix else method,
                 target=min(100 * share, 0.9), **mix.counts)
    buffer = next((8 * row["buffer_bytes"] for row in rows[1:] if row["overflow"] <= share))
    return queue(mix.classes, mix.capacity, max(buffer, 2560), "--simulate", "--events", events,
                 "--seed", seed, *([] if by_default else ["--method", method]), **mix.counts)


def noise(answer):
    """The factor within which the simulation knows the overflow, and about so the other figures."""
    low, high = answer["simulation"]["interval"]
    return math.sqrt(high / low) if low > 0 else math.inf


def within(answer, least, most):
    return math.isinf(noise(answer)) or all(
        least / noise(answer) < answer[figure] / answer["simulation"][figure] < most * noise(answer)
        for figure in ("overflow", "loss", "mean_wait"))


def main(family, cases="30", events="4000000"):
    answers = [compare(family, seed, events) for seed in range(int(cases))]
    for figure in ("overflow", "loss", "mean_wait"):
        ratios = sorted(a[figure] / a["simulation"][figure] for a in answers if noise(a) < 1.4)
        print(f"{family}, {figure} over simulated, {len(ratios)} mixes: {ratios[0]:.2f} to "
              f"{ratios[-1]:.2f}, median {ratios[math.floor(len(ratios) / 2)]:.2f}")
    bounds = BOUNDS.get(family, (-1, math.inf))
    outside = [seed for seed, answer in enumerate(answers) if not within(answer, *bounds)]
    return f"outside the bounds: seeds {outside}" if outside else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:2] and sys.argv[1] in FAMILIES
             else f"{__doc__}FAMILY is one of {', '.join(FAMILIES)}")
