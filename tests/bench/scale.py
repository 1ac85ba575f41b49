#!/usr/bin/python3
"""Measures memory, restart time and the longest wait for a reply, with many reservations held."""
import argparse
import contextlib
import signal
import subprocess
import time
from collections.abc import Iterator

import rig

IDLE_SECONDS = 5
MARGIN_SECONDS = 0.3  # lets the probe connect beforehand, and see any work that was put off


class Trial:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.path = rig.path_of(options)
        self.empty_bytes = 0
        self.memory: list[list[str]] = []
        self.restarts: list[list[str]] = []
        self.waits: list[list[str]] = []

    @contextlib.contextmanager
    def probing(self, cacd: rig.Cacd, label: str) -> Iterator[None]:
        with cacd.loading("--probe", "--time", "24h", *self.path) as probe:
            time.sleep(MARGIN_SECONDS)
            began = time.monotonic()
            yield
            took = time.monotonic() - began
            time.sleep(MARGIN_SECONDS)
            probe.terminate()
            figures = rig.figures_of(probe)
        self.waits.append([label, f"{took:.2f}", f"{figures['replies']:,}",
                           *(rig.milliseconds(figures["latency"][key])
                             for key in ("p50", "p999", "max"))])

    def weigh(self, cacd: rig.Cacd, label: str, field: str = "VmRSS") -> None:
        size = cacd.resident_bytes(field)
        self.memory.append([label, f"{size / 1e6:.1f}",
                            f"{(size - self.empty_bytes) / self.options.held:.0f}"])

    def fill(self, cacd: rig.Cacd, lease_seconds: float) -> float:
        return float(cacd.bench("--fill", self.options.held, "--lease", f"{lease_seconds}s",
                                *self.path)["seconds"])

    def insist_all_held(self, cacd: rig.Cacd, when: str) -> None:
        if (held := cacd.held()) != self.options.held:
            rig.die(f"cacd holds {held:,} of {self.options.held:,} reservations {when}")

    def restart(self, cacd: rig.Cacd, number: signal.Signals) -> None:
        stopping = cacd.stop(number)
        size = sum(file.stat().st_size for file in cacd.state.parent.glob(f"{cacd.state.name}*"))
        starting = cacd.start()
        self.insist_all_held(cacd, f"after {number.name}")
        self.restarts.append([number.name, f"{stopping:.2f}", f"{starting:.2f}",
                              f"{size / 1e6:.1f}"])
        self.weigh(cacd, f"Restarted after {number.name}")

    def hold(self, cacd: rig.Cacd) -> float:
        """Everything but the expiry. Returns the seconds that the fill took."""
        with self.probing(cacd, "Idle: the noise floor"):
            time.sleep(IDLE_SECONDS)
        self.empty_bytes = cacd.resident_bytes()
        with self.probing(cacd, "Fill"):
            fill_seconds = self.fill(cacd, lease_seconds=1000 * 3600)
        self.weigh(cacd, "Filled")

        churn_seconds = self.options.churn or max(10, 6 * fill_seconds)
        with self.probing(cacd, "Churn"):
            changes = cacd.bench("--time", f"{churn_seconds}s", *self.path)["changes"]
        self.waits[-1][0] += f", {changes / self.options.held:.0f} changes for each held"
        self.weigh(cacd, "After churn")

        with self.probing(cacd, "cacctl list"):
            cacd.cacctl("list", output=subprocess.DEVNULL)
        cacd.configure(peak="80kbit/s")
        with self.probing(cacd, "Reload of the class"):
            cacd.cacctl("reload")
        self.weigh(cacd, "Peak before the restarts", "VmHWM")

        self.restart(cacd, signal.SIGKILL)
        self.restart(cacd, signal.SIGTERM)
        return fill_seconds

    def expire(self, cacd: rig.Cacd, lease_seconds: float) -> None:
        """A restart starts every lease again, so that they all end in the same millisecond."""
        self.fill(cacd, lease_seconds)
        cacd.stop(signal.SIGTERM)
        cacd.start()
        due = time.monotonic() + lease_seconds
        time.sleep(lease_seconds - 1)
        self.insist_all_held(cacd, "a second before their leases end")
        with self.probing(cacd, "Expiry of every lease, from 0.7 s before"):
            while cacd.held() > 1:  # the probe may hold one
                if time.monotonic() > due + rig.PATIENCE:
                    rig.die("the leases did not end")
                time.sleep(0.1)

    def print(self) -> None:
        rig.print_table(["Resident memory", "MB", "Bytes each, above an empty daemon"], self.memory)
        rig.print_table(["Restart after", "To exit, s", "To the first answer, s", "On disk, MB"],
                        self.restarts)
        rig.print_table(["Probe during", "Seconds", "Replies", "p50, ms", "p99.9, ms",
                         "Longest, ms"], self.waits)


def main() -> None:
    parser = rig.option_parser(__doc__, held=1_000_000)
    parser.add_argument("--churn", type=rig.seconds, metavar="SECONDS",
                        help="if not given, 6 times as long as the fill took, and at least 10")
    options = parser.parse_args()
    trial = Trial(options)

    with rig.workplace(options) as folder:
        first, second = rig.Cacd(folder, options), rig.Cacd(folder, options, "expiring")
        try:
            with first:
                fill_seconds = trial.hold(first)
            with second:
                trial.expire(second, lease_seconds=3 + 3 * fill_seconds)
        finally:
            if trial.waits:
                trial.print()


if __name__ == "__main__":
    main()
