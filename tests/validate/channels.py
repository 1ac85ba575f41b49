#!/usr/bin/python3
"""Replays a trace as live channels, with as many viewers as cacd admits.

The trace has the bytes of one frame on each line. Its class comes from `cacplan fit`. The channels
are filled twice: with `source` in the requests, and without. The replay is this script's own. Runs
the programs in $CACD_BUILD. Exits with 1 if viewers with `source` overflow more than the target.
"""
import argparse
import collections
import itertools
import random
import sys
from pathlib import Path

import numpy as np

from random_sources import cacplan, fill, running, zipf

from wire import Stream  # random_sources has put it on the path

TARGET = 1e-4
CHANNELS = 10


def replay(bits, viewers, sent, buffer, rng):
    """The share of frames that end above the buffer, with each channel from a random frame.

    `sent` is the bits that the link sends in a frame. The first of two rounds is the warm-up.
    """
    excess = sum(n * np.roll(bits, rng.randrange(len(bits))) for n in viewers) - sent
    if excess.sum() >= 0:
        return 1.0
    total = np.concatenate([[0], excess, excess]).cumsum()
    return float(np.mean((total - np.minimum.accumulate(total))[-len(bits):] > buffer))


def admitted(config, channels, named):
    """The viewers of each channel."""
    with running(config) as daemon:
        streams = fill(daemon, (Stream("live", ["link"], source=f"channel-{channel}")
                                for channel in channels), named)
    return list(collections.Counter(stream.source for stream in streams).values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", type=Path)
    parser.add_argument("--frame", type=float, default=0.04, help="in seconds")
    parser.add_argument("--capacity", type=float, default=1e9, help="in bit/s")
    parser.add_argument("--buffer", type=float, default=0.05, help="in seconds")
    parser.add_argument("--replays", type=int, default=1000, help="each with other offsets")
    options = parser.parse_args()

    bits = 8 * np.loadtxt(options.trace)
    fitted = cacplan("fit", options.trace, "--frame", f"{options.frame}s", "--name", "live",
                     status=0).stdout
    capacity, wait, failed = options.capacity, options.buffer, False
    print("POPULARITY SOURCE VIEWERS   LOAD OVERFLOW    ERROR")
    for even, named in itertools.product([False, True], [True, False]):
        rng = random.Random(1)
        config = (f"{fitted}links:\n  link: {{capacity: {capacity}bit/s, buffer: {wait}s, "
                  f"overflow: {TARGET}, policy: many-sources}}\n")
        viewers = admitted(config, itertools.cycle(range(CHANNELS)) if even
                           else zipf(rng, CHANNELS), named)
        sent = capacity * options.frame
        overflows = [replay(bits, viewers, sent, capacity * wait, rng)
                     for _ in range(options.replays if named else options.replays // 10 + 1)]
        print(f"{'even' if even else 'Zipf':10} {'yes' if named else 'no':6} "
              f"{sum(viewers):7} {sum(viewers) * bits.mean() / sent:6.1%} "
              f"{np.mean(overflows):8.1e} {np.std(overflows) / len(overflows) ** 0.5:8.1e}")
        failed |= named and np.mean(overflows) > TARGET
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
