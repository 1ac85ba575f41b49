#!/usr/bin/python3
"""Compares the room under many-sources with exact solutions, on seeded random links.

usage: exact_limits.py FAMILY [CASES [SEED]]     with the programs of $CACD_BUILD
"""
import math
import random
import sys
import tempfile
from collections import namedtuple
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))

from exact_queues import md1_tail, ndd1_tail  # noqa: E402
from programs import cacplan  # noqa: E402

# overflow(n) is exact for n connections of the class `x` on the link `a`.
Case = namedtuple("Case", "config target overflow")
Result = namedtuple("Result", "case room limit")


def onoff_overflow(n, up, capacity, buffer):
    """Anick, Mitra and Sondhi (1982). The peak rate and the mean on time are 1."""
    if n <= capacity:
        return 0.0
    if n * up / (1 + up) >= capacity:
        return 1.0
    k = np.arange(n - math.floor(capacity))
    low, high = np.full(len(k), -40.0), np.full(len(k), 40.0)
    for _ in range(64):  # each k has one negative eigenvalue z; this halves its range in ln(-z)
        z = -np.exp((low + high) / 2)
        beyond = ((n / 2 - k) * np.hypot(z + 1 - up, 2 * math.sqrt(up))
                  > z * (n / 2 - capacity) + n * (1 + up) / 2)
        low, high = np.where(beyond, low, np.log(-z)), np.where(beyond, np.log(-z), high)
    root = np.hypot(z + 1 - up, 2 * math.sqrt(up))
    r = (root - (z + 1 - up)) / (2 * up)
    gaps = np.abs(z[:, None] - z[None, :])
    np.fill_diagonal(gaps, -z)
    # Every term has the same sign, so nothing cancels.
    logs = (n * math.log(up / (1 + up)) + np.log(-z).sum() - np.log(gaps).sum(axis=1)
            + k * np.log(r - 1) + (n - k) * np.log1p(1 / (up * r)) + z * buffer)
    return float(np.exp(logs).sum())


def spread(draw, low, high):
    return math.exp(draw.uniform(math.log(low), math.log(high)))


def config(model, capacity, buffer, target):
    """`capacity` is in Mbit/s and `buffer` in Mbit."""
    return (f"classes:\n  x: {{{model}}}\nlinks:\n  a: {{capacity: {capacity!r}Mbit/s, "
            f"buffer: {buffer!r}Mbit, overflow: {target!r}, policy: many-sources}}\n")


def onoff_case(draw, peaks=(8, 50), bursts=(0.01, 100), targets=(1e-9, 1e-3), active=(0.05, 0.6)):
    capacity, buffer, target, on = (spread(draw, *r) for r in (peaks, bursts, targets, active))
    up = on / (1 - on)
    model = f"model: onoff, peak: 1Mbit/s, on_time: 1s, off_time: {1 / up!r}s"
    return Case(config(model, capacity, buffer, target), target,
                lambda n: onoff_overflow(n, up, capacity, buffer))


def wide_onoff_case(draw):
    active = (0.02, 0.5) if draw.random() < 0.5 else (0.5, 0.98)
    return onoff_case(draw, (0.3, 30), (1e-5, 1e4), (1e-12, 0.3), active)


def large_onoff_case(draw):
    return onoff_case(draw, (50, 600), (1e-5, 100), (1e-9, 0.3), (0.3, 0.9))


def periodic_case(draw):
    period, target = spread(draw, 2, 3000), spread(draw, 1e-12, 0.3)
    buffer = spread(draw, 0.8, 2 + 3 * math.sqrt(period))
    model = "model: constant, rate: 1Mbit/s, arrivals: periodic, packet: 1Mbit"
    return Case(config(model, period, buffer, target), target,
                lambda n: ndd1_tail(n, period, buffer))


def poisson_case(draw):
    capacity, buffer = spread(draw, 100, 1e7), spread(draw, 0.8, 100)
    target = spread(draw, 1e-12, 0.1)
    model = "model: constant, rate: 1Mbit/s, arrivals: poisson, packet: 1Mbit"
    return Case(config(model, capacity, buffer, target), target,
                lambda n: md1_tail(n / capacity, buffer))


FAMILIES = {"onoff": onoff_case, "wide-onoff": wide_onoff_case, "large-onoff": large_onoff_case,
            "periodic": periodic_case, "poisson": poisson_case}


def exact_limit(case, guess):
    def fits(n):
        return n == 0 or case.overflow(n) <= case.target

    low, step = (guess if fits(guess) else 0), 1
    while fits(low + step):
        low, step = low + step, 2 * step
    while step > 1:
        step //= 2
        low += step if fits(low + step) else 0
    return low


def compare(family, cases, seed):
    draw = random.Random(seed)
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        for _ in range(cases):
            case = FAMILIES[family](draw)
            Path(file.name).write_text(case.config)
            room = cacplan("capacity", "-c", file.name, "a", "x", "--json", status=0).json()["room"]
            yield Result(case, room, exact_limit(case, room))


def main(family, cases="200", seed="1"):
    results = list(compare(family, int(cases), int(seed)))
    shares = [r.room / r.limit for r in results if r.limit > 0]
    overflows = sorted(r.case.overflow(r.room) / r.case.target for r in results if r.room > 0)
    unsafe = [r for r in results if r.room > r.limit]
    for result in unsafe:
        print(f"{result.room} admitted, but the limit is {result.limit}:\n{result.case.config}")
    print(f"{family}: {len(results)} links, {len(unsafe)} above the limit; room/limit at least "
          f"{min(shares):.1%}, mean {sum(shares) / len(shares):.1%}; overflow/target median "
          f"{overflows[len(overflows) // 2]:.2f}, at most {overflows[-1]:.2f}")
    return bool(unsafe)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:2] and sys.argv[1] in FAMILIES
             else f"{__doc__}FAMILY is one of {', '.join(FAMILIES)}")
