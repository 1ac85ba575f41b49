#!/usr/bin/python3
"""Prints the errors of the slotted and the matching methods of cacplan queue, as ratios.

Runs the cacplan in $CACD_BUILD. The first row of each case is the simulation.
"""
import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))

from programs import cacplan  # noqa: E402

FIGURES = ["overflow", "loss", "mean_wait"]
SLOTTED = ["mmbp-phased", "mmbp", "mmbp-poisson"]
MATCHED = ["match-moment", "match-idc", "match-asymptotic", "match-sigma"]


def slotted(probabilities, transitions, **keys):
    return {"model": "bernoulli", "slot": "1s", "packet": "1000bit",
            "probabilities": probabilities, "transitions": transitions, **keys}


def voice(arrivals):
    return {"model": "onoff", "peak": "62500bit/s", "on_time": "353ms", "off_time": "650ms",
            "arrivals": arrivals, "packet": "1000bit"}


BURSTY = slotted([0.7, 0.1], [[0.8, 0.2], [0.1, 0.9]])
SLOW = slotted([1, 0], [[0.96, 0.04], [0.02, 0.98]])
BATCHED = slotted([0.5, 0.05], [[0.75, 0.25], [0.125, 0.875]], batch={1: 1, 4: 1})

# The model, the number of sources, and in packets the capacity a second and the buffer.
CASES = {
    "2 bursty": (BURSTY, 2, 1, 10, SLOTTED),
    "12 bursty": (BURSTY, 12, 4.5, 20, SLOTTED),
    "20 on/off": (SLOW, 20, 12, 20, SLOTTED),
    "6 with batches": (BATCHED, 6, 5, 25, SLOTTED),
    "200 at 0.3": (slotted([0.3], [[1]]), 200, 80, 10, SLOTTED),
    "40 at 0.95": (slotted([0.95], [[1]]), 40, 42, 7, SLOTTED),
    "24 periodic": (voice("periodic"), 24, 625, 100, MATCHED),
    "100 periodic, short": (voice("periodic"), 100, 2500, 100, MATCHED),
    "100 periodic, long": (voice("periodic"), 100, 2300, 400, MATCHED),
    "100 periodic, light": (voice("periodic"), 100, 2700, 30, MATCHED),
    "100 Poisson": (voice("poisson"), 100, 2300, 400, MATCHED),
}


def ask(command, model, count, capacity, buffer, *words):
    link = {"capacity": f"{capacity}kbit/s", "buffer": f"{buffer}kbit", "overflow": 1e-3}
    return cacplan(command, "-c", "/dev/stdin", "l", f"a={count}", *words, "--json",
                   input=json.dumps({"classes": {"a": model}, "links": {"l": link}})).json()


def main():
    print(f"{'':20}", *(f"{figure:>9}" for figure in FIGURES))
    for name, (*case, methods) in CASES.items():
        seen = ask("simulate", *case, "--events", 20_000_000, "--precision", 0)
        print(f"{name:20}", *(f"{seen[figure]:9.2e}" for figure in FIGURES),
              f" load {seen['load']:.0%}")
        for method in methods:
            found = ask("queue", *case, "--method", method)
            print(f"  {method:18}", found.get("error") or " ".join(
                f"{(found[figure] or 0) / seen[figure]:9.3g}" for figure in FIGURES), flush=True)


if __name__ == "__main__":
    main()
