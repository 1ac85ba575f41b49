#!/usr/bin/python3
"""Networks that break a simpler rule for paths. Each shows why one part of the rule is there.

A case has the jitter that the simpler rule would allow. The daemon must refuse its calls. Filled
link by link all the same, it must simulate above its target, and with the values that cacplan path
suggests it must not. Runs the programs in $CACD_BUILD, and exits with 1 unless all of that holds.
"""
import argparse
import math
import sys
import tempfile
from pathlib import Path

from random_links import ratio
from random_networks import CALL, Network, bursty, plain, queue, queued, trial

EVENTS = 4_000_000
CONSTANT = {"model": "constant", "rate": "85.6kbit/s", **CALL}
TALKING = {"model": "onoff", "peak": "85.6kbit/s", "on_time": "352ms", "off_time": "650ms", **CALL}


def with_jitter(entry, jitter):
    return {**entry, "buffer": entry["buffer"] + jitter, "jitter": jitter}


def narrow(jitter, calls=24):
    """So many calls fill it to 99.6%, and it then takes seconds to drain a bunch."""
    return with_jitter(plain(85_600 * calls / 0.996, 0.009), jitter)


def two_links(call, peak, on, off, first, second):
    """No jitter at all."""
    return lambda: Network(
        {"call": call, "cross": bursty(peak, peak * on, on / (on + off))},
        {"first": plain(50e6, first, 1e-4), "last": plain(5e6, second, 1e-4)},
        [("call", ["first", "last"], 1), ("cross", ["first"], 1)])


def behind(first, cross, last):
    return Network({"call": CONSTANT, "cross": cross}, {"first": first, "last": last},
                   [("call", ["first", "last"], 1), ("cross", ["first"], 1)])


def assured_rate():
    """The weight goes by the last link's capacity, though the calls get a twentieth of that."""
    last = queued(41.3e6, calls=with_jitter(queue(1, 0.016, "call"), 0.1 * math.sqrt(4 / 41.3)),
                  rest={"priority": 1, "weight": 19})
    return behind(plain(4e6, 0.1), bursty(2e6, 1e4, 0.15), last)


def second_hand():
    """Only the planned waits on the calls' own links count, where they meet a bunched stream."""
    network = Network({"call": CONSTANT, "stream": {**CONSTANT, "rate": "64kbit/s"},
                       "cross": bursty(4e6, 4e4)},
                      {"trunk": plain(8e6, 0.1), "last": narrow(0.012)})
    for link, share in ("left", 1), ("right", 0.5):
        network.links[link] = with_jitter(plain(2e6, 0.012), 0.1)
        network.flows.insert(0, ("call", [link, "last"], share))
        network.flows.append(("stream", ["trunk", link], 1))
    network.flows.append(("cross", ["trunk"], 1))
    return network


def whole_buffer():
    """Rare long bursts fill a faster link's whole buffer, and only its jitter or plan counts."""
    return behind(with_jitter(plain(8e6, 0.03), 0.03), bursty(7e6, 2e6, 0.002), narrow(0.03))


def starved():
    """Only the buffer's time counts, though below a long burst the calls wait far longer."""
    first = queued(10e6, cross=queue(1, 0.02, "cross"), calls=queue(2, 0.02, "call"))
    return behind(first, bursty(8.5e6, 8.5e5, 0.002), narrow(0.02))


CASES = {
    "short-bursts": two_links(CONSTANT, 20e6, 0.005, 0.035, 0.1, 0.02),
    "long-bursts": two_links(CONSTANT, 4e6, 0.5, 1.5, 0.2, 0.02),
    "many-bursts": two_links(CONSTANT, 1e6, 0.04, 0.08, 0.05, 0.02),
    "talking": two_links(TALKING, 20e6, 0.005, 0.035, 0.05, 0.01),
    **{case.__name__.replace("_", "-"): case
       for case in (assured_rate, second_hand, whole_buffer, starved)},
}


def is_refused(name):
    with tempfile.TemporaryDirectory(prefix="cacd-", dir="/tmp") as folder:
        return CASES[name]().fill(Path(folder))[0] is None


def last_link(result):
    return next(entry for entry in result.answer["queues"] if entry["link"] == "last")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--events", type=int, default=EVENTS, help="in the first run of a case")
    options = parser.parse_args()

    failed = False
    print("CASE          REFUSED  TARGET  LAST LINK AS WRITTEN  AS SUGGESTED      HIGHEST RATIO")
    for name in options.cases:
        refused = is_refused(name)
        before, after = (trial(name, CASES[name](), options.seed, options.events, suggested)
                         for suggested in (False, True))
        old, new = last_link(before), last_link(after)
        print(f"{name:13} {refused!s:7} {old['overflow_target']:7g} {old['overflow']:10.2g} "
              f"{old['verdict']:10} {new['overflow']:7.2g} {new['verdict']:9} {after.ratio:6.3f}",
              flush=True)
        failed |= not refused or ratio(old) <= 1 or after.above_target or None in after.counts
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
