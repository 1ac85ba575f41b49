#!/usr/bin/python3
"""Measures the rate and the shares that `cacplan tc` gives two full queues of weights 3 and 2."""
import argparse
import contextlib
import json
import sys
import time
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.append(str(Path(__file__).resolve().parents[1] / "bench"))

from harness import CACPLAN, Figures, conduct, start_transfer  # noqa: E402
from rig import print_table, whole_number  # noqa: E402
from testbed import Chain, output_of  # noqa: E402

CAPACITIES = 20e6, 100e6, 1e9
WARM_UP = 1.5  # seconds

# The voice queue stays empty. Its wait sets HTB's burst, to 0.5 ms.
CONFIG = """
classes:
  a: {model: constant, rate: 64kbit/s}
links:
  link:
    capacity: %dbit/s
    queues:
      voice: {priority: 1, buffer: 5ms, overflow: 1e-6, classes: [a], dscp: [ef]}
      three: {priority: 2, weight: 3, dscp: [af41]}
      two: {priority: 2, weight: 2}
"""


def measure(stack: contextlib.ExitStack, capacity: float, seconds: int) -> Figures:
    chain = Chain(stack, 1)
    router = chain.nodes[1]
    plan = json.loads(output_of(CACPLAN, "tc", "--json", "-c", "/dev/stdin", "link", "--dev", "out",
                                script=CONFIG % capacity))
    output_of(*router.enter, "sh", script="\n".join(plan["commands"]))
    for dscp in 34, 0:
        start_transfer(stack, chain, 0, 2, dscp)

    def reading(after: float) -> list[float]:
        time.sleep(after)
        sent = {each.get("parent"): each["bytes"]
                for each in router.statistics("tc", "qdisc", "out")}
        return [time.monotonic(), *(sent[queue["classid"]] for queue in plan["queues"][1:])]

    took, three, two = (b - a for a, b in zip(reading(WARM_UP), reading(seconds)))
    return {"rate": 8 * (three + two) / took / capacity, "share": three / (three + two)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time", type=whole_number(1, 3600), default=20, metavar="SECONDS",
                        help="for each capacity; default 20")
    seconds = parser.parse_args().time
    rows = []
    for capacity in CAPACITIES:
        found = conduct(lambda stack: measure(stack, capacity, seconds))
        rows.append([f"{capacity / 1e6:g} Mbit/s", f"{found['rate']:.1%}", f"{found['share']:.2%}"])
    print_table(["Capacity", "Rate reached", "Share of weight 3"], rows)


if __name__ == "__main__":
    main()
