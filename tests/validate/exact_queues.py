#!/usr/bin/python3
"""Counts how often the interval of cacplan simulate holds an overflow that is known exactly.

Runs the cacplan in $CACD_BUILD. Exits with 1 if a case is covered significantly less than 95%.
"""
import argparse
import json
import math
import sys
from dataclasses import dataclass
from decimal import Decimal, localcontext
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))

from programs import cacplan  # noqa: E402


def md1_tail(load, packets):
    """P(unfinished work > so many packets) in M/D/1, by Erlang's alternating sum."""
    if load >= 1:
        return 1.0
    with localcontext() as context:
        context.prec = 40 + int(packets)
        terms = [(k, Decimal(load) * (k - Decimal(packets))) for k in range(int(packets) + 1)]
        below = sum((x ** k if k else 1) / Decimal(math.factorial(k)) * (-x).exp()
                    for k, x in terms)
        return float(1 - (1 - Decimal(load)) * below)


def ndd1_tail(sources, period, packets):
    """The same in nD/D/1, with the period in packet times, by Roberts and Virtamo's sum."""
    if sources > period:
        return 1.0
    total = 0.0
    for k in range(math.floor(packets) + 1, sources + 1):
        share = (k - packets) / period
        total += (period - sources + packets) / (period - k + packets) * math.exp(
            math.lgamma(sources + 1) - math.lgamma(k + 1) - math.lgamma(sources - k + 1)
            + k * math.log(share) + (sources - k) * math.log1p(-share))
    return total


def onoff_tail(peak, on, off, capacity, buffer):
    """P(backlog > buffer) for one exponential on/off fluid source."""
    decay = 1 / (on * (peak - capacity)) - 1 / (off * capacity)
    return peak * on / (on + off) / capacity * math.exp(-decay * buffer)


def simulate(classes, capacity, buffer, *options, target=1e-3, status=0, **counts):
    """Classes as in the configuration, with each count by name; bit/s and bits."""
    link = {"capacity": f"{capacity}bit/s", "buffer": f"{buffer}bit", "overflow": target}
    config = json.dumps({"classes": classes, "links": {"a": link}})
    return cacplan("simulate", "-c", "/dev/stdin", "a", *(f"{c}={n}" for c, n in counts.items()),
                   *options, input=config, status=status)


def onoff(peak, on, off, **more):
    return {"model": "onoff", "peak": f"{peak}bit/s", "on_time": f"{on}s", "off_time": f"{off}s",
            **more}


def packets(arrivals, rate, packet=1000):
    return {"model": "constant", "rate": f"{rate}bit/s", "arrivals": arrivals,
            "packet": f"{packet}bit"}


@dataclass
class Case:
    source: dict
    count: int
    capacity: float
    buffer: float
    overflow: float

    def simulate(self, *options):
        return simulate({"c": self.source}, self.capacity, self.buffer, "--json", *options,
                        c=self.count).json()


# The overflow of several on/off sources is by Anick, Mitra and Sondhi's formula.
CASES = {
    "M/D/1 at 50%": Case(packets("poisson", 1e4), 50, 1e6, 4500, md1_tail(0.5, 4.5)),
    "M/D/1 at 90%": Case(packets("poisson", 1e4), 90, 1e6, 40_000, md1_tail(0.9, 40)),
    "M/D/1 at 98%": Case(packets("poisson", 1e4), 98, 1e6, 120_000, md1_tail(0.98, 120)),
    "nD/D/1": Case(packets("periodic", 1e4), 80, 1e6, 9000, ndd1_tail(80, 100, 9)),
    "nD/D/1 at 100%": Case(packets("periodic", 1e4), 100, 1e6, 15_000, ndd1_tail(100, 100, 15)),
    "one long burst": Case(onoff(2e6, 1, 99), 1, 1e6, 1e4, onoff_tail(2e6, 1, 99, 1e6, 1e4)),
    "one deep buffer": Case(onoff(2e6, 1, 3), 1, 1e6, 15e6, onoff_tail(2e6, 1, 3, 1e6, 15e6)),
    "8 on/off": Case(onoff(40e6, 0.05, 0.45), 8, 100e6, 10e6, 3.93071906e-05),
    "395 on/off": Case(onoff(64e3, 0.352, 0.65), 395, 10e6, 200e3, 0.000882649316),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--events", type=int, default=1_000_000, help="for each run")
    options = parser.parse_args()

    failed = False
    print("CASE                EXACT  MEAN/EXACT  COVERED  TOO LOW  TOO HIGH")
    for name, case in CASES.items():
        answers = [case.simulate("--seed", seed, "--events", options.events)
                   for seed in range(options.runs)]
        low = sum(answer["interval"][1] < case.overflow for answer in answers)
        high = sum(answer["interval"][0] > case.overflow for answer in answers)
        mean = sum(answer["overflow"] for answer in answers) / options.runs
        print(f"{name:16} {case.overflow:8.2e} {mean / case.overflow:11.3f} "
              f"{1 - (low + high) / options.runs:8.1%} {low:8} {high:9}", flush=True)
        failed |= low + high > 0.05 * options.runs + 3 * math.sqrt(0.05 * 0.95 * options.runs)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
