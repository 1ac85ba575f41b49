#!/usr/bin/python3
"""Commits a second in PostgreSQL while another session holds a snapshot, as pg_dump does."""
import signal
import sys
import time
from pathlib import Path

import rig

sys.path.insert(0, str(rig.SOURCE / "tests/system"))

from postgres import Postgres, uri  # noqa: E402

PARTS = 3


def work_done(server: Postgres) -> tuple[int, int]:
    """The commits so far, and the nanoseconds on a processor of both daemons' sessions."""
    pids = server.sql("SELECT pid FROM pg_stat_activity WHERE application_name = 'cacd'").split()
    return (int(server.sql("SELECT max(serial) FROM cacd_head")),
            sum(int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) for pid in pids))


def main() -> None:
    parser = rig.option_parser(__doc__, held=1000)
    parser.add_argument("--time", type=rig.seconds, default=90, help="seconds that it is held")
    options = parser.parse_args()
    part = options.time / PARTS
    rig.require_packages("check")
    with rig.workplace(options) as folder:
        server = Postgres(folder / "pg").create().start()
        active, standby = (rig.Cacd(folder, options, name) for name in ("active", "standby"))
        active.command[-1] = standby.command[-1] = uri(server.folder)

        def row(name: str) -> list[str]:
            """One request at a time, so that each is a commit."""
            before = work_done(server)
            figures = active.bench("--clients", 1, "--depth", 1, "--time", f"{part:.3f}s",
                                   "--hold", options.held, *rig.path_of(options))
            commits, busy = (now - then for now, then in zip(work_done(server), before))
            size = server.sql("SELECT pg_total_relation_size('cacd_head')")
            return [name, f"{figures['changes_per_second']:,.0f}", f"{busy / commits / 1000:,.0f}",
                    f"{int(size) / 1e6:.1f}"]

        try:
            with active, standby:
                rows = [row("None")]
                with server.dumping():
                    rows += [row(f"Held, up to {(i + 1) * part:.0f} s") for i in range(PARTS)]
                    began = time.monotonic()
                    active.stop(signal.SIGKILL)
                    while '"active"' not in standby.cacctl("--json", "role"):
                        if time.monotonic() > began + rig.PATIENCE:
                            rig.die("the standby did not take over")
                    takeover = time.monotonic() - began
        finally:
            server.stop()
    rig.print_table(["Snapshot", "Commits/s", "Server's CPU, µs a commit", "cacd_head, MB"], rows)
    print(f"\nA takeover at the end took {takeover:.2f} s")


if __name__ == "__main__":
    main()
