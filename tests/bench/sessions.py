#!/usr/bin/python3
"""Compares sessions with ADMIT in turns, and measures the memory that a reservation takes."""
import argparse
import contextlib
import statistics
from pathlib import Path

import rig

RATES = ["--min-rate", "8kbit/s", "--max-rate", "40kbit/s"]
SOURCES = ["--sources", "10000"]

# The streams of each reservation, and cacbench's options for them.
LOADS = {
    "ADMIT": (1, []),
    "One stream": (1, ["--streams", "1"]),
    "One stream, at rates": (1, RATES),
    "One stream, at rates, of sources": (1, RATES + SOURCES),
    "Four streams": (4, ["--streams", "4"]),
    "Four streams, at rates": (4, ["--streams", "4", *RATES]),
    "Four streams, at rates, of sources": (4, ["--streams", "4", *RATES, *SOURCES]),
}


class Scalable(rig.Cacd):
    class_keys = ", scalable: {min: 5kbit/s, max: 200kbit/s}"


def speeds(folder: Path, options: argparse.Namespace) -> dict[str, list[float]]:
    """Changes a second in each round. Every load holds the same number of streams."""
    cacd = Scalable(folder, options)
    turns: list[tuple[str, rig.Cacd, str]] = [(name, cacd, name) for name in LOADS]
    if options.other:
        other = rig.Cacd(folder, options, "other", options.other / "daemon/cacd")
        turns.insert(1, ("ADMIT, of the other build", other, "ADMIT"))
    found: dict[str, list[float]] = {name: [] for name, _, _ in turns}
    with contextlib.ExitStack() as stack:
        for daemon in {daemon for _, daemon, _ in turns}:
            stack.enter_context(daemon)
            daemon.fill_lower_queues()
        for _ in range(options.rounds):
            for name, daemon, load in turns:
                streams, words = LOADS[load]
                figures = daemon.bench("--time", f"{options.time}s", "--hold",
                                       options.held // streams, *words, *rig.path_of(options))
                found[name].append(figures["changes_per_second"])
            turns.reverse()
    return found


def bytes_each(folder: Path, options: argparse.Namespace, load: str) -> float:
    streams, words = LOADS[load]
    count = options.fill // streams
    cacd = Scalable(folder, argparse.Namespace(**{**vars(options), "held": options.fill}), "filled")
    with cacd:
        empty = cacd.resident_bytes()
        cacd.bench("--fill", count, "--lease", "1h", *words, *rig.path_of(options))
        size = cacd.resident_bytes() - empty
    for file in folder.glob(f"{cacd.state.name}*"):
        file.unlink()
    return float(size / count)


def main() -> None:
    parser = rig.option_parser(__doc__, held=100_000)
    parser.add_argument("--rounds", type=rig.whole_number(1, 100), default=5, metavar="N",
                        help="of turns")
    parser.add_argument("--time", type=rig.seconds, default=1, metavar="SECONDS",
                        help="of one turn")
    parser.add_argument("--fill", type=rig.whole_number(0, rig.MOST_HELD), default=1_000_000,
                        metavar="N", help="streams held when memory is measured; 0 leaves that out")
    parser.add_argument("--other", type=Path, metavar="BUILD",
                        help="the folder of another build, whose cacd takes turns with ADMIT")
    options = parser.parse_args()
    if options.other and not (options.other / "daemon/cacd").is_file():
        rig.die(f"{options.other / 'daemon/cacd'} is missing")

    with rig.workplace(options) as folder:
        found = speeds(folder, options)
        sizes = {load: f"{bytes_each(folder, options, load):.0f}"
                 for load in LOADS if options.fill >= 4}
    rows = []
    for name, rounds in found.items():
        ratios = [one / admit for one, admit in zip(rounds, found["ADMIT"])]
        rows.append([name, f"{statistics.median(rounds):,.0f}", f"{statistics.median(ratios):.2f}",
                     f"{min(ratios):.2f} to {max(ratios):.2f}", sizes.get(name, "")])
    rig.print_table(["Load", "Changes/s", "Of ADMIT's", "By round", "Bytes each"], rows)


if __name__ == "__main__":
    main()
