#!/usr/bin/python3
"""Times MMPP/D/1/K by Padé approximants for buffers of 100 and of 100,000 packets.

Runs the cacplan in $CACD_BUILD, and prints the least processor time of several runs.
"""
import resource
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "validate"))

from exact_queues import onoff  # noqa: E402
from poisson_errors import plan  # noqa: E402

VOICE = {"c": onoff(32e3, 0.353, 0.65, arrivals="poisson", packet="64B")}
LOAD = 0.999  # so that even the large buffer loses packets
RUNS = 5


def processor_time():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(count, packets):
    start = processor_time()
    answer = plan("queue", VOICE, count * 32e3 * 0.353 / 1.003 / LOAD, packets * 512,
                  "--method", "pade", c=count)
    return processor_time() - start, answer["loss"]


def main():
    print("SOURCES  100 PACKETS  100,000 PACKETS  RATIO  LOSSES")
    for count in 100, 300, 1000:
        runs = [(measure(count, 100), measure(count, 100_000)) for _ in range(RUNS)]
        small, large = map(min, zip(*runs))
        print(f"{count:7} {small[0]:10.3f} s {large[0]:14.3f} s {large[0] / small[0]:6.2f}  "
              f"{small[1]:.3g}, {large[1]:.3g}", flush=True)


if __name__ == "__main__":
    main()
