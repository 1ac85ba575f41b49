#!/usr/bin/python3
"""Admits and releases at full speed, and shows whether the state file and its log stay bounded."""
import time
from pathlib import Path

import rig

PARTS = 5
SAMPLE_SECONDS = 0.02


def size_of(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def main() -> None:
    parser = rig.option_parser(__doc__, held=1_000_000)
    parser.add_argument("--time", type=rig.seconds, default=300, metavar="SECONDS",
                        help="how long to churn")
    options = parser.parse_args()
    peaks = [[0, 0, 0] for _ in range(PARTS)]

    with rig.workplace(options) as folder:
        cacd = rig.Cacd(folder, options)
        with cacd, cacd.loading("--hold", options.held, "--time", f"{options.time}s", "--keep",
                                *rig.path_of(options)) as load:
            # Churn keeps slightly fewer than were built up.
            while load.poll() is None and cacd.held() < 0.9 * options.held - 1000:
                time.sleep(SAMPLE_SECONDS)
            began = time.monotonic()
            while load.poll() is None:
                part = min(PARTS - 1, int(PARTS * (time.monotonic() - began) / options.time))
                state, log = size_of(cacd.state), size_of(Path(f"{cacd.state}-wal"))
                peaks[part] = [max(pair) for pair in zip(peaks[part], [state, log, state + log])]
                time.sleep(SAMPLE_SECONDS)
            figures = rig.figures_of(load)

    print(f"{figures['changes']:,} changes, {figures['changes_per_second']:,.0f} a second; "
          f"longest reply {rig.milliseconds(figures['latency']['max'])} ms")
    step = options.time / PARTS
    rig.print_table(["Largest size in", "State file, MB", "Log (-wal), MB", "Together, MB"],
                    [[f"{i * step:g} to {(i + 1) * step:g} s",
                      *(f"{size / 1e6:.1f}" for size in peak)] for i, peak in enumerate(peaks)])


if __name__ == "__main__":
    main()
